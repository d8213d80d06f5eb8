"""What each command does."""

import json
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

from ovito.pipeline import Pipeline

from ovito_dld.analysis.correspondence import SELF_COMPARISON
from ovito_dld.batch.export import Export
from ovito_dld.batch.job import Job, collected_notes
from ovito_dld.batch.records import core_record
from ovito_dld.batch.run import Resources, Run
from ovito_dld.batch.worker import Result
from ovito_dld.cli import line_files
from ovito_dld.cli.arguments import CORE_TABLES
from ovito_dld.cli.inputs import frames_of, job_of, require_new
from ovito_dld.cli.listing import listing, slip_listing, track_listing
from ovito_dld.cli.progress import Progress
from ovito_dld.cli.slip_curves import shears_by_system, write_slip
from ovito_dld.cli.tracks import tracked, velocities, write_tracks
from ovito_dld.errors import DLDError
from ovito_dld.ovito_tools.outputs import find_outputs
from ovito_dld.ovito_tools.trajectory import frame_count
from ovito_dld.pictures.maps import FORMATS, core_map
from ovito_dld.pictures.scenes import IMAGES, MOVIES, SCENES
from ovito_dld.pictures.views import core_view
from ovito_dld.runtime.files import require_writable

_ONE_CA_FILE = (
    "All frames go into one .ca file, of which OVITO shows only the first. "
    "Put a * in its name for a file per frame, which OVITO opens as a trajectory."
)


def compute(options: Namespace) -> None:
    table = options.table
    optional = {"disregistry": "output_disregistry", "arrows": "output_arrows"}
    needed = {optional[table]: True} if table in optional else {}
    needed |= _for_plastic([*options.properties, "Plastic Strain" * (table == "slip")])
    job = job_of(options, options.cores or table in CORE_TABLES, **needed)
    export = Export(
        str(Path(options.output).absolute()), options.properties, table and f"dld-{table}"
    )
    with Progress(options.quiet) as progress, ExitStack() as stack:
        for name, output in optional.items():
            if job.settings.get(output) and table != name:
                progress.warn(
                    [f"--{output.replace('_', '-')} makes a table. Write it with --table {name}."]
                )
        run = _begun(job, options, progress, stack)
        frames = frames_of(options.frames, job, run.survey.frames, every=True)
        require_new(map(export.path_of, frames), job)
        left = export.begin(job, frames)
        if len(left) < len(frames):
            progress.say(f"Resuming: {len(frames) - len(left)} of {len(frames)} frames are done.")
        try:
            for result in _results(run, export, left, progress):
                if result["frame"] == frames[-1]:
                    progress.say(f"Frame {result['frame']}: {result['summary']}")
            export.finish(frames)
        finally:
            export.abandon()
        progress.say(f"Wrote {len(frames)} frame{'s' * (len(frames) > 1)} to {options.output}")


def cores(options: Namespace) -> None:
    job, gridded = job_of(options, cores=True), (options.output or "").lower().endswith(".vti")
    if gridded and not getattr(options, "voxel_size", 0):
        raise DLDError("A .vti file holds the Nye tensor on a grid. Give its --voxel-size.")
    if options.histogram:
        from ovito_dld.pictures import charts  # matplotlib is an extra

        require_writable(options.histogram, FORMATS)
        require_new([Path(options.histogram)], job)
    with Progress(options.quiet) as progress, ExitStack() as stack:
        run = _begun(job, options, progress, stack, gridded)
        frames = frames_of(options.frames, job, run.survey.frames, every=False)
        paths = _line_paths(options.output, frames, progress) if options.output else {}
        require_new(paths.values(), job)
        records = _records(run, frames, progress)
        if paths:
            line_files.write_lines(paths, records)
            progress.say(f"Wrote {options.output}")
        if options.histogram:
            charts.loop_histogram(options.histogram, [record["loops"] for record in records])
            progress.say(f"Wrote {options.histogram}")
    for record in records:
        del record["lines"]
    if options.json:
        print(json.dumps(records, indent=1))
    else:
        print(progress.without_notes("\n\n".join(map(listing, records))))


def slip(options: Namespace) -> None:
    job, drawn = (
        job_of(options, cores=False, output_plastic=True),
        options.output[-4:].lower() != ".csv",
    )
    require_writable(options.output, (*FORMATS, ".csv"))
    require_new([Path(options.output)], job)
    if drawn:
        from ovito_dld.pictures import charts  # matplotlib is an extra
    with Progress(options.quiet) as progress, ExitStack() as stack:
        run = _begun(job, options, progress, stack)
        frames = frames_of(options.frames, job, run.survey.frames, every=True)
        records = _records(run, frames, progress)
        shears = shears_by_system(records)
        if drawn:
            charts.slip_chart(
                options.output, frames, shears, job.settings.get("use_frame_offset", False)
            )
        else:
            write_slip(options.output, records, shears)
        progress.say(f"Wrote {options.output}")
    print(f"Frame {frames[-1]}: {slip_listing(records[-1])}")


def track(options: Namespace) -> None:
    job = job_of(options, cores=True)
    require_writable(options.output, (".csv",))
    require_new([Path(options.output)], job)
    if not options.max_jump > 0:
        raise DLDError(f"--max-jump cannot be {options.max_jump}. Give a length above 0.")
    with Progress(options.quiet) as progress, ExitStack() as stack:
        run = _begun(job, options, progress, stack)
        frames = frames_of(options.frames, job, run.survey.frames, every=True)
        rows, notes = tracked(_records(run, frames, progress), options.max_jump)
        progress.warn(notes)
        write_tracks(options.output, rows)
        progress.say(f"Wrote {options.output}")
    print(track_listing(*velocities(rows)))


