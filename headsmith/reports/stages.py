"""The curves of a training in several stages."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

PANELS = {"loss/": "Weighted losses", "held-out/": "Held-out errors"}
SMOOTHED_POINTS = 40
"""A longer curve is a running mean, which leaves about this many independent points."""


def stages_plot(stages: Mapping[str, Mapping[str, Sequence[Sequence[float]]]]) -> bytes:
    """A PNG file with a column for each stage, from pairs of step and value by logged name."""
    figure = Figure(figsize=(5.5 * len(stages), 7), dpi=90, layout="constrained")
    grid = figure.subplots(len(PANELS), len(stages), sharey="row", squeeze=False)
    names = sorted({name for curves in stages.values() for name in curves})
    for row, (prefix, label) in zip(grid, PANELS.items(), strict=True):
        own = [name for name in names if name.startswith(prefix)]
        for axes, (stage, curves) in zip(row, stages.items(), strict=True):
            for index, name in enumerate(own):
                if curves.get(name):
                    steps, values = np.transpose(curves[name])
                    values = uniform_filter1d(values, max(1, len(values) // SMOOTHED_POINTS))
                    axes.plot(steps, values, f"C{index}", label=name.removeprefix(prefix))
            axes.set(title=f"{label}: {stage}", xlabel="Step")
            axes.grid(alpha=0.3)
            if axes.lines:
                axes.legend(loc="upper right", fontsize="small", ncols=2)
    grid[0, 0].set_yscale("log")
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()
