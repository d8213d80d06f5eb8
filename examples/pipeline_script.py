"""Tensors and Burgers vectors of the last frame of a file; by default, of the copper sample."""

import sys
from importlib.resources import files

import numpy as np
from ovito.io import import_file

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier

sample = files("ovito_dld") / "samples" / "cu_edge.dump.gz"
pipeline = import_file(sys.argv[1] if sys.argv[1:] else sample)
pipeline.modifiers.append(DiscreteLocalDeformationModifier())
pipeline.modifiers.append(DislocationCoresModifier())
data = pipeline.compute(pipeline.num_frames - 1)

print(data.attributes["DLD.summary"])
G = data.particles["G Minus"][...].reshape(-1, 3, 3)
print(f"The largest |G_xz| is {np.nanmax(np.abs(G[:, 0, 2])):.4f} per length unit.")
table = data.tables["dld-dislocations"]
for position, burgers in zip(table["Position"], table["Burgers Vector"], strict=True):
    print(f"Dislocation at {position.round(1)} with b = {burgers.round(3) + 0.0}")
