# Weights & Biases, beside the CSV log: losses, metrics, and a separation at each validation.
name: wandb
project: seesep
entity: null  # your team; null is your default
offline: false  # true only writes to the run's folder, for `wandb sync` to upload later
