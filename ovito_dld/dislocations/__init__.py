"""What do the lines measure? `findings.find_dislocations` runs the steps, in this order:

- `grouping`: the segments that form one dislocation.
- `description`, `straight`, `window`: its shape, and the measured vector of a straight one.

`tables` and `voxels` turn the findings into outputs, and `tracking` joins frames.
"""
