"""The curves of a training in several stages."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d

from headsmith.reports.plots import Plot

PANELS = {"loss/": "Weighted losses", "held-out/": "Held-out errors"}
SMOOTHED_POINTS = 40
"""A longer curve is a running mean, which leaves about this many independent points."""


def stages_plot(stages: Mapping[str, Mapping[str, Sequence[Sequence[float]]]]) -> bytes:
    """A PNG file with a column for each stage, from pairs of step and value by logged name."""
    plot = Plot((5.5 * len(stages), 7), len(stages), len(PANELS), dpi=90, sharey="row")
    names = sorted({name for curves in stages.values() for name in curves})
    for row, (prefix, label) in zip(plot.axes, PANELS.items(), strict=True):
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
    plot.axes[0, 0].set_yscale("log")
    return plot.png()
