"""Stage 1: any input reduced to points and a cell, and particles matched between frames."""
