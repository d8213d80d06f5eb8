"""Dislocations: topology from closure, geometry from G, and the measured Burgers vectors.

`search.find_dislocations` runs the steps, in this order:

- `density`: G− averaged over neighbours, which says where to look.
- `ideal_vectors`: the lattice or fault vector that joins two atoms.
- `closure`: the faces of a grid whose ideal vectors do not add to zero.
- `graph`, `circuits`: those faces as a few edges, kept where a Burgers circuit encloses them.
- `segments`, `profiles`: the edges as lines between nodes, centred on G−.
- `grouping`: the segments that form one dislocation.
- `straight`, `window`: the measured vector of a straight line.
"""
