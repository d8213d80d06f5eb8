"""The commands and their flags. The modifiers' flags come from `ovito_dld.parameters`."""

import argparse
import math
import re
from dataclasses import fields
from importlib.metadata import version
from typing import Any, NoReturn

from ovito_dld.cli.inputs import add_input_arguments
from ovito_dld.parameters import CoreParameters, Parameters, PipelineParameters

CORE_TABLES = ("dislocations", "partials", "segments", "nodes", "loops", "slip-systems")
TABLES = (*CORE_TABLES, "disregistry", "arrows", "grains", "boundaries", "slip", "structures")
_COMMANDS = {
    "compute": (
        "write the tensors of every atom to a file",
        "compute relaxed.dump --reference perfect.lmp -o out.xyz",
        "compute 'run.*.dump' --frames 100::10 --jobs 4 -o 'out.*.npz' -p 'G Minus'",
    ),
    "cores": (
        "list the dislocations and their Burgers vectors",
        "cores snapshot.dump",
        "cores run.dump --frames : --json",
        "cores indent.dump -o lines.vtk",
        "cores irradiated.dump --histogram sizes.png",
        "cores indent.dump --voxel-size 3 -o grid.vti",
    ),
    "slip": (
        "plot the plastic shear on each slip system against the frame",
        "slip tension.dump -o slip.png",
        "slip tension.dump --frame-offset -1 -o increments.csv",
    ),
    "track": (
        "follow dislocations through a trajectory",
        "track glide.dump -o tracks.csv",
    ),
    "map": (
        "draw a core or a network with matplotlib",
        "map dipole.dump.gz -o core.png",
        "map screw.dump -p 'G Minus.ZZ' --style contour --arrows -o core.pdf",
        "map indent.dump --segment 12 --along 0.3 -o cut.png",
    ),
    "render": (
        "render a core or a network with OVITO, or save it as a scene",
        "render dipole.dump.gz -o core.png",
        "render run.dump -p 'G Minus.XZ' -o glide.mp4",
        "render indent.dump --color-lines system -o systems.png",
        "render indent.dump -p 'Plastic Strain' -o traces.png",
        "render dipole.dump.gz -o core.ovito",
    ),
    "demo": ("analyse and draw the copper dislocation that ships with the package", "demo"),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working as soon as a like flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )
        self._negative_number_matcher = re.compile(r"-\d")  # so that --frames -10: is a value

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ovito-dld: error: {message}. See {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="ovito-dld",
        description="Discrete local deformation, Nye-like tensors and Burgers vectors.",
        epilog=_examples([about[1] for about in _COMMANDS.values()]),
    )
    parser.add_argument("--version", action="version", version=version("ovito_dld"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, *examples) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_examples(examples),
            usage="%(prog)s [options]"
            if name == "demo"
            else "%(prog)s INPUT [INPUT ...] [options]",
        )
        _ADD_OPTIONS[name](command)
        command.add_argument("-q", "--quiet", action="store_true", help="no progress, no summary")
        if name != "demo":
            _add_input(command)
            _add_parameters(command)
    return parser


def _examples(lines: list[str]) -> str:
    return "examples:\n" + "\n".join(f"  ovito-dld {line}" for line in lines)


def _add_compute(parser: argparse.ArgumentParser) -> None:
    _add_output(
        parser,
        ".dump, .xyz or .csv (each also with .gz), .npy or .npz; with a *, one file per frame",
    )
    _add_properties(parser, "write only these, beside identifiers, types and positions")
    parser.add_argument(
        "--cores", action="store_true", help="add each atom's dislocation, vector and density"
    )
    parser.add_argument("--table", choices=TABLES, help="write this table instead of the atoms")
    _add_frames(parser, "all")
    _add_workers(parser)


