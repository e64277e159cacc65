"""The same as `seesep train`. configs/train.yaml lists the settings."""

import sys

from seesep.commands.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
