"""Fusion's embedding network, and the backbones that it can have."""
