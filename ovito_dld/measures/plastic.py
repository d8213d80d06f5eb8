"""The plastic deformation Fp = Fe⁻¹ F, from the slip across each reference bond.

A bond P of the reference is now q. With the elastic distortions of both frames taken out, their
difference s = Fe⁻¹ q − Fe0⁻¹ P is zero, a translation or a fault vector, apart from noise. So s is
rounded to the nearest of these, and Fp = I + (Σ s ⊗ p)(Σ p ⊗ p)⁻¹ holds no heat and no strain.
"""

from typing import NamedTuple

import numpy as np

from ovito_dld.crystals.catalogue import site_translations
from ovito_dld.crystals.crystal import Crystal, lattice_points
from ovito_dld.neighborhoods.bonds import neighbor_of
from ovito_dld.pairing.paired import PairedBonds
from ovito_dld.runtime.chunks import map_chunks
from ovito_dld.runtime.kernel import inlined, kernel
from ovito_dld.runtime.types import Array, Indices, Labels, Links, Mask, Steps, Tensors, Vectors
from ovito_dld.status import Environment

# In spacings.
LEAST_SLIP = 0.28  # half a Shockley partial
SAME_SLIP = 0.35  # between the bonds of an atom that one plane has cut
CODE_STEP = 1e-3  # to which a slip is rounded for its code, which has 21 bits per axis

_LATTICE, _FAULT = int(Environment.LATTICE), int(Environment.FAULT)


class Lattices(NamedTuple):
    """Of one frame, per atom."""

    F1: Tensors  # F1−
    groups: Labels  # within which F1 is continuous; 0 outside the crystal
    environments: Labels


class Descents(NamedTuple):
    """A descent is a grain of the reference and the grain that its atoms are in now."""

    of_atoms: Indices  # -1 outside the crystal
    match: Indices  # per atom, its place in the reference
    now: Tensors  # from the current axes of p to the reference crystal's, in spacings
    before: Tensors  # the same, from the reference's axes of p
    rounded: Mask  # whether it is the same lattice still, and of the first crystal
    twinned: Mask  # whether it has a twin's axes, or had them


class SlipVectors(NamedTuple):
    """In the crystal's axes, and in spacings."""

    translations: Vectors  # (3, 3); zero across a sheet
    to_periods: Tensors
    near: Vectors  # the translations round the origin, and after those the fault vectors
    whole: int  # how many are translations


class Slips(NamedTuple):
    """A row per atom and slip vector, in the crystal's axes and in spacings."""

    atoms: Indices
    codes: Indices  # of s, whose sign makes them positive
    areas: Vectors  # Σ (Σ p ⊗ p)⁻¹ p over the bonds with that slip


def slip_vectors_of(crystal: Crystal) -> SlipVectors:
    translations = site_translations(crystal) / crystal.packed_spacing
    bonds, faults = np.vstack(crystal.bonds) / crystal.packed_spacing, [np.empty((0, 3))]
    for normal, twin in zip(crystal.fault_planes, crystal.twins, strict=True):
        shifts = ((bonds @ twin)[:, None] - bonds).reshape(-1, 3)
        shifts = shifts[np.abs(shifts @ normal) < CODE_STEP]
        shifts = shifts[(sizes := np.linalg.norm(shifts, axis=1)) > LEAST_SLIP]
        faults.append(
            shifts[(sizes := sizes[sizes > LEAST_SLIP]) < 1.1 * sizes.min(initial=np.inf)]
        )
    reach = np.linalg.norm(translations, axis=1).sum() / 2
    whole = lattice_points(translations, 1.5 * reach)
    partial = (np.vstack(faults)[:, None] + whole).reshape(-1, 3)
    partial = partial[np.unique(np.rint(partial / CODE_STEP), True, axis=0)[1]]
    to_periods = np.linalg.pinv(translations)
    whole = whole[np.abs(whole @ to_periods).max(axis=1) < 1.5]
    partial = partial[np.abs(partial @ to_periods).max(axis=1, initial=0) < 1.01]
    missing = 3 - len(translations)
    return SlipVectors(
        np.pad(translations, [(0, missing), (0, 0)]), np.pad(to_periods, [(0, 0), (0, missing)]),
        np.vstack([whole, partial]), len(whole),
    )  # fmt: skip


def decoded(codes: Indices) -> Vectors:
    parts = (codes + (1 << 20) + (1 << 41) + (1 << 62))[:, None] >> np.array([42, 21, 0])
    return CODE_STEP * ((parts & (1 << 21) - 1) - (1 << 20))


