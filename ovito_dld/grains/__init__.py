"""Which site and orientation has each atom, and which grain?

`segmentation.GrainSearch` runs the modules in this order: recognition, domains, defects and
boundaries.
"""
