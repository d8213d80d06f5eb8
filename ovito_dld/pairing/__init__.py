"""Stage 3: a reference vector p and a current vector q for every bond.

A `Pairing` gives them as (m, 3) arrays for a range of points, with NaN for a bond without a p.
By identity, p joins the same two particles in the reference. In a crystal, p is the bond of the
atom's environment that maximises p · Rᵀq / |p|, where R is the lattice's rotation at the atom.
The modules run in this order: recognition, domains, defects, boundaries, axes, partners.
"""
