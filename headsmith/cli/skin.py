"""`headsmith skin`: the skin's parameters and displacement from one patch."""

from typing import TYPE_CHECKING, Annotated

import typer

from headsmith.cli.options import ConfigOption, StoreOption
from headsmith.errors import UsageError

if TYPE_CHECKING:
    import numpy as np

    from headsmith.schemas.recovery import PatchSkin


OTHERS_RECORDS = ("head.json", "registration.json", "rig.safetensors", "animation.json")


def skin(
    patch: Annotated[
        str, typer.Argument(metavar="PATCH", help="A close-up of bare skin: a file or a URL.")
    ],
    mm_per_pixel: Annotated[
        float, typer.Option(metavar="X", help="The patch's scale. Pores need 0.2 or finer.")
    ],
    out: Annotated[
        str, typer.Option(metavar="DIR", help="Where the files go: a folder or an s3:// URL.")
    ],
    weights: Annotated[
        str | None,
        typer.Option(
            metavar="FILE|VERSION",
            help="From `train flex`.  [default: the promoted, else the shipped]",
        ),
    ] = None,
    store: StoreOption = None,
    device: Annotated[
        str | None,
        typer.Option(metavar="[auto|cpu|cuda]", help="Where to compute.  [default: auto]"),
    ] = None,
    config: ConfigOption = None,
) -> None:
    """Find the pores and wrinkles of one patch of skin."""
    from headsmith.cli.terminal import Terminal

    with Terminal() as terminal:
        from headsmith.formats.patches import read_patch
        from headsmith.schemas.loading import load_settings
        from headsmith.store.locations import Location

        settings = load_settings(config, store=store, device=device, recovery={"weights": weights})
        folder = Location.parse(out)
        if any((folder / name).info() for name in OTHERS_RECORDS):
            raise UsageError(f"{folder} holds a head, whose maps would be replaced.")
        pixels = read_patch(Location.parse(patch), mm_per_pixel)

        from headsmith.formats.exr import exr_bytes
        from headsmith.models.flex.patch_relief import patch_displacement
        from headsmith.models.flex.recovery import recover_patches
        from headsmith.tasks.skin import with_chosen_weights
        from headsmith.tasks.steps import resolve_device

        recovery = with_chosen_weights(settings).recovery
        (found,) = recover_patches(
            [pixels], mm_per_pixel, recovery, resolve_device(settings.device)
        )
        displacement = patch_displacement(pixels, mm_per_pixel, found, recovery.seed)
        (folder / "displacement.exr").write(exr_bytes(displacement))
        (folder / "skin.json").write(_skin_json(found, pixels, mm_per_pixel))
        terminal.say(_in_words(found), f"displacement.exr and skin.json are in {folder}")


def _skin_json(found: "PatchSkin", pixels: "np.ndarray", mm_per_pixel: float) -> bytes:
    import json

    size = {"mm_per_pixel": mm_per_pixel, "width": pixels.shape[1], "height": pixels.shape[0]}
    return (json.dumps(found.model_dump() | size, indent=2) + "\n").encode()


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
