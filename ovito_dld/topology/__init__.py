"""Where are the dislocation lines? `lines.find_lines` runs the steps, in this order:

- `screening`, with `density` and `good_crystal`: where lines may run, and what a circuit may use.
- `ideal_vectors`: the lattice or fault vector that joins two atoms.
- `grid`, `grid_points`, `closure`: the faces of a grid whose ideal vectors do not add to zero.
- `graph`: those faces as a few edges.
- `circuits`, with `circuit_search`: the edges that a Burgers circuit encloses.
- `open_circuits`: where no line is found, the check that every circuit closes.
- `profiles`, `segments`: the edges as lines between nodes, centred on G−.
"""
