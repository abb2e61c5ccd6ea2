"""`headsmith evaluate`."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.options import OutOption
from headsmith.cli.paths import check_out, is_photos_output
from headsmith.cli.terminal import Terminal
from headsmith.cli.words import counted, first_few

if TYPE_CHECKING:
    from headsmith.schemas.evaluation import LandmarkReport, ShapeReport
    from headsmith.store.locations import Location


StrictOption = Annotated[bool, typer.Option("--strict", help="Exit with 1 if any is set aside.")]


def shape(
    predictions: Annotated[
        str,
        typer.Argument(
            metavar="PREDICTIONS", help="The output of `photos`, a head's folder, or meshes."
        ),
    ],
    scans: Annotated[
        str,
        typer.Argument(metavar="SCANS", help="A scan, a folder with one a person, or NoW's data."),
    ],
    out: OutOption = "evaluation",
    marks: Annotated[
        str | None,
        typer.Option(
            "--landmarks",
            metavar="PATH",
            help="The scans' landmarks.  [default: beside each, or detected]",
        ),
    ] = None,
    mm_per_unit: Annotated[
        float | None,
        typer.Option(metavar="X", help="The scans' unit.  [default: told by the face's size]"),
    ] = None,
    metrical: Annotated[bool, typer.Option("--metrical", help="Align without scaling.")] = False,
    strict: StrictOption = False,
) -> None:
    """Scan-to-mesh error by the NoW benchmark's protocol, beside the mean head's."""

    if mm_per_unit is not None and not 0 < mm_per_unit < float("inf"):
        raise typer.BadParameter("It must be above 0.", param_hint="--mm-per-unit")
    with _evaluation(out, predictions, scans, marks) as (terminal, folder):
        from headsmith.store.locations import Location

        given = Location.parse(marks) if marks else None

        from headsmith.models.evaluation.shape import evaluate_shapes
        from headsmith.reports.cumulative import cumulative_plot

        with terminal.progress() as progress:
            report = evaluate_shapes(
                Location.parse(predictions),
                Location.parse(scans),
                given,
                mm_per_unit,
                metrical,
                progress,
            )
        terminal.say(*_shape_lines(report), *_set_aside_lines(report.set_aside), *report.notes)
        if report.results:
            plot = cumulative_plot(report.curves, "Scan-to-mesh distance (mm)", "Scan vertices")
            terminal.say(_written(folder, "shape", report.model_dump_json(indent=1), plot))
        elif is_photos_output(scans):
            terminal.say("Give the heads first, and the scans second.")
    raise typer.Exit(not report.results or (strict and bool(report.set_aside)))


def export(
    heads: Annotated[str, typer.Argument(metavar="HEADS", help="The output of `photos`.")],
    out: OutOption,
    strict: StrictOption = False,
) -> None:
    """Write heads in the layout of a submission to the NoW benchmark."""

    with _evaluation(out, heads) as (terminal, folder):
        from headsmith.models.evaluation.submission import write_submission
        from headsmith.store.locations import Location

        done = write_submission(Location.parse(heads), folder)
        terminal.say(
            f"Wrote the mesh and landmarks of {counted(len(done.written), 'photo')} to {folder}, "
            "in millimetres.",
            *_set_aside_lines(done.set_aside),
            *done.notes,
        )
    raise typer.Exit(not done.written or (strict and bool(done.set_aside)))


def landmarks(
    predictions: Annotated[
        str,
        typer.Argument(
            metavar="PREDICTIONS", help="The output of `photos`, or files of 68 points."
        ),
    ],
    labels: Annotated[
        str, typer.Argument(metavar="LABELS", help="Point files, COCO keypoints or shards.")
    ],
    out: OutOption = "evaluation",
    points: Annotated[
        str | None,
        typer.Option(
            metavar="PAIRS",
            help="For labels of another scheme: iBUG's numbers and theirs, like 36=18,45=27.",
        ),
    ] = None,
    strict: StrictOption = False,
) -> None:
    """Landmark error against labels, beside the mean face's."""

    pairs = None if points is None else _pairs(points)
    with _evaluation(out, predictions, labels) as (terminal, folder):
        from headsmith.models.evaluation.landmarks import evaluate_landmarks
        from headsmith.reports.cumulative import cumulative_plot
        from headsmith.store.locations import Location

        report = evaluate_landmarks(Location.parse(predictions), Location.parse(labels), pairs)
        terminal.say(*_landmark_lines(report), *_set_aside_lines(report.set_aside))
        if report.results:
            plot = cumulative_plot(report.curves, "NME (% of the outer eye distance)", "Faces")
            terminal.say(_written(folder, "landmarks", report.model_dump_json(indent=1), plot))
    raise typer.Exit(not report.results or (strict and bool(report.set_aside)))


