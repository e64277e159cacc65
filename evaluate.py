"""The same as `seesep evaluate`. configs/evaluate.yaml lists the settings."""

import sys

from seesep.commands.main import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
