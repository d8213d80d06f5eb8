"""Discrete local deformation for OVITO."""
