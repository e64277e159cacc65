"""Fusion's embedding network: its backbones, its loss and the shipped weights."""