def normals(
    predictions: Annotated[
        str,
        typer.Argument(metavar="PREDICTIONS", help="Files KEY.normals.png, as `label` writes."),
    ],
    labels: Annotated[
        str, typer.Argument(metavar="LABELS", help="The output of `synth`, or the same files.")
    ],
    out: OutOption = "evaluation",
    strict: StrictOption = False,
) -> None:
    """Angular error of normal maps, beside that of normals which face the camera."""

    with _evaluation(out, predictions, labels) as (terminal, folder):
        from headsmith.models.evaluation.normals import SHARES_DEG, evaluate_normals
        from headsmith.reports.cumulative import cumulative_plot
        from headsmith.store.locations import Location

        report = evaluate_normals(Location.parse(predictions), Location.parse(labels))
        rows = {
            name: (own.mean, own.median, *report.percent_within[name].values())
            for name, own in report.angle_deg.items()
        }
        terminal.say(
            f"Angular error in degrees. Pictures: {len(report.results)}. "
            f"Face pixels with a prediction: {report.coverage_percent:.1f}%."
            if report.results
            else "No picture could be scored.",
            *_table(("mean", "median", *(f"% < {limit:g}" for limit in SHARES_DEG)), rows),
            *_set_aside_lines(report.set_aside),
        )
        if report.results:
            plot = cumulative_plot(report.curves, "Angle (degrees)", "Face pixels")
            terminal.say(_written(folder, "normals", report.model_dump_json(indent=1), plot))
    raise typer.Exit(not report.results or (strict and bool(report.set_aside)))


def _pairs(text: str) -> dict[int, int]:
    pairs = [re.fullmatch(r"\s*(\d{1,2})\s*=\s*(\d{1,6})\s*", pair) for pair in text.split(",")]
    numbers = {int(pair[1]): int(pair[2]) for pair in pairs if pair}
    if len(numbers) < len(pairs) or max(numbers) > 67:
        problem = "It takes pairs like 36=18,45=27, with iBUG's numbers from 0 to 67, each once."
        raise typer.BadParameter(problem, param_hint="--points")
    return numbers


@contextmanager
def _evaluation(out: str, *inputs: str | None) -> Iterator[tuple[Terminal, "Location"]]:
    with Terminal() as terminal:
        from headsmith.store.locations import Location

        for path in inputs:
            terminal.reads(path)
        check_out(out)
        yield terminal, Location.parse(out)


def _written(folder: "Location", stem: str, figures: str, plot: bytes) -> str:
    (folder / f"{stem}.json").write(figures.encode())
    (folder / f"{stem}.png").write(plot)
    return f"{stem}.json and the cumulative plot, {stem}.png, are in {folder}"


def _table(heads: Sequence[str], rows: Mapping[str, Sequence[float | None]]) -> Iterator[str]:
    cells = {
        name: ["-" if value is None else f"{value:.2f}" for value in row]
        for name, row in rows.items()
    }
    for name, row in {"": heads, **cells}.items() if rows else ():
        yield f"{name:<24}" + "".join(f"{cell:>11}" for cell in row)


def _shape_lines(report: "ShapeReport") -> Iterator[str]:
    count, scans = len(report.results), len({result.scan for result in report.results})
    scaled = "without" if report.metrical else "with"
    yield (
        f"Scan-to-mesh distance in mm, aligned {scaled} scale. Meshes: {count}. Scans: {scans}."
        if count
        else "No mesh could be scored."
    )
    rows = report.distance_mm | report.challenges
    yield from _table(
        ("median", "mean", "deviation"),
        {name: (each.median, each.mean, each.deviation) for name, each in rows.items()},
    )
    if found := {each.scan for each in report.results if each.scan_landmarks == "detected"}:
        yield f"The landmarks of {len(found)} of the scans were detected, as they come with none."


def _landmark_lines(report: "LandmarkReport") -> Iterator[str]:
    count = len(report.results)
    yield f"Landmark error in percent. Faces: {count}." if count else "No face could be scored."
    yield from _table(
        ("NME", "median", "failures", "eyelids", "opening"),
        {
            name: (e.nme.mean, e.nme.median, e.failure_rate, e.eyelid_error, e.eye_opening_error)
            for name, e in report.errors.items()
        },
    )


def _set_aside_lines(set_aside: Mapping[str, str]) -> Iterator[str]:

    if set_aside:
        yield f"Set aside, and in no figure: {len(set_aside)}."
    yield from first_few([f"  {name}: {reason}" for name, reason in set_aside.items()])
