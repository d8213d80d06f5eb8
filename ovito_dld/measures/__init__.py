"""Stage 5: measures derived from the fitted tensors, point by point.

The first is G_ij = ε_kjl F2_ikl, from (N, 3, 3, 3) to (N, 3, 3).
"""
