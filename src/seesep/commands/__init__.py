"""The command line. Each module has `add_arguments(parser)` and `run(args)`, and no logic."""
