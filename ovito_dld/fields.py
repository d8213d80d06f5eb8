"""Deformation between the particles: the induced fields, and Zhang's fit at any point."""

from ovito_dld.fits.moving import moving_least_squares
from ovito_dld.measures.induced import InducedFields

__all__ = ["InducedFields", "moving_least_squares"]
