"""`skin`, walked in this process: one patch in, its parameters and displacement out."""

import json

from headsmith.errors import UsageError
from headsmith.formats.patches import read_patch
from headsmith.schemas.recovery import PatchSkin
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location

OTHERS_RECORDS = ("head.json", "registration.json", "rig.safetensors", "animation.json")


def measure_patch(
    patch: Location, mm_per_pixel: float, out: Location, settings: Settings
) -> PatchSkin:
    """Writes `displacement.exr` and `skin.json`."""
    if any((out / name).info() for name in OTHERS_RECORDS):
        raise UsageError(f"{out} holds a head, whose maps would be replaced. Name another --out.")
    pixels = read_patch(patch, mm_per_pixel)

    from headsmith.formats.exr import exr_bytes
    from headsmith.models.flex.patch_relief import patch_displacement
    from headsmith.models.flex.recovery import recover_patches
    from headsmith.tasks.skin import with_chosen_weights
    from headsmith.tasks.steps import resolve_device

    recovery = with_chosen_weights(settings).recovery
    (found,) = recover_patches([pixels], mm_per_pixel, recovery, resolve_device(settings.device))
    displacement = patch_displacement(pixels, mm_per_pixel, found, recovery.seed)
    size = {"mm_per_pixel": mm_per_pixel, "width": pixels.shape[1], "height": pixels.shape[0]}
    (out / "displacement.exr").write(exr_bytes(displacement))
    (out / "skin.json").write((json.dumps(found.model_dump() | size, indent=2) + "\n").encode())
    return found
