"""Which reference vector p has each bond q?

A `Pairing` gives them as (m, 3) arrays for a range of points, with NaN for a bond without a p.
By identity, p joins the same two particles in the reference. In a crystal, p is the bond of the
atom's environment that maximises p · Rᵀq / |p|, where R is the lattice's rotation at the atom.
"""
