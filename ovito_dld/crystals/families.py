"""Burgers vectors by their indices, and their families, such as 1/6<112>."""

import re
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from ovito_dld.crystals.crystal import Crystal, lattice_points
from ovito_dld.crystals.miller import lattice_indices
from ovito_dld.runtime.types import Mask, Vectors

LARGEST_DENOMINATOR = 54  # of a vector of a twin's twin
ROUNDING = 1e-4  # of an index

# The colours are those that users know from OVITO's DXA.
_BLUE, _GREEN, _PINK = (0.2, 0.2, 1.0), (0.0, 0.8, 0.0), (1.0, 0.2, 0.9)
_YELLOW, _CYAN, _ORANGE = (0.95, 0.85, 0.0), (0.0, 0.85, 0.9), (1.0, 0.5, 0.0)
OTHER_COLOR = (0.9, 0.2, 0.2)
_FCC = {
    "1/2<110>": _BLUE, "1/6<112>": _GREEN, "1/6<110>": _PINK, "1/3<100>": _YELLOW,
    "1/3<111>": _CYAN,
}  # fmt: skip
_HCP = {
    "1/3<11-20>": _GREEN, "<0001>": _BLUE, "<1-100>": _PINK, "1/3<1-100>": _ORANGE,
    "1/3<11-23>": _YELLOW,
}  # fmt: skip
_USUAL = {
    "fcc": _FCC,
    "diamond": _FCC,
    "bcc": {"1/2<111>": _GREEN, "<100>": _PINK, "<110>": _BLUE},
    "hcp": _HCP,
    "hexagonal diamond": _HCP,
}

Color = tuple[float, float, float]


def usual_families(crystal: Crystal) -> dict[str, Color]:
    """With their colours. Where the catalogue has none, those of the shortest translations."""
    if crystal.structure in _USUAL:
        return _USUAL[crystal.structure]
    vectors = lattice_points(crystal.translations, 2 * crystal.shortest_translation)
    vectors = np.vstack([vectors, crystal.translations])
    shortest = vectors[np.argsort(np.linalg.norm(vectors, axis=1), kind="stable")[1:27]]
    names = dict.fromkeys(family_of(vector, crystal)[0] for vector in shortest)
    return dict(zip(names, (_BLUE, _GREEN, _PINK), strict=False))


def family_colors(crystal: Crystal, names: Iterable[str]) -> dict[str, Color]:
    """The usual families and then the other `names`, each with a colour of its own."""
    colors = dict(usual_families(crystal))
    others = sorted(set(names) - set(colors))
    return colors | dict(zip(others, distinct_colors(len(others), colors.values()), strict=True))


def distinct_colors(count: int, taken: Iterable[Color] = ()) -> list[Color]:
    """Red, and then each time the colour farthest from those before, and from white and black."""
    options = np.vstack([OTHER_COLOR, np.indices((7, 7, 7)).reshape(3, -1).T / 6])
    gaps = np.linalg.norm(options[:, None] - [(1, 1, 1), (0, 0, 0), *taken], axis=2).min(axis=1)
    gaps[0], colors = np.inf, []
    for _ in range(count):
        colors.append(color := options[gaps.argmax()])
        gaps = np.minimum(gaps, np.linalg.norm(options - color, axis=1))
    return [(r, g, b) for r, g, b in np.reshape(colors, (-1, 3)).tolist()]


def family_of(vector: Vectors, crystal: Crystal) -> tuple[str, int]:
    """The family of a vector in the crystal's axes, and the denominator of its indices."""
    images = crystal.rotations @ vector
    indices = lattice_indices(np.vstack([images, -images]), crystal)
    multiples = np.arange(1, LARGEST_DENOMINATOR + 1)[:, None, None] * indices
    whole = np.abs(multiples - np.rint(multiples)).max(axis=(1, 2)) < ROUNDING * LARGEST_DENOMINATOR
    if not whole.any():
        return f"<{' '.join(f'{i:.3g}' for i in usual_order(indices.round(3)))}>", len(whole) + 1
    denominator = int(whole.argmax()) + 1
    numbers = np.array(usual_order(np.rint(denominator * indices)), dtype=int)
    common = int(np.gcd.reduce(numbers))
    factor = f"{common}/{denominator}" if denominator > 1 else str(common) * (common > 1)
    numbers //= common
    return (
        f"{factor}<{(' ' * int(np.abs(numbers).max() > 9)).join(map(str, numbers))}>",
        denominator,
    )


def vector_of_family(name: str, crystal: Crystal) -> Vectors:
    """One of its vectors, in the crystal's axes."""
    factor, _, words = name.rstrip(">").partition("<")
    indices = np.array(words.split() if " " in words else re.findall(r"-?\d", words), dtype=float)
    to_vector = np.linalg.pinv(lattice_indices(np.eye(3), crystal))
    return float(Fraction(factor or 1)) * indices @ to_vector


def is_translation(vectors: Vectors, crystal: Crystal) -> Mask:
    """Whether lines with these vectors, in the crystal's axes, leave no fault behind."""
    flat = vectors.reshape(-1, 3)
    gaps = flat - np.rint(flat @ crystal.to_periods) @ crystal.translations
    squares = np.einsum("ij,ij->i", gaps, gaps).reshape(vectors.shape[:-1])
    return squares < (ROUNDING * crystal.spacing) ** 2


def usual_order(images: Vectors) -> list[float]:
    """Of equivalent indices, those with the fewest signs, and zeros last."""
    negative = images < 0
    keys = np.column_stack([negative.sum(axis=1), images == 0, negative, np.abs(images)])
    return list(images[np.lexsort(keys.T[::-1])[0]] + 0.0)
