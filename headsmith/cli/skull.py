"""`headsmith skull`: the skull under a face, and its uses."""

from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from headsmith.cli.options import (
    ConfigOption,
    DeviceOption,
    MethodOption,
    ModelOption,
    OutOption,
    StoreOption,
)
from headsmith.cli.terminal import session
from headsmith.errors import UsageError
from headsmith.text import number, typed_pairs

if TYPE_CHECKING:
    from headsmith.flows.skull import Record, SkullRun

MAX_TRAIT, MAX_LIPO_MM, MAX_VARIANTS = 4.0, 15.0, 50
HEAD_HELP = "A photo, a scan, or a head's folder from `photos`, `dataset`, `register` or `skull`."


class Part(StrEnum):
    cranium = "cranium"
    mandible = "mandible"


HeadArgument = Annotated[str, typer.Argument(metavar="HEAD", help=HEAD_HELP)]
SeedOption = Annotated[
    int, typer.Option(metavar="S", min=0, help="Another seed gives other draws.")
]


def infer(
    head: HeadArgument,
    out: OutOption,
    method: MethodOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Estimate the skull under a face, with its mandible's width and ramus height."""
    flags = {"method": method, "model": model, "store": store, "device": device}
    _run("infer", [head], out, config, flags, lambda run: run.infer(head), lambda _: [])


def complete(
    bone: Annotated[
        str, typer.Argument(metavar="BONE", help="The mesh of a cranium or of a mandible.")
    ],
    out: OutOption,
    part: Annotated[
        Part | None, typer.Option(help="Which of the two it is.  [default: by its shape]")
    ] = None,
    face: Annotated[str | None, typer.Option(metavar="HEAD", help=HEAD_HELP)] = None,
    variants: Annotated[
        int, typer.Option(metavar="N", min=0, max=MAX_VARIANTS, help="Other plausible heads.")
    ] = 3,
    seed: SeedOption = 0,
    method: MethodOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Estimate the rest of a head from a cranium or a mandible, with or without the face."""

    def lines(record: "Record") -> Iterator[str]:
        yield f"The model lies {record['distance_mm']:.1f} mm from the given {record['given']}."
        if variants:
            yield f"variants/ holds {variants} more."

    given: Any = part and part.value
    flags = {"method": method, "model": model, "store": store, "device": device}
    _run(
        "complete",
        [bone, face],
        out,
        config,
        flags,
        lambda run: run.complete(bone, given, face, variants, seed),
        lines,
    )


def fuse(
    upper: Annotated[
        str, typer.Argument(metavar="UPPER", help=f"Gives upper skull and textures. {HEAD_HELP}")
    ],
    lower: Annotated[str, typer.Argument(metavar="LOWER", help="Gives the mandible. The same.")],
    out: OutOption,
    method: MethodOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Make a head from one head's upper skull and another's mandible."""

    def lines(record: "Record") -> Iterator[str]:
        for part in Part:
            first, second = (record["distances_mm"][f"{part}_from_{k}"] for k in ("upper", "lower"))
            yield f"Its {part} is {first:.1f} mm from UPPER's and {second:.1f} mm from LOWER's."

    flags = {"method": method, "model": model, "store": store, "device": device}
    _run("fuse", [upper, lower], out, config, flags, lambda run: run.fuse(upper, lower), lines)


def edit(
    head: HeadArgument,
    out: OutOption,
    traits: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=X,...",
            help="Standard deviations from -4 to 4. The default skull has jaw_advance, jaw_width, "
            "jaw_shift, ramus_height, chin_advance, chin_height, chin_width, upper_jaw_advance, "
            "cheekbone_advance and cheekbone_width.",
        ),
    ] = None,
    random: Annotated[
        bool, typer.Option("--random", help="Draw the traits that are not named.")
    ] = False,
    seed: SeedOption = 0,
    method: MethodOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Move a head's bones by traits. The skin follows, and keeps its detail and texture."""

    def use(run: "SkullRun") -> "Record":
        sliders = _sliders(traits or [])
        if not (sliders or random):
            raise UsageError("Give --traits, as in jaw_advance=2,chin_width=-1, or --random.")
        return run.edit(head, sliders, seed if random else None)

    def lines(record: "Record") -> Iterator[str]:
        yield "Changed by " + ", ".join(f"{k} {x:+g}" for k, x in record["change"].items()) + "."

    flags = {"method": method, "model": model, "store": store, "device": device}
    _run("edit", [head], out, config, flags, use, lines)


def lipo(
    heads: Annotated[
        list[str],
        typer.Argument(
            metavar="HEAD",
            help=f"{HEAD_HELP} Several, or a folder of photos, of one person at different weights "
            "give a personal lipo map.",
        ),
    ],
    out: OutOption,
    amount: Annotated[
        float,
        typer.Option(
            metavar="MM", help="Where the face gains most: up to 15, or to -15 for leaner."
        ),
    ] = 6.0,
    method: MethodOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Make a face fuller or leaner over the same skull."""

    def use(run: "SkullRun") -> "Record":
        if not abs(amount) <= MAX_LIPO_MM:
            raise UsageError(
                f"--amount must be from -{MAX_LIPO_MM:g} to {MAX_LIPO_MM:g}, not {amount:g}."
            )
        return run.lipo(heads, amount)

    def lines(record: "Record") -> Iterator[str]:
        change = f"{'Leaner' if amount < 0 else 'Fuller'} by up to {abs(amount):g} mm"
        if record["lipo_map"] == "usual":
            yield f"{change}, by the usual lipo map."
        else:
            seen = record["seen_mm"]
            span_mm = max(seen) - min(seen)
            yield f"{change}, by a map from {len(seen)} faces that span {span_mm:.1f} mm."

    flags = {"method": method, "model": model, "store": store, "device": device}
    _run("lipo", heads, out, config, flags, use, lines)


def simulate(
    head: HeadArgument,
    out: OutOption,
    shake: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="The turn to each side, up to 40.  [default: 25]"),
    ] = None,
    push: Annotated[
        float | None,
        typer.Option(metavar="MM", help="How far a ball presses in, up to 20.  [default: 9]"),
    ] = None,
    method: MethodOption = None,
    model: ModelOption = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Simulate the soft tissue under a shake of the head and a push, as an animated glTF."""

    def lines(record: "Record") -> Iterator[str]:
        own = record["simulation"]
        yield (
            f"{own['tetrahedra']:,.0f} tetrahedra over {own['duration_s']:.1f} s. The skin moved "
            f"{own['shake_mm']:.1f} mm in the shake and {own['push_mm']:.1f} mm in the push."
        )
        yield (
            f"The volume stayed within {own['volume_change']:.2%}, the tissue came no nearer to "
            f"the bone than {own['least_bone_distance_mm']:.1f} mm, and it ended "
            f"{own['final_offset_mm']:.2f} mm from rest."
        )

    flags: dict[str, Any] = {"method": method, "model": model, "store": store, "device": device}
    flags["tissue"] = {"shake_deg": shake, "push_mm": push}
    _run("simulate", [head], out, config, flags, lambda run: run.simulate(head), lines)


def _sliders(texts: list[str]) -> dict[str, float]:
    sliders = {}
    for typed, text in typed_pairs(texts):
        name, value = typed.lower().replace("-", "_"), number(text or "")
        if not name or value is None or abs(value) > MAX_TRAIT:
            limit, entry = f"{MAX_TRAIT:g}", typed if text is None else f"{typed}={text}"
            raise UsageError(
                f"--traits takes NAME=X with X from -{limit} to {limit}, not {entry!r}."
            )
        if name in sliders:
            raise UsageError(f"--traits names {name} twice.")
        sliders[name] = value
    return sliders


def _run(
    name: str,
    inputs: Iterable[str | None],
    out: str,
    config: str | None,
    flags: dict[str, Any],
    use: Callable[["SkullRun"], "Record"],
    lines: Callable[["Record"], Iterable[str]],
) -> None:

    with session(config, out, **flags) as (terminal, settings):
        for path in inputs:
            terminal.reads(path, "photo", "scan", "head")

        from headsmith.flows.skull import SkullRun

        with terminal.progress() as progress:
            record = use(SkullRun(name, out, settings, progress))
        lengths = [
            f"{key.replace('_', ' ')} {length_mm:.0f} mm"
            for key in ("mandible_width", "ramus_height")
            if (length_mm := record["measures_mm"][key])
        ]
        files = "simulation.glb, preview.gif" if name == "simulate" else "The meshes, preview.png"
        terminal.say(
            *lines(record),
            f"{record['label']}{': ' if lengths else ''}{', '.join(lengths)}.",
            *record["notes"],
            f"{files} and skull.json are in {out}",
        )
