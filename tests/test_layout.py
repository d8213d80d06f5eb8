"""Imports point against the flow of the data, and form no cycle."""

import ast
import graphlib
from pathlib import Path

import ovito_dld

ROOT = Path(ovito_dld.__file__).parent
# Each may import those before it.
LAYERS = [
    *(
        "errors",
        "status",
        "parameters",
        "runtime",
        "frames",
        "ovito_tools",
        "neighborhoods",
    ),
    *("crystals", "grains", "lattices", "pairing", "fits", "measures", "analysis", "topology"),
    *("dislocations", "modifiers", "readers"),
    *("pictures", "batch", "cli", "tensors", "fields", "__main__"),
]
WITH_OVITO = {"ovito_tools", "modifiers", "readers", "pictures", "batch", "cli"}


def imports():
    found = {}
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        names |= {a.name for node in nodes if isinstance(node, ast.Import) for a in node.names}
        found[".".join(path.relative_to(ROOT.parent).with_suffix("").parts)] = names
    return found


def test_no_stage_imports_a_later_one():
    backwards = [
        (module, name)
        for module, names in imports().items()
        for name in names
        if name.startswith("ovito_dld.")
        and LAYERS.index(name.split(".")[1]) > LAYERS.index(module.split(".")[1])
    ]
    assert not backwards


def test_the_modules_form_no_cycle():
    graph = imports()
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)


def test_the_numerical_stages_reach_ovito_only_through_its_tools():
    users = {m for m, names in imports().items() if any(n.split(".")[0] == "ovito" for n in names)}
    assert {module.split(".")[1] for module in users} <= WITH_OVITO
