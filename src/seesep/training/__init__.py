"""Training runs. `recipes/NAME.py` says how the method NAME is fitted."""
