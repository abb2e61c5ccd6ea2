"""The cumulative error plot."""

from headsmith.reports.plots import Plot
from headsmith.schemas.evaluation import PREDICTED, Curves


def cumulative_plot(curves: Curves, error_label: str, counted: str) -> bytes:
    """A PNG file, with the baselines dashed. `counted` names what has the errors."""
    plot = Plot((6.4, 4.4), dpi=150)
    [[axes]] = plot.axes
    for name, percent in curves.percent.items():
        axes.plot(curves.limits, percent, "-" if name == PREDICTED else "--", label=name)
    axes.set(xlim=(0, curves.limits[-1]), ylim=(0, 100.5), xlabel=error_label)
    axes.set_ylabel(f"{counted} with no larger error (%)")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    return plot.png()
