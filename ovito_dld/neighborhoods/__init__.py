"""Stage 2: the bonds of every point."""
