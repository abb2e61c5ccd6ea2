"""Any of Pillow's pixel modes and ICC profiles to 8-bit sRGB."""

import io
from collections.abc import Callable

import numpy as np
from PIL import ExifTags, Image, ImageCms

BACKDROP = (128, 128, 128)
"""What shows through transparent pixels: neutral, and unlike any skin."""


def srgb_converter(image: Image.Image) -> Callable[[Image.Image], Image.Image]:
    """A function that turns any part of `image` into opaque RGB in the sRGB space."""
    grey = Image.getmodebase(image.mode) == "L"
    mode = image.mode if image.mode in ("CMYK", "LAB") else "L" if grey else "RGB"
    transform = _profile_transform(image.info.get("icc_profile"), mode)
    white = _white_level(image)

    def convert(part: Image.Image) -> Image.Image:
        if white is not None:
            levels = np.nan_to_num(np.asarray(part, np.float32)) * (255 / white)
            part = Image.fromarray(levels.round().clip(0, 255).astype(np.uint8))
        alpha = None
        if part.has_transparency_data:
            part = part.convert("LA" if grey else "RGBA")
            alpha = part.getchannel("A")
        if part.mode != mode:
            part = part.convert(mode)
        if transform is not None:
            part = transform.apply(part)
        elif mode != "RGB":
            part = part.convert("RGB")
        if alpha is None:
            return part
        return Image.composite(part, Image.new("RGB", part.size, BACKDROP), alpha)

    return convert


def _white_level(image: Image.Image) -> float | None:
    """The value of white in a grey image of more than 8 bits, which Pillow would clip."""
    if image.mode.startswith("I;16"):
        bits = getattr(image, "tag_v2", {}).get(ExifTags.Base.BitsPerSample, (16,))[0]
        return 2**bits - 1
    if image.mode in ("I", "F"):
        brightest = np.max(image.getextrema())
        levels = (1, 2**8 - 1, 2**16 - 1, 2**31 - 1)
        # Floating-point highlights may overshoot white.
        return next((level for level in levels if brightest < 2 * level), levels[-1])
    return None


def _profile_transform(profile: bytes | None, mode: str) -> ImageCms.ImageCmsTransform | None:
    """None for sRGB itself, and for a profile that is damaged or does not suit the pixels."""
    if not profile:
        return None
    try:
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        if mode == "RGB" and _is_srgb(ImageCms.getProfileDescription(source)):
            return None
        return ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB")
    except (OSError, ValueError, TypeError, ImageCms.PyCMSError):
        return None


def _is_srgb(description: str) -> bool:
    return description.strip() == "sRGB IEC61966-2.1"
