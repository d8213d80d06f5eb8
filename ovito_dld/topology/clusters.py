"""Connected sets of atoms, unwrapped across periodic boundaries."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ovito_dld.neighborhoods.bonds import NEIGHBOR_SHIFT, Bonds, images_of, neighbor_of, places_of
from ovito_dld.runtime.graphs import components
from ovito_dld.runtime.kernel import kernel
from ovito_dld.runtime.types import Indices, Mask, Vectors


class Cluster(NamedTuple):
    atoms: Indices
    images: Indices  # (n, 3): the periods to add to each position
    period: Indices  # (3,): the cell vectors after which an endless line repeats; else zero

    def positions(self, bonds: Bonds) -> Vectors:
        return bonds.positions[self.atoms] + self.images @ bonds.cell


def dilated(bonds: Bonds, mask: Mask) -> Mask:
    """The masked atoms and their neighbours."""
    grown = mask.copy()
    _mark_neighbors(bonds, mask, grown)
    return grown


@kernel
def _mark_neighbors(bonds: Bonds, mask: Mask, out: Mask) -> None:
    for i in range(len(mask)):
        if mask[i]:
            for b in places_of(bonds.offsets, i):
                out[neighbor_of(bonds.links[b])] = True


def connected(bonds: Bonds, atoms: Indices) -> list[Indices]:
    """The ascending `atoms`, split into the sets that bonds connect."""
    if not len(atoms):
        return []
    rows, columns, _ = _inner_bonds(bonds, atoms)
    labels = components(np.column_stack([rows, columns]), len(atoms))
    return np.split(atoms[np.argsort(labels, kind="stable")], np.bincount(labels).cumsum()[:-1])


def unwrapped(bonds: Bonds, atoms: Indices) -> Cluster:
    """The connected, ascending `atoms` as one piece."""
    rows, columns, steps = _inner_bonds(bonds, atoms)
    inner = bonds._replace(offsets=np.searchsorted(rows, np.arange(len(atoms) + 1)))
    images = np.zeros((len(atoms), 3), dtype=np.int64)
    placed = np.arange(len(atoms)) == 0
    layer = np.flatnonzero(placed & steps.any())  # Most clusters cross no boundary.
    while len(layer):
        edges = inner.places(layer)[1]
        edges = edges[~placed[columns[edges]]]
        layer, first = np.unique(columns[edges], return_index=True)
        images[layer] = images[rows[edges[first]]] + steps[edges[first]]
        placed[layer] = True
    return Cluster(atoms, images, np.zeros(3, dtype=np.int64))


def surroundings(bonds: Bonds, cluster: Cluster, wanted: Callable[[Vectors], Mask]) -> Cluster:
    """The atoms around `cluster` whose positions are `wanted`; its own come first.

    An atom comes once for each of its images, except that the cluster's period counts once.
    """

    def keys(atoms: Indices, images: Indices) -> Indices:
        across = np.cross(images, cluster.period) if cluster.period.any() else images
        return (atoms << 30) + ((across & 1023) << [20, 10, 0]).sum(axis=1)

    layers = [(cluster.atoms, cluster.images)]
    recent = [keys(*layers[0])]
    while len(layers[-1][0]):
        atoms, images = layers[-1]
        rows, places = bonds.places(atoms)
        links = bonds.links[places]
        atoms, images = links >> NEIGHBOR_SHIFT, images[rows] + images_of(links)
        found, first = np.unique(keys(atoms, images), return_index=True)
        new = ~np.isin(found, np.concatenate(recent[-2:]), assume_unique=True)
        found, atoms, images = found[new], atoms[first[new]], images[first[new]]
        keep = wanted(bonds.positions[atoms] + images @ bonds.cell)
        layers.append((atoms[keep], images[keep]))
        recent.append(found[keep])
    return Cluster(*map(np.concatenate, zip(*layers, strict=True)), cluster.period)  # type: ignore[call-arg]


def _inner_bonds(bonds: Bonds, atoms: Indices) -> tuple[Indices, Indices, Indices]:
    """Both ends, as indices into `atoms`, and the image of each bond among them."""
    rows, places = bonds.places(atoms)
    links = bonds.links[places]
    columns = np.minimum(np.searchsorted(atoms, links >> NEIGHBOR_SHIFT), len(atoms) - 1)
    inside = atoms[columns] == links >> NEIGHBOR_SHIFT
    return rows[inside], columns[inside], images_of(links[inside])
