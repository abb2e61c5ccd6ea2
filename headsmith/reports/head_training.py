"""Plots and pictures of a learned head model, as PNG files."""

from collections.abc import Sequence

import numpy as np
import torch

from headsmith.models.head.model import HeadModel
from headsmith.models.skull.default import skull_of, with_skull
from headsmith.models.statistics.scores import Findings
from headsmith.reports.plots import Plot
from headsmith.reports.samples import COLUMNS, drawn_heads, sheet_of
from headsmith.reports.skull import see_through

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


def skull_sheet(model: HeadModel, seed: int) -> bytes:
    """The average head, its first traits, and a random person."""
    model, skull = with_skull(model).standardised, skull_of(model)
    heads, titles = [model.anatomy()], ["The average head"]
    for name in skull.trait_names[:3]:
        heads.append(model.anatomy(traits=skull.trait_weights({name: 3.0})))
        titles.append(f"{name} = 3")
    random = torch.Generator().manual_seed(seed)
    sizes = len(model.identity_basis), len(skull.hidden_basis)
    identity, hidden = (torch.randn(size, generator=random) for size in sizes)
    heads.append(model.anatomy(identity, hidden=hidden))
    return see_through(model, heads, [*titles, "A random person"])


def _panels(findings: Sequence[Findings], curves: Sequence[np.ndarray], labels: list[str]) -> bytes:
    plot = Plot((4.4 * len(findings), 3.6), len(findings))
    for axes, own, curve, label in zip(plot.axes[0], findings, curves, labels, strict=True):
        axes.plot(curve, ".-")
        axes.set(title=own.title, xlabel="Components", ylabel=label, ylim=(0, None))
        axes.grid(alpha=0.3)
    return plot.png()
