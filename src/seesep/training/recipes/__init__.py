"""One module per trainable method, each with `fit(run: Run) -> Method`."""
