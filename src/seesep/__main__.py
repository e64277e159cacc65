"""`python -m seesep`."""

from seesep.commands.main import main

if __name__ == "__main__":
    main()
