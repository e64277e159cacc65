"""Trains fusion's embedding network on random mixtures from a bank of single sounds."""

from seesep.training.recipes.fusion.recipe import fit

__all__ = ["fit"]
