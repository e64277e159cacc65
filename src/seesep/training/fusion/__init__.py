"""The training of fusion's embedding network: a bank of single sounds, mixtures and a loss."""