def draw_map(options: Namespace) -> None:
    needed = _for_plastic(options.properties) | ({"output_arrows": True} if options.arrows else {})
    job = job_of(options, cores=False, **needed)
    require_writable(options.output, FORMATS)
    require_new([Path(options.output)], job)
    with Progress(options.quiet) as progress:
        pipeline = _opened(job, progress)
        frame = _only(frames_of(options.frames, job, frame_count(pipeline), every=False))
        with collected_notes() as notes:
            data = pipeline.compute(frame)
            progress.step("Drawing")
            core_map(
                data, options.output, options.properties, dislocation=options.dislocation,
                style=options.style, scale_d111=options.scale_d111, arrows=options.arrows,
                size=options.size, length_unit=options.length_unit,
                segment=options.segment, along=options.along,
            )  # fmt: skip
        progress.warn(notes)
        progress.say(f"Frame {frame}: {find_outputs(data).attribute('summary')}")
        progress.say(f"Wrote {options.output}")


def render(options: Namespace) -> None:
    job = job_of(options, cores=False, **_for_plastic([options.property or ""]))
    kind = Path(options.output).suffix.lower()
    require_writable(options.output, IMAGES + MOVIES + SCENES)
    require_new([Path(options.output)], job)
    with Progress(options.quiet) as progress:
        pipeline = _opened(job, progress, watched=kind not in SCENES)
        frames = frames_of(options.frames, job, frame_count(pipeline), every=kind in MOVIES)
        with collected_notes() as notes:
            view = core_view(
                pipeline, options.property, frame=frames[-1] if kind in MOVIES else _only(frames),
                dislocation=options.dislocation, size=options.size, length_unit=options.length_unit,
            )  # fmt: skip
            if kind in SCENES:
                view.save(options.output)
            else:

                def count(frame: int, data: object) -> None:
                    progress.frames(frames.index(frame) if frame in frames else 0, len(frames))

                view.pipeline.modifiers.append(count)
                view.render(options.output, options.pixels, frames, options.fps)
        progress.warn(notes)
        progress.say(f"Wrote {options.output}")


def demo(options: Namespace) -> None:
    sample = str(files("ovito_dld") / "samples" / "cu_edge.dump.gz")
    require_writable(options.output, FORMATS)
    with Progress(options.quiet) as progress:
        progress.say(f"Analysing {sample}")
        data = _opened(Job([sample], None, {}, {}, {}), progress).compute(1)
        core_map(data, options.output, ["G Minus.XZ", "G Minus.ZZ"])
        progress.clear()
        print(listing(core_record(data, 1)), flush=True)
        progress.say(f"Wrote {options.output}")


COMMANDS = {
    "compute": compute,
    "cores": cores,
    "slip": slip,
    "track": track,
    "map": draw_map,
    "render": render,
    "demo": demo,
}


def _for_plastic(properties: list[str]) -> dict[str, bool]:
    wanted = any(name.lower().startswith(("plastic strain", "f plastic")) for name in properties)
    return {"output_plastic": True} if wanted else {}


def _opened(job: Job, progress: Progress, watched: bool = True) -> Pipeline:
    with _opening(job, progress, gridded=False):
        return job.pipeline(progress.step if watched else None)


def _begun(
    job: Job, options: Namespace, progress: Progress, stack: ExitStack, gridded: bool = False
) -> Run:
    resources = Resources(options.jobs, options.scheduler, options.tile_size)
    with _opening(job, progress, gridded):
        return Run(job, resources, progress.step, lambda note: progress.warn([note]), stack)


@contextmanager
def _opening(job: Job, progress: Progress, gridded: bool) -> Iterator[None]:
    with collected_notes() as notes:
        yield
    if (job.core_settings or {}).get("voxel_size") and not gridded:
        notes.append("The voxel grid is not written. For that, run `cores` with -o grid.vti.")
    progress.warn(notes)


def _only(frames: range) -> int:
    if len(frames) > 1:
        raise DLDError("This output holds one frame. Give --frame one number, or render a movie.")
    return frames[0]


def _line_paths(output: str, frames: range, progress: Progress) -> dict[int, Path]:
    require_writable(output, line_files.FORMATS)
    path = Path(output)
    if len(frames) > 1 and "*" not in path.name:
        if path.suffix.lower() != ".ca":
            raise DLDError("A VTK file holds one frame. Put a * in its name.")
        progress.warn([_ONE_CA_FILE])
    return {frame: path.with_name(path.name.replace("*", str(frame))) for frame in frames}


def _records(run: Run, frames: range, progress: Progress) -> list[line_files.Record]:
    results = _results(run, None, frames, progress)
    return sorted((result["cores"] for result in results), key=lambda record: record["frame"])


def _results(
    run: Run, export: Export | None, frames: Sequence[int], progress: Progress
) -> Iterator[Result]:
    progress.frames(0, len(frames))
    for done, result in enumerate(run.results(export, frames), 1):
        # In a run over many frames, the reference is bound to be one of them.
        notes = [note for note in result["notes"] if note != SELF_COMPARISON or len(frames) == 1]
        progress.warn(notes, result["frame"])
        progress.frames(done, len(frames))
        yield result
