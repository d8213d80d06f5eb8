"""Make the relaxed and thermal configurations that the Burgers vectors are validated on.

Writes two-frame LAMMPS dumps and OUTDIR/cases.json, a list with one record for each. Cases that
are already there are kept. Every case is checked before it is written, without this package.
tests/data/cores/README.md describes the records. Needs LAMMPS and its potential files.
"""

import argparse
import json
import shutil
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples"))

from model_crystals.atoms import write_dump
from model_crystals.dislocations import (
    B2_AXES,
    BASAL_AXES,
    BCC_AXES,
    FCC_AXES,
    PRISM_AXES,
    SALT_AXES,
)
from model_crystals.lammps import LammpsError
from model_crystals.materials import CDTE, CU, CUNI, FE, HEX_SI, MG, NACL, NI3AL, NIAL, SI, ZR
from validation_cases import Case, dipole_case, loop_case, polycrystal_case, slab_case, warm_case
from validation_checks import CheckError, Record

CASES: dict[str, Callable[[], Case]] = {
    "cu_edge": partial(dipole_case, CU, FCC_AXES, "edge", (180, 63), 8),
    "cu_screw": partial(dipole_case, CU, FCC_AXES, "screw", (142, 63), 4),
    "fe_edge": partial(dipole_case, FE, BCC_AXES, "edge", (130, 57)),
    "fe_screw": partial(dipole_case, FE, BCC_AXES, "screw", (126, 63)),
    "mg_edge": partial(dipole_case, MG, BASAL_AXES, "edge", (166, 63), 6),
    "mg_screw": partial(dipole_case, MG, BASAL_AXES, "screw", (144, 63), 4),
    "si_edge": partial(dipole_case, SI, FCC_AXES, "edge", (130, 57)),
    "si_screw": partial(dipole_case, SI, FCC_AXES, "screw", (130, 57), 1),
    "hex_si_edge": partial(dipole_case, HEX_SI, BASAL_AXES, "edge", (130, 63)),
    "hex_si_screw": partial(dipole_case, HEX_SI, BASAL_AXES, "screw", (130, 63), 1),
    "nial_edge": partial(dipole_case, NIAL, B2_AXES, "edge", (130, 63)),
    "nial_screw": partial(dipole_case, NIAL, B2_AXES, "screw", (130, 63)),
    "ni3al_edge": partial(dipole_case, NI3AL, FCC_AXES, "edge", (220, 50)),
    # b = <100>, since the superpartials of a <110> screw dipole annihilate in so small a cell.
    "ni3al_screw": partial(dipole_case, NI3AL, B2_AXES, "screw", (140, 60)),
    "nacl_edge": partial(dipole_case, NACL, SALT_AXES, "edge", (130, 63)),
    "nacl_screw": partial(dipole_case, NACL, SALT_AXES, "screw", (130, 63)),
    "cdte_edge": partial(dipole_case, CDTE, FCC_AXES, "edge", (130, 67)),
    "cdte_screw": partial(dipole_case, CDTE, FCC_AXES, "screw", (130, 67), 1),
    "zr_prism_edge": partial(dipole_case, ZR, PRISM_AXES, "edge", (166, 63), 6),
    "cuni_edge": partial(dipole_case, CUNI, FCC_AXES, "edge", (170, 62), 6, periods=2),
    "cu_edge_600K": partial(dipole_case, CU, FCC_AXES, "edge", (200, 63), 8, 4, 600),
    "cu_screw_600K": partial(dipole_case, CU, FCC_AXES, "screw", (178, 63), 4, 6, 600),
    # Half the measured melting points.
    "cu_warm": partial(warm_case, CU, 679),
    "fe_warm": partial(warm_case, FE, 906),
    "mg_warm": partial(warm_case, MG, 462),
    "si_warm": partial(warm_case, SI, 844),
    "cu_slab": slab_case,
    "fe_loop": loop_case,
    "cu_polycrystal": polycrystal_case,
}
TEST_CASES = (
    *("cu_edge", "cu_screw", "fe_edge", "fe_screw", "mg_edge", "si_screw", "hex_si_edge"),
    *("nial_screw", "ni3al_edge", "nacl_screw", "cdte_edge", "cu_screw_600K"),
)


def write_index(folder: Path, records: dict[str, Record]) -> None:
    # One line for each field keeps vectors readable.
    entries = [
        ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in record.items())
        for record in (records[name] for name in CASES if name in records)
    ]
    text = ",\n".join(f" {{\n{entry}\n }}" for entry in entries)
    (folder / "cases.json").write_text(f"[\n{text}\n]\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("outdir", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, metavar="CASE", help="rebuild these")
    parser.add_argument("--test-copies", type=Path, metavar="DIR", help="copy the tests' cases")
    options = parser.parse_args()

    index = options.outdir / "cases.json"
    records = {r["name"]: r for r in json.loads(index.read_text())} if index.exists() else {}
    failed = []
    for name in options.only or [name for name in CASES if name not in records]:
        started = time.perf_counter()
        try:
            frames, record = CASES[name]()
        except CheckError as error:
            print(f"{name}: FAILED, {error}", flush=True)
            failed.append(name)
            continue
        file, count = f"{name}.dump.gz", len(frames[0].types)
        write_dump(options.outdir / file, frames, (7, 3 if record["temperature"] else 5))
        records[name] = {"name": name, "file": file, "atoms": count} | record
        write_index(options.outdir, records)
        print(f"{name}: {count} atoms, {time.perf_counter() - started:.0f} s", flush=True)

    if options.test_copies:
        options.test_copies.mkdir(parents=True, exist_ok=True)
        copies = {name: records[name] for name in TEST_CASES if name in records}
        for record in copies.values():
            shutil.copy(options.outdir / record["file"], options.test_copies)
        write_index(options.test_copies, copies)
    if failed:
        sys.exit(f"Not written: {', '.join(failed)}")


if __name__ == "__main__":
    try:
        main()
    except LammpsError as error:
        sys.exit(str(error))
