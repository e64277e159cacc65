"""The networks of the papers and their losses: tensors in, tensors out."""
