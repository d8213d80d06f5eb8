"""Tests marked `vulkan` or `lammps` are skipped on a machine without these, except in CI."""

import functools
import os
import shutil
import subprocess
import sys

import pytest

import ovito_dld.ovito_tools  # noqa: F401  (imports OVITO, and keeps the locale)


@functools.cache
def has_vulkan():
    code = (
        "from ovito.vis import Viewport\n"
        "from ovito_dld.ovito_tools.versions import headless_renderer\n"
        "Viewport().render_image(size=(8, 8), renderer=headless_renderer())"
    )
    return subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def pytest_runtest_setup(item):
    if os.environ.get("CI"):
        return
    if item.get_closest_marker("vulkan") and not has_vulkan():
        pytest.skip("needs libvulkan1 and mesa-vulkan-drivers")
    if item.get_closest_marker("lammps") and not shutil.which("lmp"):
        pytest.skip("needs lammps and lammps-data")


def pytest_collection_modifyitems(items):
    """Renders go last: after one, OVITO's `import_file` may count only a file's first frame."""
    items.sort(key=lambda item: item.get_closest_marker("vulkan") is not None)
