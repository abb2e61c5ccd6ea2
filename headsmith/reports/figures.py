"""A plot as a file."""

import io

from matplotlib.figure import Figure


def figure_png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()
