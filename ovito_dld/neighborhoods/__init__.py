"""Stage 2: the bonds of every point.

`NeighborLists.within` gives the `Bonds` q = x_α + n H − x_β with |q| ≤ cutoff, for every neighbour
α and image n of each point β: N + 1 offsets into M links. `Radii` has each order's cutoff.
"""
