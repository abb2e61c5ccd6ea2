"""Several pictures as one: a grid, a captioned row, or a film."""

import io
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from headsmith.formats.images import Pixels

BACKGROUND, INK, EMPTY = (24, 27, 33), (235, 235, 235), 128
TEXT_PX = 26


def grid(tiles: Sequence[Pixels | Image.Image], columns: int) -> Pixels:
    """Of tiles of one size, row by row. Grey fills the last row."""
    cells = [np.asarray(tile) for tile in tiles]
    cells += [np.full_like(cells[0], EMPTY)] * (-len(cells) % columns)
    return np.vstack([np.hstack(cells[at : at + columns]) for at in range(0, len(cells), columns)])


def captioned(columns: Sequence[np.ndarray], titles: Sequence[str], footer: str) -> np.ndarray:
    """Side by side, each under its title and all above the footer."""
    height, width = columns[0].shape[:2]
    sheet = Image.new("RGB", (width * len(columns), height + 2 * TEXT_PX), BACKGROUND)
    draw = ImageDraw.Draw(sheet)

    def write(text: str, middle: tuple[float, float], room_px: int) -> None:
        length = draw.textlength(text, ImageFont.load_default(16))
        font = ImageFont.load_default(max(6, min(16, int(16 * (room_px - 8) / max(length, 1)))))
        draw.text(middle, text, INK, font, anchor="mm")

    for index, (column, title) in enumerate(zip(columns, titles, strict=True)):
        sheet.paste(Image.fromarray(column), (index * width, TEXT_PX))
        write(" ".join(title.split()), ((index + 0.5) * width, TEXT_PX / 2), width)
    write(footer, (sheet.width / 2, sheet.height - TEXT_PX / 2), sheet.width)
    return np.asarray(sheet)


def gif_bytes(frames: Sequence[Image.Image], duration_ms: float | list[float]) -> bytes:
    """An endless loop. The frames should share a palette, or their colours flicker."""
    file = io.BytesIO()
    frames[0].save(
        file, "GIF", save_all=True, append_images=frames[1:], loop=0, duration=duration_ms
    )
    return file.getvalue()
