"""Save the view of the copper sample as a scene: make_scene.py [SCENE].

The atoms are stored in the scene, which therefore opens from any folder. OVITO opens no scene of a
later version, so make the one that ships with the oldest supported version.
"""

import sys
from importlib.resources import files
from pathlib import Path

from ovito.io import import_file
from ovito.pipeline import Pipeline, StaticSource

from ovito_dld import DiscreteLocalDeformationModifier, DislocationCoresModifier, core_view

data = import_file(files("ovito_dld") / "samples" / "cu_edge.dump.gz").compute(1)
del data.attributes["SourceFile"]
pipeline = Pipeline(source=StaticSource(data=data))
pipeline.modifiers.append(DiscreteLocalDeformationModifier())
pipeline.modifiers.append(DislocationCoresModifier())
path = sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("copper_core.ovito")
core_view(pipeline, "G Minus.XZ").save(path)
