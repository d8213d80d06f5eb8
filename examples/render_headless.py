"""Render a core with OVITO, with no screen: render_headless.py [IMAGE [INPUT]]."""

import sys
from importlib.resources import files

from ovito.io import import_file

from ovito_dld import core_view

sample = files("ovito_dld") / "samples" / "cu_edge.dump.gz"
view = core_view(import_file(sys.argv[2] if sys.argv[2:] else sample), "G Minus.XZ")
view.render(sys.argv[1] if sys.argv[1:] else "core.png", size=(900, 600))