def plastic_deformation(
    plus: PairedBonds, frames: tuple[Lattices, Lattices], descents: Descents, vectors: SlipVectors,
    out: Tensors,
) -> Steps[Slips]:  # fmt: skip
    """Fill `out` (N, 3, 3) with Fp, in the reference's axes. `frames` ends in the reference."""
    bonds = plus.bonds

    def measure(start: int, stop: int) -> tuple[Indices, Indices, Vectors]:
        offsets = bonds.offsets[start : stop + 1] - bonds.offsets[start]
        chunk = _Chunk(
            start, offsets, bonds.links[bonds.span(start, stop)], *plus.vectors(start, stop)
        )
        size, Fp = len(chunk.links), np.empty((stop - start, 3, 3))
        slips = Slips(np.empty(size, np.int64), np.empty(size, np.int64), np.empty((size, 3)))
        space = np.empty((3, max(3, bonds.widest(start, stop)), 3))
        count = _measure(chunk, frames, descents, vectors, np.empty((3, 3, 3)), space, Fp, slips)
        out[start:stop] = Fp
        return slips.atoms[:count].copy(), slips.codes[:count].copy(), slips.areas[:count].copy()

    parts = yield from map_chunks(measure, len(out), bonds.chunk_size)
    return Slips(*map(np.concatenate, zip(*parts, strict=True)))


