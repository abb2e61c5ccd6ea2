"""`headsmith photos` and `headsmith demo`."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from headsmith.cli.options import (
    ConfigOption,
    DaskOption,
    DeviceOption,
    MethodOption,
    ModelOption,
    OutOption,
    StoreOption,
    StrictOption,
    WorkersOption,
)
from headsmith.cli.paths import check_not_swapped
from headsmith.cli.summary import exit_status, summary_lines
from headsmith.cli.terminal import session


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
    """Make rigged heads from photos.

    Each becomes a folder under DIR/heads, and DIR/index.html shows them all. A second run computes
    only what is new.
    """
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
        detail=detail,
        store=store,
        workers=workers,
        dask=dask,
        device=device,
    )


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
    """Make heads from two public-domain portraits.

    Then open DIR/index.html. The first run needs a network, to fetch the face models.
    """
    flags = {"detail": detail, "store": store, "workers": workers, "dask": dask, "device": device}
    _run(None, out, config, map_size, method=method, model=model, strict=strict, **flags)


def _run(
    source: str | None, out: str, config: str | None, map_size: int | None, **flags: Any
) -> None:

    with session(config, out, maps={"size": map_size}, **flags) as (terminal, settings):
        terminal.reads(source, "photo")
        if source is not None:
            check_not_swapped(source, out)

        from headsmith.flows.launch import make_heads
        from headsmith.formats.samples import sample_folder

        with terminal.progress() as progress:
            summary = make_heads(
                sample_folder() if source is None else source, out, settings, progress
            )
        terminal.say(*summary_lines(summary, terminal.elapsed_s))
        if any(result.status == "failed" for result in summary.results):
            terminal.keep_log()
        elif exit_status(summary, strict=False):
            terminal.advise()
    raise typer.Exit(exit_status(summary, strict=settings.strict))
