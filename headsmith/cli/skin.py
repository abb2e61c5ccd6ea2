"""`headsmith skin`: the skin's parameters and displacement from one patch."""

from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.options import (
    ConfigOption,
    DeviceOption,
    OutOption,
    StoreOption,
)
from headsmith.cli.terminal import session

if TYPE_CHECKING:
    from headsmith.schemas.recovery import PatchSkin


def skin(
    patch: Annotated[
        str, typer.Argument(metavar="PATCH", help="A close-up of bare skin: a file or a URL.")
    ],
    mm_per_pixel: Annotated[
        float, typer.Option(metavar="X", help="The patch's scale. Pores need 0.2 or finer.")
    ],
    out: OutOption,
    weights: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|VERSION",
            help="From `train flex`.  [default: the promoted, else the shipped]",
        ),
    ] = None,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Find the pores and wrinkles of one patch of skin."""

    flags = {"store": store, "device": device, "recovery": {"weights": weights}}
    with session(config, out, **flags) as (terminal, settings):
        terminal.reads(patch, "photo")

        from headsmith.flows.patch import measure_patch
        from headsmith.store.locations import Location

        folder = Location.parse(out)
        found = measure_patch(Location.parse(patch), mm_per_pixel, folder, settings)
        terminal.say(_in_words(found), f"displacement.exr and skin.json are in {folder}")


def _in_words(found: "PatchSkin") -> str:
    if found.source == "prior":
        return (
            f"No pores show (confidence {found.confidence:.2f}): the patch is too flat, soft, "
            "noisy or coarse. The files describe an ordinary cheek."
        )
    return (
        f"Pores lie {found.pore_distance_mm:.2f} mm apart and furrows run at "
        f"{found.direction_deg:.0f} degrees (confidence {found.confidence:.2f})."
    )