def equivalent_strain(F: Tensors) -> Array:
    """√(⅔ e : e), for the deviator e of the symmetric part of F − I."""
    xx, yy, zz = F[..., 0, 0], F[..., 1, 1], F[..., 2, 2]
    normal = (xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2
    shear = sum((F[..., k, k - 1] + F[..., k - 1, k]) ** 2 for k in range(3))
    return np.sqrt(2 / 9 * normal + shear / 3)


class _Chunk(NamedTuple):
    start: int
    offsets: Indices
    links: Links
    before: Vectors  # P
    now: Vectors  # q


@kernel
def _local_map(
    chunk: _Chunk, row: int, frame: Lattices, match: Indices, axes: Tensors, out: Tensors
) -> int:
    """`axes` times the mean F1− of an atom and its neighbours. Returns -1 if they have none, and
    else the number of fault sites among them. An empty `match` leaves the atoms' numbers."""
    first, last, i = chunk.offsets[row], chunk.offsets[row + 1], chunk.start + row
    group, total, faults = frame.groups[match[i] if len(match) else i], 0.0, 0
    for k in range(9):
        out[k // 3, k % 3] = 0.0
    for b in range(first - 1, last):
        j = i if b < first else np.int64(neighbor_of(chunk.links[b]))
        j = match[j] if len(match) else j
        if frame.groups[j] == group and not np.isnan(frame.F1[j, 0, 0]):
            weight = 1.0 if frame.environments[j] == _LATTICE else 0.1  # Other fits are poorer.
            total, faults = total + weight, faults + (frame.environments[j] == _FAULT)
            for k in range(3):
                for m in range(3):
                    out[k, m] += weight * frame.F1[j, k, m]
    for m in range(3):
        x, y, z = out[0, m] / total, out[1, m] / total, out[2, m] / total
        for k in range(3):
            out[k, m] = axes[k, 0] * x + axes[k, 1] * y + axes[k, 2] * z
    return faults if total else -1


@inlined
def _has_slipped(chunk: _Chunk, row: int, now: Tensors, before: Tensors) -> bool:
    """A first look, with the atom's own fits alone."""
    worst = 0.0
    for b in range(chunk.offsets[row], chunk.offsets[row + 1]):
        square = 0.0
        for k in range(3):
            gap = 0.0
            for m in range(3):
                gap += now[k, m] * chunk.now[b, m] - before[k, m] * chunk.before[b, m]
            square += gap * gap
        worst += not square < (0.8 * LEAST_SLIP) ** 2
    return worst > 0


@kernel
def _round_slips(slips: Vectors, count: int, vectors: SlipVectors, most: int, out: Vectors) -> None:
    """The bonds that one plane has cut share their slip, so their mean is rounded."""
    for b in range(count):
        x = y = z = alike = 0.0
        u, v, w = slips[b, 0], slips[b, 1], slips[b, 2]
        if u * u + v * v + w * w > LEAST_SLIP**2:
            for c in range(count):
                sign = 1.0 if u * slips[c, 0] + v * slips[c, 1] + w * slips[c, 2] > 0 else -1.0
                p, q, r = sign * slips[c, 0], sign * slips[c, 1], sign * slips[c, 2]
                if (p - u) ** 2 + (q - v) ** 2 + (r - w) ** 2 < SAME_SLIP**2:
                    x, y, z, alike = x + p, y + q, z + r, alike + 1
            u, v, w, x, y, z = x / alike, y / alike, z / alike, 0.0, 0.0, 0.0
            T, back, near, best, least = (
                vectors.translations,
                vectors.to_periods,
                vectors.near,
                0,
                1e9,
            )
            for k in range(3):
                periods = np.rint(u * back[0, k] + v * back[1, k] + w * back[2, k])
                x, y, z = x + periods * T[k, 0], y + periods * T[k, 1], z + periods * T[k, 2]
            for k in range(most):
                square = (x + near[k, 0] - u) ** 2 + (y + near[k, 1] - v) ** 2
                square += (z + near[k, 2] - w) ** 2
                if square < least:
                    best, least = k, square
            x, y, z = x + near[best, 0], y + near[best, 1], z + near[best, 2]
        out[b, 0], out[b, 1], out[b, 2] = x, y, z


@kernel
def _to_duals(p: Vectors, count: int, flat: bool) -> None:
    """Replace each p by (Σ p ⊗ p)⁻¹ p. A sheet lies in the crystal's xy plane."""
    xx = xy = xz = yy = yz = 0.0
    zz = 1.0 * flat
    for b in range(count):
        x, y, z = p[b, 0], p[b, 1], 0.0 if flat else p[b, 2]
        xx, xy, xz, yy, yz, zz = (
            xx + x * x,
            xy + x * y,
            xz + x * z,
            yy + y * y,
            yz + y * z,
            zz + z * z,
        )
    cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    cyy, cyz, czz = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    volume = xx * cxx + xy * cxy + xz * cxz
    scale = 1 / volume if volume > 1e-3 else np.nan
    for b in range(count):
        x, y, z = scale * p[b, 0], scale * p[b, 1], 0.0 if flat else scale * p[b, 2]
        p[b, 0], p[b, 1] = x * cxx + y * cxy + z * cxz, x * cxy + y * cyy + z * cyz
        p[b, 2] = x * cxz + y * cyz + z * czz


@kernel
def _measure(
    chunk: _Chunk, frames: tuple[Lattices, Lattices], descents: Descents, vectors: SlipVectors,
    maps: Tensors, space: Array, Fp: Tensors, slips: Slips,
) -> int:  # fmt: skip
    """Returns the number of rows of `slips`. `maps` and `space` are scratch."""
    (now, before), found, match = frames, 0, descents.match
    current, earlier, total, p, raw, s = maps[0], maps[1], maps[2], space[0], space[1], space[2]
    for row in range(len(Fp)):
        i, first = chunk.start + row, chunk.offsets[row]
        descent, count = descents.of_atoms[i], chunk.offsets[row + 1] - first
        for k in range(9):
            Fp[row, k // 3, k % 3] = np.nan if descent < 0 or not count else 1.0 * (k % 4 == 0)
        if descent < 0 or not count:
            continue
        A, B, j = descents.now[descent], descents.before[descent], match[i]
        if descents.rounded[descent] and now.environments[i] == before.environments[j] == _LATTICE:
            for k in range(3):
                for m in range(3):
                    current[k, m] = earlier[k, m] = 0.0
                    for n in range(3):
                        current[k, m] += A[k, n] * now.F1[i, n, m]
                        earlier[k, m] += B[k, n] * before.F1[j, n, m]
            if not _has_slipped(chunk, row, current, earlier):
                continue
        faults = _local_map(chunk, row, now, match[:0], A, current)
        faulted = _local_map(chunk, row, before, match, B, earlier)
        for b in range(count):
            for k in range(3):
                p[b, k] = raw[b, k] = 0.0
                for m in range(3):
                    p[b, k] += earlier[k, m] * chunk.before[first + b, m]
                    raw[b, k] += current[k, m] * chunk.now[first + b, m]
                s[b, k] = raw[b, k] = raw[b, k] - p[b, k]
        known, flat = min(faults, faulted) >= 0, vectors.translations[2, 2] == 0
        if known and descents.rounded[descent]:
            # Without a fault, half a translation in a core would pass for a partial.
            partial = faults + faulted > 2 or descents.twinned[descent]
            _round_slips(raw, count, vectors, len(vectors.near) if partial else vectors.whole, s)
        _to_duals(p, count, flat and vectors.translations[2, 0] == vectors.translations[2, 1] == 0)
        for k in range(9):
            total[k // 3, k % 3] = 0.0 if known else np.nan
        own = found
        for b in range(count if known else 0):
            code = 0
            for k in range(3):
                code = (code << 21) + int(np.rint(s[b, k] / CODE_STEP))
            if not code:
                continue
            for k in range(9):
                total[k // 3, k % 3] += s[b, k // 3] * p[b, k % 3]
            if descents.rounded[descent] and not np.isnan(p[b, 0]):
                at = own
                while at < found and slips.codes[at] != abs(code):
                    at += 1
                for k in range(3):
                    kept = slips.areas[at, k] if at < found else 0.0
                    slips.areas[at, k] = kept + np.sign(code) * p[b, k]
                slips.atoms[at], slips.codes[at], found = i, abs(code), max(found, at + 1)
        size = B[0, 0] ** 2 + B[0, 1] ** 2 + B[0, 2] ** 2  # B is a rotation over the spacing.
        for k in range(9):
            for m in range(9):
                Fp[row, k // 3, k % 3] += (
                    B[m // 3, k // 3] * total[m // 3, m % 3] * B[m % 3, k % 3] / size
                )
    return found
