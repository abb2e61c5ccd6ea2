"""`headsmith label`."""

from typing import Annotated

import typer

from headsmith.cli.options import (
    ConfigOption,
    DeviceOption,
    OutOption,
    StoreOption,
    StrictOption,
)
from headsmith.cli.summary import outcome_lines
from headsmith.cli.terminal import session
from headsmith.cli.words import counted

CHOICE = "A version from `models ls`, or the folder that `train --out` wrote."


def label(
    source: Annotated[
        str, typer.Argument(metavar="SRC", help="A photo, a folder, a URL, or `synth`'s output.")
    ],
    out: OutOption,
    landmarks: Annotated[str | None, typer.Option(metavar="MODEL", help=CHOICE)] = None,
    normals: Annotated[str | None, typer.Option(metavar="MODEL", help=CHOICE)] = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
    strict: StrictOption = None,
) -> None:
    """Find landmarks and normals in photos.

    The networks were trained on synthetic faces alone.
    """

    models = {"landmarks": landmarks, "normals": normals}
    flags = {"store": store, "device": device, "strict": strict}
    with session(config, out, models=models, **flags) as (terminal, settings):
        terminal.reads(source, "photo")

        from headsmith.store.locations import Location
        from headsmith.tasks.labelling import Labeller

        labeller, folder = Labeller.of(settings), Location.parse(out)
        with terminal.progress() as progress:
            results = labeller.label_all(Location.parse(source), folder, progress)
        done = [result.status == "ok" for result in results]
        first = f"Labelled {sum(done)} of {counted(len(results), 'photo')}"
        terminal.say(*outcome_lines(first, results, terminal.elapsed_s))
        for kind in models:
            model = getattr(labeller, kind)
            absent = f"none, until `headsmith train {kind}` makes a network"
            terminal.say(f"{kind.capitalize()}: {f'by {model.name}' if model else absent}.")
        terminal.say(f"The files are in {folder}")
        if any(result.status == "failed" for result in results):
            terminal.keep_log()
    raise typer.Exit(not (all(done) if settings.strict else any(done)))
