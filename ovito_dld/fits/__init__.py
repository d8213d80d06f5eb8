"""Stage 4: least-squares fits over paired bonds.

A = (Σ w y ⊗ x)(Σ w x ⊗ x)⁻¹ gives F1 (N, 3, 3), F2 (N, 3, 3, 3) and so on; see `least_squares`.
"""
