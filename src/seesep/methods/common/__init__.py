"""What several methods share, and parts of the larger ones. Nothing here can be chosen."""
