"""What a process needs around its work: devices, threads, progress and safe files."""
