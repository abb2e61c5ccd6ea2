"""Plots and pictures of a learned head model, as PNG files."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.figure import Figure

from headsmith.models.head.model import HeadModel
from headsmith.models.statistics.scores import Findings
from headsmith.reports.figures import figure_png
from headsmith.reports.samples import COLUMNS, drawn_heads, sheet_of

PANEL_PX = 256
TONES = (-2.0, 2.0)
"""The first albedo score of the sheet's first and last head."""


def compactness_plot(findings: Sequence[Findings]) -> bytes:
    curves = [100 * np.r_[0, own.variances].cumsum() / own.variances.sum() for own in findings]
    return _panels(findings, curves, ["Of the model's variance (%)"] * len(findings))


def generalisation_plot(findings: Sequence[Findings]) -> bytes:
    labels = [f"Held-out error ({own.unit})" for own in findings]
    return _panels(findings, [own.errors for own in findings], labels)


def sample_sheet(model: HeadModel, seed: int) -> bytes:
    """Random people, from dark skin to light, above their bare shapes."""
    random = torch.Generator().manual_seed(seed)
    scores = torch.randn(COLUMNS, len(model.identity_basis), generator=random)
    vertices = model.vertices(model.identity_at(scores))
    rows = [drawn_heads(model, vertices, None, PANEL_PX)]
    if model.albedo_basis is not None:
        scores = torch.randn(COLUMNS, len(model.albedo_basis), generator=random)
        scores[:, 0] = torch.linspace(*TONES, COLUMNS)
        rows.insert(0, drawn_heads(model, vertices, model.albedo(scores), PANEL_PX))
    return sheet_of(rows)


def _panels(findings: Sequence[Findings], curves: Sequence[np.ndarray], labels: list[str]) -> bytes:
    figure = Figure(figsize=(4.4 * len(findings), 3.6), dpi=100, layout="constrained")
    for place, (own, curve, label) in enumerate(zip(findings, curves, labels, strict=True)):
        axes = figure.add_subplot(1, len(findings), place + 1, title=own.title, ylabel=label)
        axes.plot(curve, ".-")
        axes.set(xlabel="Components", ylim=(0, None))
        axes.grid(alpha=0.3)
    return figure_png(figure)
