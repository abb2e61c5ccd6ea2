"""`headsmith synth`."""

from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.options import (
    ConfigOption,
    DaskOption,
    DeviceOption,
    ModelOption,
    OutOption,
    StoreOption,
    WorkersOption,
)
from headsmith.cli.terminal import session
from headsmith.cli.words import counted, duration, first_few

if TYPE_CHECKING:
    from headsmith.schemas.synth import SynthSummary


class Texture(StrEnum):
    auto = "auto"
    gan = "gan"
    basis = "basis"


class Geometry(StrEnum):
    least_squares = "least_squares"
    likelihood = "likelihood"
    nearest = "nearest"
    random = "random"
    gan = "gan"
    mean = "mean"


class Wrinkles(StrEnum):
    none = "none"
    albedo = "albedo"
    displacement = "displacement"
    both = "both"


def synth(
    count: Annotated[int, typer.Option(metavar="N", help="How many samples: at least 1.")],
    out: OutOption,
    seed: Annotated[int, typer.Option(metavar="S", help="Another seed gives other people.")] = 0,
    size: Annotated[
        int | None,
        typer.Option(metavar="PX", min=32, max=1024, help="Side of each picture.  [default: 256]"),
    ] = None,
    backgrounds: Annotated[
        str | None,
        typer.Option(metavar="DIR", help="Photos to put behind the heads.  [default: procedural]"),
    ] = None,
    texture: Annotated[
        Texture | None,
        typer.Option(help="The GAN, or the albedo basis.  [default: the GAN if there is one]"),
    ] = None,
    geometry: Annotated[
        Geometry | None,
        typer.Option(help="How a GAN's texture gets its shape.  [default: least_squares]"),
    ] = None,
    wrinkles: Annotated[
        Wrinkles | None, typer.Option(help="Which maps tension wrinkles change.  [default: both]")
    ] = None,
    wrinkles_from: Annotated[
        str | None,
        typer.Option(
            metavar="DIR",
            help="A dataset or heads whose wrinkle maps are grafted.  [default: procedural]",
        ),
    ] = None,
    traits: Annotated[
        float | None,
        typer.Option(metavar="SD", help="Spread of the skull's traits, up to 1.5.  [default: 0]"),
    ] = None,
    gltf: Annotated[
        bool | None, typer.Option("--gltf/--no-gltf", help="Also write each person's rigged head.")
    ] = None,
    model: ModelOption = None,
    store: StoreOption = None,
    workers: WorkersOption = None,
    dask: DaskOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Make labelled pictures of synthetic faces.

    A sample depends on the seed and its index alone. A stopped run goes on where it was, and a
    larger count reuses what exists.
    """

    samples = {"texture": texture, "geometry": geometry, "wrinkles": wrinkles}
    own = {"backgrounds": backgrounds, "wrinkles_from": wrinkles_from, "gltf": gltf}
    section = own | {"samples": samples | {"size": size, "traits": traits}}
    flags = {"model": model, "store": store, "workers": workers, "dask": dask, "device": device}
    with session(config, out, synth=section, **flags) as (terminal, settings):
        terminal.reads(backgrounds)
        terminal.reads(wrinkles_from)

        from headsmith.flows.synth_run import make_samples

        with terminal.progress() as progress:
            summary = make_samples(count, out, seed, settings, progress)
        terminal.say(*_lines(summary, terminal.elapsed_s))


def _lines(summary: "SynthSummary", seconds: float) -> Iterator[str]:
    from headsmith.reports.synth import texture_words

    yield (
        f"{counted(summary.count, 'sample')} in {counted(len(summary.shards), 'shard')}, in "
        f"{duration(seconds)}: {summary.rendered:,} drawn, "
        f"{summary.count - summary.rendered:,} from the store."
    )
    yield f"Textures: {texture_words(summary)}."
    yield from first_few(summary.warnings, "the report")
    yield f"Report: {summary.out}/index.html"
