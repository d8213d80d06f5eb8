"""A crystal as data: its sites and symmetry, the named ones, and Miller indices."""
