"""Tensor algebra for the results: symmetric and skew parts, curls, torsion and curvature."""

from ovito_dld.measures.tensors import (
    axt,
    axv,
    curl1,
    curl2,
    curl3,
    curl4,
    curvature,
    distortion,
    g_tensor,
    nye_atomman,
    nye_atomsk,
    reduced_form,
    skw,
    sym,
    sym_difference,
    torsion,
)

__all__ = [
    "axt",
    "axv",
    "curl1",
    "curl2",
    "curl3",
    "curl4",
    "curvature",
    "distortion",
    "g_tensor",
    "nye_atomman",
    "nye_atomsk",
    "reduced_form",
    "skw",
    "sym",
    "sym_difference",
    "torsion",
]
