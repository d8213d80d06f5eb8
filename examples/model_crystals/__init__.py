"""Crystals and their defects, for the examples, the benchmarks and the tests.

Nothing here uses `ovito_dld`, so what it builds can check that package.

    atoms         a frame, and the dump file that holds it
    lattices      perfect crystals
    dislocations  straight lines and periodic dipoles
    defects       a faulted slab, a prismatic loop and a polycrystal
    lammps        relaxing and heating a frame
    materials     potentials, with their lattice constants
    pipelines     frames in memory as OVITO's data
"""
