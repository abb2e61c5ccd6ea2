"""`headsmith animate`: a head in another expression, or in many over time."""

from typing import Annotated, Any

import typer

from headsmith.cli.options import ConfigOption, DeviceOption, MethodOption, OutOption, StoreOption
from headsmith.cli.terminal import session
from headsmith.errors import UsageError

MAX_WRITTEN_FRAMES = 2000
"""They take about 5 MB each."""


def animate(
    head: Annotated[
        str,
        typer.Argument(
            metavar="HEAD", help="A head's folder from `photos`, or a person's from `dataset`."
        ),
    ],
    out: OutOption,
    weights: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=X,...|FILE",
            help="ARKit weights from 0 to 1, like mouthSmile=0.6,jawOpen=0.2, or a JSON file.",
        ),
    ] = None,
    csv: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Weights over time: up to 10 minutes and 36,000 rows."),
    ] = None,
    photo: Annotated[
        str | None, typer.Option(metavar="FILE", help="Anyone's photo, whose expression is taken.")
    ] = None,
    method: MethodOption = None,
    fps: Annotated[
        float | None,
        typer.Option(metavar="X", help="The rate of rows without times.  [default: 30]"),
    ] = None,
    frames: Annotated[
        int,
        typer.Option(
            metavar="N",
            min=0,
            max=MAX_WRITTEN_FRAMES,
            help="How many evenly spaced frames of a clip get a mesh and maps.",
        ),
    ] = 10,
    frame_size: Annotated[
        int, typer.Option(metavar="PX", min=64, max=8192, help="Largest side of those maps.")
    ] = 1024,
    strength: Annotated[
        float | None,
        typer.Option(metavar="X", help="A factor on the tension; 0 for no wrinkles.  [default: 1]"),
    ] = None,
    bias: Annotated[
        float | None, typer.Option(metavar="X", help="Added to the tension.  [default: 0]")
    ] = None,
    model_files: Annotated[
        str | None,
        typer.Option(
            "--model",
            metavar="DIR",
            help="The head's model, if neither this machine nor the store has it.",
        ),
    ] = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Give a head an expression: by weights, over time, or from a photo."""

    tension = {"tension": {"strength": strength, "bias": bias}}
    flags = {"model": model_files, "method": method, "store": store, "device": device}
    with session(config, out, wrinkle_maps=tension, **flags) as (terminal, settings):
        if sum(bool(given) for given in (weights, csv, photo)) != 1:
            raise UsageError("Give the expression by one of --weights, --csv and --photo.")
        if fps is not None and not 0 < fps <= 1000:
            raise UsageError(f"--fps must be above 0 and at most 1000, not {fps:g}.")
        terminal.reads(head, "head")

        from headsmith.flows.animate import animate_head
        from headsmith.store.locations import Location

        folder = Location.parse(out)
        record = animate_head(
            Location.parse(head),
            folder,
            settings,
            weights=weights or (),
            table=csv or None,
            photo=photo or None,
            fps=fps,
            frames=frames,
            frame_size=frame_size,
        )
        terminal.say(
            _in_words(record),
            *record["notes"],
            f"posed.obj, its maps, posed.glb, animation.glb and preview.gif are in {folder}",
        )


def _in_words(record: dict[str, Any]) -> str:
    posed = record["posed"]
    if record["frame_count"] > 1:
        return (
            f"{record['frame_count']:,} frames over {record['duration_s']:.2f} s. "
            f"The strongest, at {posed['time_s']:.2f} s, is the posed head; "
            f"frames/ has {len(record['frames'])} with a mesh and maps."
        )
    largest = sorted(posed["expression"].items(), key=lambda item: -item[1])
    listed = ", ".join(f"{name} {weight:.2f}" for name, weight in largest[:4])
    more = f" and {len(largest) - 4} more" if len(largest) > 4 else ""
    return f"The expression is {listed or 'neutral'}{more}."
