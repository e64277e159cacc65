"""Trains MIML."""

from seesep.training.recipes.miml.recipe import fit

__all__ = ["fit"]
