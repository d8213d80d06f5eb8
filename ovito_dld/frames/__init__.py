"""Stage 1: any input reduced to points and a cell, and particles matched between frames.

`make_frame` takes positions (N, 3) or (N, 2), and gives a `Frame` whose points are wrapped:
x − ⌊(x − origin) H⁻¹⌋ H along the periodic rows of the cell H (3, 3).
"""
