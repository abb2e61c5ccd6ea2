"""Telling a photo's format from its first bytes."""

import re

SIGNATURE_BYTES = 64
FORMAT_NAMES = "JPEG, PNG, WebP, HEIC or TIFF"

_SIGNATURES = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n\x1a\n",
    "WebP": rb"RIFF....WEBP",
    "HEIC": rb"....ftyp(hei[cxms]|hev[cxms]|(mif1|msf1)(?!.*avif))",
    "TIFF": rb"II[*+]\x00|MM\x00[*+]",
}


def photo_format(start: bytes) -> str | None:
    """The format whose signature these bytes begin with, if any."""
    matches = (kind for kind, mark in _SIGNATURES.items() if re.match(mark, start, re.DOTALL))
    return next(matches, None)
