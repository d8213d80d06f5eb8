"""A crystal as data: named in the catalogue, or learnt from the atoms."""
