"""A plot as a PNG file, without pyplot's global state or a display."""

import io
from typing import Any

from matplotlib.figure import Figure


class Plot:
    """`axes` is an array of rows. `options` are those of `Figure.subplots`."""

    def __init__(
        self,
        size_inches: tuple[float, float],
        columns: int = 1,
        rows: int = 1,
        dpi: int = 100,
        **options: Any,
    ) -> None:
        self._figure = Figure(figsize=size_inches, dpi=dpi, layout="constrained")
        self.axes = self._figure.subplots(rows, columns, squeeze=False, **options)

    def png(self) -> bytes:
        file = io.BytesIO()
        self._figure.savefig(file, format="png")
        return file.getvalue()
