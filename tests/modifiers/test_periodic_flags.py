"""`--pbc`, for a format that cannot say where its cell is periodic."""

import numpy as np
import pytest
from grids import grid

from ovito_dld.cli import main


@pytest.mark.parametrize(("flags", "fewest"), [("1 1 1", 6), ("0 0 1", 4), ("0 0 0", 3)])
def test_the_flags_hold_for_the_input_and_its_reference(tmp_path, flags, fewest):
    box = "".join(f"-0.5 4.5 {axis}lo {axis}hi\n" for axis in "xyz")
    for name, shift in (("before", 0), ("after", 0.1)):
        rows = "".join(
            f"{n} 1 {x + shift} {y} {z}\n" for n, (x, y, z) in enumerate(grid(5, 5, 5), 1)
        )
        text = f"block\n\n125 atoms\n1 atom types\n{box}\nAtoms # atomic\n\n{rows}"
        (tmp_path / f"{name}.lmp").write_text(text, encoding="utf-8")
    files = [
        tmp_path / "after.lmp",
        "--reference",
        tmp_path / "before.lmp",
        "-o",
        tmp_path / "a.npz",
    ]
    for family in ("plus", "minus"):  # DLD Neighbors counts the bonds of the other one.
        options = f"--correspondence identity --cutoff 1.2 --no-output-{family} --pbc {flags}"
        assert main(["compute", *map(str, files), *options.split()]) == 0
        with np.load(tmp_path / "a.npz") as result:
            assert result["DLD Neighbors"].min() == fewest
