"""`headsmith skull extract`, `register` and `template`: the commands that read a CT."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.importing import offer
from headsmith.cli.options import (
    ConfigOption,
    DeviceOption,
    ModelOption,
    OutOption,
    PromoteOption,
    StoreOption,
)
from headsmith.cli.terminal import session
from headsmith.cli.words import duration

if TYPE_CHECKING:
    from headsmith.schemas.ct import ScanAlignment, SkullSummary

OTHER_FACE_MM = 1.5
"""A scan that lies further from the CT's skin, in the median, earns a warning."""

CtArgument = Annotated[
    str, typer.Argument(metavar="CT", help="A folder of DICOM files, or a NIfTI file.")
]
SeriesOption = Annotated[
    int | None,
    typer.Option(metavar="NUMBER", min=0, help="Which DICOM series, if there are several."),
]
LandmarksOption = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Your own named points on the bone.  [default: found]"),
]


def extract(
    ct: CtArgument,
    out: OutOption,
    series: SeriesOption = None,
    store: StoreOption = None,
    config: ConfigOption = None,
) -> None:
    """Take skin, cranium and mandible from a CT, as meshes in the volume's frame."""

    with session(config, out, store=store) as (terminal, settings):
        terminal.reads(ct, "ct")

        from headsmith.flows.cts import CtRun

        with terminal.progress() as progress:
            found = CtRun(ct, series, settings, progress).extract(out)
        files = ", ".join(f"{name}.obj" for name in found.parts)
        terminal.say(
            f"Extracted in {duration(terminal.elapsed_s)}.",
            *_sentences(found.warnings),
            f"{files} and extraction.jpg are in {out}",
        )


def register(
    ct: CtArgument,
    out: OutOption,
    landmarks: LandmarksOption = None,
    scan: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A scan of the same face, to align to the CT's skin."),
    ] = None,
    series: SeriesOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Extract a CT, and put its face and skull onto the head model's topology."""

    with session(config, out, model=model, store=store, device=device) as (terminal, settings):
        terminal.reads(ct, "ct")
        terminal.reads(landmarks)
        terminal.reads(scan)

        from headsmith.flows.cts import CtRun

        with terminal.progress() as progress:
            found = CtRun(ct, series, settings, progress).register(out, landmarks, scan)
        terminal.say(
            f"Registered in {duration(terminal.elapsed_s)}.",
            *_registration_lines(*found),
            f"skull.obj, registered.obj, skull.json and skull.jpg are in {out}",
        )


def template(
    ct: CtArgument,
    landmarks: LandmarksOption = None,
    promote: PromoteOption = False,
    series: SeriesOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Make a version of the head model whose skull is a finer one, from your CT."""

    with session(config, model=model, store=store, device=device) as (terminal, settings):
        terminal.reads(ct, "ct")
        terminal.reads(landmarks)

        from headsmith.flows.cts import CtRun
        from headsmith.store.registry import Registry

        with terminal.progress() as progress:
            run = CtRun(ct, series, settings, progress)
            number = run.template(landmarks).version
        registry = Registry(run.store)
        terminal.say(
            f"Head version {number} has the CT's skull. Share it only as you may share the CT.",
            f"template.png and the model card are in {registry.folder('head', number)}",
            offer(registry, number, promote),
        )


def _registration_lines(skull: "SkullSummary", scan: "ScanAlignment | None") -> Iterator[str]:
    yield f"Face: {skull.face_mm.median:.2f} mm from the skin (median)."
    for name, fit in skull.bones.items():
        yield (
            f"{name.capitalize()}: {fit.to_bone_mm.median:.2f} mm from the bone. "
            f"{fit.matched_share:.0%} of it lies on the bone, and the rest is an estimate."
        )
    yield from _sentences(skull.warnings)
    if scan:
        yield f"scan.obj: {scan.distance_mm.median:.2f} mm from the skin, over the face."
        if scan.distance_mm.median > OTHER_FACE_MM:
            yield "That is far: check that the scan shows the same person, with a neutral face."


def _sentences(warnings: list[str]) -> list[str]:
    return [f"{warning[0].upper()}{warning[1:]}." for warning in warnings]
