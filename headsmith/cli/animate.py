"""`headsmith animate`: a head in another expression, or in many over time."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from headsmith.cli.options import ConfigOption, DeviceOption, MethodOption, StoreOption
from headsmith.errors import UsageError

if TYPE_CHECKING:
    from headsmith.schemas.settings import Settings
    from headsmith.schemas.tension import TensionSettings

MAX_WRITTEN_FRAMES = 2000
"""They take about 5 MB each."""


def animate(
    head: Annotated[
        str,
        typer.Argument(
            metavar="HEAD", help="A head's folder from `photos`, or a person's from `dataset`."
        ),
    ],
    out: Annotated[
        str, typer.Option(metavar="DIR", help="Where the files go: a folder or an s3:// URL.")
    ],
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
    from headsmith.cli.terminal import Terminal

    with Terminal() as terminal:
        from headsmith.schemas.loading import load_settings
        from headsmith.store.locations import Location
        from headsmith.tasks.animation import check_folders, photo_clip, write_animation

        if sum(given is not None for given in (weights or None, csv, photo)) != 1:
            raise UsageError("Give the expression by one of --weights, --csv and --photo.")
        if fps is not None and not 0 < fps <= 1000:
            raise UsageError(f"--fps must be above 0 and at most 1000, not {fps:g}.")
        tension = {"strength": strength, "bias": bias}
        settings = load_settings(
            config,
            model=model_files,
            method=method and str(method),
            store=store,
            device=device and str(device),
            wrinkle_maps={"tension": tension},
        )
        source, folder = Location.parse(head), Location.parse(out)
        check_folders(source, folder)

        from headsmith.formats.weights.reading import read_clip, typed_clip
        from headsmith.tasks.folder_models import model_of_folder

        model = model_of_folder(source, settings)
        if photo is not None:
            clip = photo_clip(model, Location.parse(photo), settings)
        elif weights and not _is_file(weights):
            clip = typed_clip(weights, model.expression_names)
        else:
            file = Location.parse(weights[0] if weights else csv or "")
            clip = read_clip(file, model.expression_names, fps)

        from headsmith.models.tension.folders import read_head

        rigged = read_head(model, source)
        blending = _overridden(rigged.tension_settings, settings)
        record = write_animation(rigged, clip, folder, blending, frames, frame_size)
        terminal.say(
            _in_words(record),
            *record["notes"],
            f"posed.obj, its maps, posed.glb, animation.glb and preview.gif are in {folder}",
        )


def _is_file(weights: list[str]) -> bool:
    text = weights[0].lower()
    is_path = "/" in text or "\\" in text or text.endswith((".json", ".csv", ".tsv", ".txt"))
    if is_path and len(weights) > 1:
        raise UsageError("--weights takes either one file, or names and numbers.")
    return is_path


def _overridden(own: "TensionSettings", settings: "Settings") -> "TensionSettings":
    """The settings with which the head's maps were made, but for those that the user gave."""
    return own.model_copy(update=settings.wrinkle_maps.tension.model_dump(exclude_unset=True))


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
