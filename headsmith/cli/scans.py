"""`headsmith register` and `headsmith dataset`."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.options import (
    ConfigOption,
    DaskOption,
    DeviceOption,
    ModelOption,
    OutOption,
    StoreOption,
    StrictOption,
    WorkersOption,
)
from headsmith.cli.summary import exit_status, outcome_lines
from headsmith.cli.terminal import session
from headsmith.cli.words import counted, duration, first_few

if TYPE_CHECKING:
    from headsmith.schemas.dataset import DatasetManifest, DatasetSummary, ScanReport


def register(
    scan: Annotated[
        str, typer.Argument(metavar="SCAN", help="An OBJ, PLY, STL, glTF or XYZ file, or its URL.")
    ],
    out: OutOption,
    landmarks: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Your own points, in the scan's frame.  [default: detected]"
        ),
    ] = None,
    root: Annotated[
        str | None,
        typer.Option(
            metavar="DIR",
            help="Materials and textures are read only inside it.  [default: the scan's folder]",
        ),
    ] = None,
    model: ModelOption = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Put one scan onto the head model's topology, and bake its maps."""

    with session(config, out, model=model, store=store, device=device) as (terminal, settings):
        terminal.reads(scan, "scan")
        terminal.reads(landmarks)

        from headsmith.flows.register import register_file

        with terminal.progress() as progress:
            report = register_file(scan, out, landmarks, root, settings, progress)
        terminal.say(*_scan_lines(report, terminal.elapsed_s))


def dataset(
    source: Annotated[
        str, typer.Argument(metavar="SRC", help="A folder or s3:// URL of PERSON/EXPRESSION.ext.")
    ],
    out: OutOption,
    model: ModelOption = None,
    store: StoreOption = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
    strict: StrictOption = None,
) -> None:
    """Build the next version of a dataset from raw scans and CTs.

    Only what changed is computed, and an unchanged source makes no new version.
    """

    with session(
        config,
        out,
        model=model,
        store=store,
        workers=workers,
        dask=dask,
        device=device,
        strict=strict,
    ) as (terminal, settings):
        terminal.reads(source, "scan", "ct")

        from headsmith.flows.launch import build_dataset

        with terminal.progress() as progress:
            summary = build_dataset(source, out, settings, progress)
        terminal.say(*_dataset_lines(summary, terminal.elapsed_s))
        if summary.failed_people or any(result.status == "failed" for result in summary.results):
            terminal.keep_log()
    incomplete = settings.strict and bool(summary.failed_people)
    raise typer.Exit(1 if incomplete else exit_status(summary, strict=settings.strict))


def _scan_lines(report: "ScanReport", seconds: float) -> Iterator[str]:
    from headsmith.models.dataset.quality import remarks

    scan = report.measures
    yield (
        f"{'Taken from the store' if report.cached else 'Registered'} in {duration(seconds)}. "
        f"Scan to mesh: {scan.distance_median_mm:.2f} mm median, {scan.distance_p95_mm:.2f} mm at "
        f"the 95th percentile. {scan.face_valid_share:.0%} of the face is valid."
    )
    guessed = ", guessed from the head's size" if scan.unit == "estimated" else ""
    yield f"One unit of the scan is {scan.mm_per_unit:.4g} mm{guessed}."
    yield from remarks(scan, report.flags)
    if not scan.has_albedo:
        yield "The scan has no colour, so there is no albedo.png."
    yield f"registered.obj, registration.json, the maps and heat_map.jpg are in {report.out}"


def _dataset_lines(summary: "DatasetSummary", seconds: float) -> Iterator[str]:

    results = summary.results
    usable = sum(result.status == "ok" for result in results)
    yield from outcome_lines(
        f"{usable} of {counted(len(results), 'scan')} registered", results, seconds
    )
    yield from first_few([f"  {name}: {why}" for name, why in summary.failed_people.items()])
    if summary.poor_heads:
        yield f"{counted(len(summary.poor_heads), 'scan')} flagged as damaged or poorly fitted."
    if warned := summary.warned_scans:
        yield f"{counted(warned, 'scan')} with a warning, such as a missing texture."
    if summary.cts:
        poor = sum(not row.quality_ok for row in summary.cts)
        yield f"{counted(len(summary.cts), 'CT')} among them, {poor} flagged as poorly fitted."
    if summary.manifest:
        yield from _people_lines(summary)
        yield _version_line(summary.manifest, summary.is_new)
    else:
        yield "No scan was usable, so no version was published."
    yield from first_few(summary.warnings)
    yield f"Report: {summary.out}/index.html"


def _people_lines(summary: "DatasetSummary") -> Iterator[str]:
    kinds = Counter(row.wrinkles for row in summary.people)
    yield (
        f"Wrinkle maps by person: {kinds['measured']} measured, {kinds['grafted']} grafted, "
        f"{kinds['none']} without."
    )
    if raw := sum(row.wrinkles == "measured" and not row.cleaned for row in summary.people):
        yield f"{raw} with no cleaned neutral: only the coarse and valid masks were applied."


def _version_line(manifest: "DatasetManifest", is_new: bool) -> str:
    if not is_new:
        return f"Nothing changed: version {manifest.version} stands."
    changes = Counter(each.change for each in manifest.changes if each.subject == "scan")
    scans = ", ".join(f"{count} {change}" for change, count in sorted(changes.items()))
    people = ", ".join(f"{count} {split}" for split, count in manifest.people.items())
    return f"Published version {manifest.version}. Scans: {scans or 'the same'}. People: {people}."
