"""Pictures and plots of a trained GAN, as PNG files."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch

from headsmith.models.gan.distances import COPY_DISTANCE
from headsmith.models.gan.evaluation import GAN, HELD_OUT, PCA, TRAINING, Comparison
from headsmith.models.gan.faces import Faces
from headsmith.models.gan.layers import resized
from headsmith.models.gan.sampler import Gan
from headsmith.models.head.model import HeadModel
from headsmith.reports.plots import Plot
from headsmith.reports.samples import COLUMNS, drawn_heads, sheet_of

MOST_PANEL_PX = 256
MOST_POINTS = 500
"""Of each set, in the t-SNE plot."""
COLOURS = {TRAINING: "black", HELD_OUT: "tab:green", GAN: "tab:orange", PCA: "tab:blue"}


def sample_sheet(gan: Gan, model: HeadModel, seeds: Sequence[int]) -> bytes:
    """Rows of textures, of those on their shapes, and of the geometry GAN's bare shapes."""
    side, seeds = min(MOST_PANEL_PX, 2 * gan.record.fine.size), seeds[:COLUMNS]
    faces, shapes = gan.sample(seeds), gan.sample(seeds, "gan")
    textures = faces.textures.cpu()
    bare = model.vertices(shapes.identity.cpu())
    bare[:, : shapes.skins.shape[1]] = shapes.skins.cpu()
    rows = [
        resized(textures.permute(0, 3, 1, 2), side),
        drawn_heads(model, model.vertices(faces.identity.cpu()), textures, side),
        drawn_heads(model, bare, None, side),
    ]
    return sheet_of(rows)


def nearest_sheet(gan: Gan, seeds: Sequence[int], training: Faces, textures: Comparison) -> bytes:
    """The samples that come nearest to a training face, each above that face."""
    gaps, places = textures.nearest[GAN]
    closest, side = gaps.argsort()[:COLUMNS].tolist(), min(MOST_PANEL_PX, gan.record.fine.size)
    made = torch.cat([gan.texture(seeds[index]) for index in closest])
    real = torch.cat([training.read(int(places[index])).albedo for index in closest])
    return sheet_of([resized(made, side), resized(real, side)])


def comparison_plot(comparison: Comparison, noun: str, seed: int) -> bytes:
    """Distances by level, identities by t-SNE, and distances to the nearest training face."""
    from sklearn.manifold import TSNE

    plot = Plot((13, 4.2), columns=3)
    [[levels, embedding, nearest]] = plot.axes
    for name, distances in comparison.to_held_out.items():
        sides = [str(side) for side in distances]
        levels.plot(
            sides, list(distances.values()), "o-", color=COLOURS.get(name, "grey"), label=name
        )
    levels.set(title=f"SWD to held-out {noun}", xlabel="Level (px)", ylabel="SWD x 1000")

    sets = {name: own[:MOST_POINTS].numpy() for name, own in comparison.identities.items()}
    rows = np.concatenate(list(sets.values()))
    tsne = TSNE(perplexity=min(30, len(rows) / 4), init="random", max_iter=500, random_state=seed)
    points = np.split(tsne.fit_transform(rows), np.cumsum([len(own) for own in sets.values()])[:-1])
    for name, own in reversed(list(zip(sets, points, strict=True))):
        embedding.scatter(*own.T, 10 if name in (GAN, PCA) else 28, COLOURS[name], label=name)
    embedding.set(title="Identities, by t-SNE", xticks=[], yticks=[])

    bins = np.linspace(0, 1.6, 33).tolist()
    for name, (gaps, _) in comparison.nearest.items():
        own = gaps.clamp(max=bins[-1]).numpy()
        nearest.hist(own, bins, density=True, histtype="step", color=COLOURS[name], label=name)
    nearest.axvline(COPY_DISTANCE, color="tab:red", linestyle="--", label="a copy, below this")
    nearest.set(title="To the nearest training face", xlabel="In usual distances between people")
    for axes in (levels, embedding, nearest):
        axes.legend()
    return plot.png()


def curves_plot(curves: Mapping[str, Mapping[str, Sequence[Sequence[float]]]]) -> bytes:
    """Each network's losses."""
    plot = Plot((4.4 * len(curves), 4), len(curves))
    for axes, (network, own) in zip(plot.axes[0], curves.items(), strict=True):
        axes.set(title=network, xlabel="Step")
        for name, points in own.items():
            parts = np.array_split(np.array(points), min(50, len(points)))
            axes.plot(*np.transpose([part.mean(0) for part in parts]), label=name)
        axes.legend(fontsize="small")
    return plot.png()