def _add_cores(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print a JSON list, an entry per frame")
    parser.add_argument(
        "-o", "--output", metavar="FILE",
        help="also write the lines, as .vtk or OVITO's .ca, or with --voxel-size the Nye tensor "
        "as .vti; with a *, one file per frame",
    )  # fmt: skip
    parser.add_argument(
        "--histogram", metavar="FILE", help="draw the sizes of the loops, as .png, .pdf or .svg"
    )
    _add_frames(parser, "the last")
    _add_workers(parser)


def _add_slip(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, ".png, .pdf or .svg; or .csv, with a row per frame and a column per system")
    _add_frames(parser, "all")
    _add_workers(parser)


def _add_track(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, ".csv: a row for each line in each frame, with its unwrapped position")
    parser.add_argument(
        "--max-jump", type=float, default=math.inf, metavar="X",
        help="a line farther than this from where it is expected starts a new track",
    )  # fmt: skip
    _add_frames(parser, "all")
    _add_workers(parser)


def _add_map(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, ".png, .pdf or .svg")
    _add_properties(parser, "a panel for each; default: the strongest components of G Minus")
    parser.add_argument("--style", choices=("atoms", "contour"), default="atoms")
    parser.add_argument("--scale-d111", action="store_true", help="make the values pure numbers")
    parser.add_argument("--arrows", action="store_true", help="add differential displacements")
    parser.add_argument("--segment", type=int, metavar="N", help="cut across this segment")
    parser.add_argument(
        "--along", type=float, default=0.5, metavar="X",
        help="where to cut it, from 0 at its start to 1 at its end; default: 0.5",
    )  # fmt: skip
    parser.add_argument("--frame", dest="frames", metavar="N", help="default: the last")
    _add_view(parser)


def _add_render(parser: argparse.ArgumentParser) -> None:
    _add_output(parser, ".png or .jpg; .mp4, .avi, .mov or .gif; or a .ovito scene")
    parser.add_argument(
        "-p", "--property", metavar="NAME", help="default: the strongest of G Minus"
    )
    parser.add_argument("--pixels", nargs=2, type=int, default=(1200, 800), metavar=("W", "H"))
    parser.add_argument("--fps", type=float, default=10, help="of a movie; default: 10")
    _add_frames(parser, "the last, or all for a movie")
    _add_view(parser)


def _add_demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", default="core.png", metavar="FILE", help="default: core.png"
    )


_ADD_OPTIONS = {
    "compute": _add_compute,
    "cores": _add_cores,
    "slip": _add_slip,
    "track": _add_track,
    "map": _add_map,
    "render": _add_render,
    "demo": _add_demo,
}


def _add_output(parser: argparse.ArgumentParser, formats: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help=formats)


def _add_properties(parser: argparse.ArgumentParser, about: str) -> None:
    parser.add_argument(
        "-p", "--property", "--properties", dest="properties", action="extend", nargs="+",
        default=[], metavar="NAME", help=f"such as 'G Minus' or 'G Minus.XZ': {about}",
    )  # fmt: skip


def _add_frames(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--frames", "--frame", metavar="A:B:STEP",
        help=f"one frame, or from A up to but without B, as in Python; default: {default}",
    )  # fmt: skip


def _add_workers(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("-j", "--jobs", type=int, default=1, metavar="N", help="local processes")
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a running Dask cluster")
    parser.add_argument(
        "--tile-size", type=int, metavar="N",
        help="cut frames into tiles of N atoms; 0: never; default: where that saves memory",
    )  # fmt: skip


def _add_view(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dislocation", type=int, metavar="N", help="its number in `cores`")
    parser.add_argument("--size", nargs=2, type=float, metavar=("W", "H"), help="in length units")
    parser.add_argument("--length-unit", metavar="UNIT", help="for the labels; default: Å")


def _add_input(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("input")
    group.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="files or a pattern with *, in any format that OVITO reads",
    )
    group.add_argument("--reference", metavar="FILE", help="a reference frame, block or unit cell")
    group.add_argument(
        "--columns", metavar="LIST",
        help="'Particle Type,Position.X,Position.Y,Position.Z' for a file that does not name its "
        "columns, or 'x=east,y=north,u=3,v=4' for a table",
    )  # fmt: skip
    group.add_argument(
        "--input-option", action="append", default=[], metavar="KEY=VALUE",
        help="a keyword of OVITO's import_file, such as atom_style=full",
    )  # fmt: skip
    add_input_arguments(parser)


def _add_parameters(parser: argparse.ArgumentParser) -> None:
    groups: dict[str, Any] = {}
    for entry in (*fields(Parameters), *fields(PipelineParameters), *fields(CoreParameters)):
        about, kind = entry.metadata, type(entry.default)
        if about["group"] not in groups:
            groups[about["group"]] = parser.add_argument_group(about["group"].lower())
        details: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        text = about["help"]
        if kind is bool and not entry.default:
            details = {"action": "store_true"}
        elif kind is not bool:
            metavar = {int: "N", float: "X", str: "TEXT"}[kind]
            details = {"type": kind, "choices": about.get("choices"), "metavar": metavar}
            text += f": {', '.join(about['choices'])}" if "choices" in about else ""
            text += f" (default: {entry.default})" if entry.default else ""
        flag = "--" + entry.name.replace("_", "-")
        groups[about["group"]].add_argument(flag, default=argparse.SUPPRESS, help=text, **details)
