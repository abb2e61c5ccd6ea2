"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from headsmith.cli import evaluate, models, skull, store, train, upkeep
from headsmith.cli.animate import animate
from headsmith.cli.doctor import doctor
from headsmith.cli.label import label
from headsmith.cli.options import (
    ConfigOption,
    DaskOption,
    DeviceOption,
    MethodOption,
    ModelOption,
    StoreOption,
    StrictOption,
    WorkersOption,
)
from headsmith.cli.scans import dataset, register
from headsmith.cli.settings import show_settings
from headsmith.cli.skin import skin
from headsmith.cli.synth import synth

app = typer.Typer(
    help="Photos and scans in; rigged, textured 3D heads out.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.add_typer(models.app, name="models")
store.app.command()(upkeep.gc)
store.app.command()(upkeep.forget)
app.add_typer(store.app, name="store")
app.add_typer(train.app, name="train")
app.add_typer(evaluate.app, name="evaluate")
app.add_typer(skull.app, name="skull")


class Faces(StrEnum):
    largest = "largest"
    all = "all"


class Detail(StrEnum):
    coarse = "coarse"
    wrinkles = "wrinkles"
    pores = "pores"


class Start(StrEnum):
    mean = "mean"
    deca = "deca"


class Folds(StrEnum):
    auto = "auto"
    shading = "shading"
    deca = "deca"


OutOption = Annotated[
    str, typer.Option(metavar="DIR", help="Where the heads go: a folder or an s3:// URL.")
]
DetailOption = Annotated[
    Detail | None, typer.Option(help="How fine the skin's geometry is.  [default: pores]")
]
MapSizeOption = Annotated[
    int | None,
    typer.Option(
        metavar="PX",
        min=256,
        max=8192,
        help="Side of displacement.exr and normal.png.  [default: 4096]",
    ),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"headsmith {version('headsmith')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Holds the options that come before a command."""


@app.command()
def photos(
    source: Annotated[
        str, typer.Argument(metavar="SRC", help="A photo, a folder, or an s3:// or https:// URL.")
    ],
    out: OutOption,
    faces: Annotated[
        Faces | None, typer.Option(help="Which of a photo's faces to use.  [default: largest]")
    ] = None,
    by_person: Annotated[
        bool | None,
        typer.Option("--by-person/--by-photo", help="One head from each subfolder's photos."),
    ] = None,
    method: MethodOption = None,
    start: Annotated[
        Start | None, typer.Option(help="Where the optimiser starts.  [default: mean]")
    ] = None,
    detail: DetailOption = None,
    folds: Annotated[
        Folds | None,
        typer.Option(help="The layer under the pores.  [default: deca with that method]"),
    ] = None,
    map_size: MapSizeOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
    strict: StrictOption = None,
) -> None:
    """Make heads from photos."""
    flags = {"detail": detail, "store": store, "workers": workers, "dask": dask, "device": device}
    _run(
        source,
        out,
        config,
        map_size,
        faces=faces,
        by_person=by_person,
        method=method,
        start=start,
        folds=folds,
        model=model,
        strict=strict,
        **flags,
    )


@app.command()
def demo(
    out: OutOption = "out",
    method: MethodOption = None,
    detail: DetailOption = None,
    map_size: MapSizeOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
    strict: StrictOption = None,
) -> None:
    """Make heads from two public-domain portraits."""
    flags = {"detail": detail, "store": store, "workers": workers, "dask": dask, "device": device}
    _run(None, out, config, map_size, method=method, model=model, strict=strict, **flags)


app.command()(register)
app.command()(dataset)
app.command()(animate)
app.command()(skin)
app.command()(synth)
app.command()(label)
app.command()(doctor)
app.command("settings")(show_settings)


def _run(
    source: str | None, out: str, config: str | None, map_size: int | None, **flags: Any
) -> None:
    from headsmith.cli.terminal import Terminal

    with Terminal() as terminal:
        from headsmith.cli.summary import exit_status, summary_lines
        from headsmith.schemas.loading import load_settings

        plain = {name: str(flag) if isinstance(flag, str) else flag for name, flag in flags.items()}
        settings = load_settings(config, maps={"size": map_size} if map_size else None, **plain)

        from headsmith.flows.launch import make_heads
        from headsmith.formats.samples import sample_folder

        with terminal.progress() as progress:
            summary = make_heads(
                sample_folder() if source is None else source, out, settings, progress
            )
        terminal.say(*summary_lines(summary, terminal.elapsed_s))
        if any(result.status == "failed" for result in summary.results):
            terminal.keep_log()
    raise typer.Exit(exit_status(summary, strict=settings.strict))


def main() -> None:
    app(prog_name="headsmith")
