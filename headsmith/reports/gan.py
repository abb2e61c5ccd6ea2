"""Pictures and plots of a trained GAN, as PNG files."""

import io
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from matplotlib.figure import Figure

from headsmith.formats.images import png_bytes
from headsmith.formats.srgb import bytes_to_linear, linear_to_bytes
from headsmith.models.fit.textures import USUAL_IRIS
from headsmith.models.gan.distances import COPY_DISTANCE
from headsmith.models.gan.evaluation import GAN, HELD_OUT, PCA, TRAINING, Comparison
from headsmith.models.gan.faces import Faces
from headsmith.models.gan.layers import Pictures, resized
from headsmith.models.gan.sampler import Gan
from headsmith.models.head.eyeballs import eye_texture
from headsmith.models.head.model import HeadModel
from headsmith.models.head.mouth import mouth_texture
from headsmith.render.cameras import Cameras
from headsmith.render.renderer import Material, Mesh, render
from headsmith.render.shading import white_light

COLUMNS, MOST_PANEL_PX, HEAD_SPAN_MM = 6, 256, 250
CLAY, BACKGROUND = 0.5, 0.05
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
        _drawn(model, model.vertices(faces.identity.cpu()), textures, side),
        _drawn(model, bare, torch.full((1, 1, 1, 3), CLAY), side),
    ]
    return _sheet(rows)


def nearest_sheet(gan: Gan, seeds: Sequence[int], training: Faces, textures: Comparison) -> bytes:
    """The samples that come nearest to a training face, each above that face."""
    gaps, places = textures.nearest[GAN]
    closest, side = gaps.argsort()[:COLUMNS].tolist(), min(MOST_PANEL_PX, gan.record.fine.size)
    made = torch.cat([gan.texture(seeds[index]) for index in closest])
    real = torch.cat([training.read(int(places[index])).albedo for index in closest])
    return _sheet([resized(made, side), resized(real, side)])


def comparison_plot(comparison: Comparison, noun: str, seed: int) -> bytes:
    """Distances by level, identities by t-SNE, and distances to the nearest training face."""
    from sklearn.manifold import TSNE

    figure = Figure(figsize=(13, 4.2), dpi=100, layout="constrained")
    levels, embedding, nearest = figure.subplots(1, 3)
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
    return _png(figure)


def curves_plot(curves: Mapping[str, Mapping[str, Sequence[Sequence[float]]]]) -> bytes:
    """Each network's losses."""
    figure = Figure(figsize=(4.4 * len(curves), 4), dpi=100, layout="constrained")
    for place, (network, own) in enumerate(curves.items()):
        axes = figure.add_subplot(1, len(curves), place + 1, title=network, xlabel="Step")
        for name, points in own.items():
            parts = np.array_split(np.array(points), min(50, len(points)))
            axes.plot(*np.transpose([part.mean(0) for part in parts]), label=name)
        axes.legend(fontsize="small")
    return _png(figure)


def _drawn(model: HeadModel, vertices: torch.Tensor, textures: torch.Tensor, side: int) -> Pictures:
    others = (
        torch.from_numpy(bytes_to_linear(own)) for own in (eye_texture(USUAL_IRIS), mouth_texture())
    )
    materials = [Material(textures), *(Material(own[None]) for own in others)]
    nose = model.landmarks["ibug68"].corners[28, 0]
    cameras = Cameras.looking_at(
        model.template[nose] - torch.tensor([0, 0, 50]), side, HEAD_SPAN_MM, 20
    )
    mesh = Mesh(vertices, model.triangles, model.corner_uvs, model.triangle_materials)
    light = white_light(0.4, (0.1, 0.35, 0.7)).expand(len(vertices), -1, -1)
    drawn = render(mesh, materials, cameras, light, (side, side))
    return torch.where(drawn.covered[..., None], drawn.colour, BACKGROUND).permute(0, 3, 1, 2)


def _sheet(rows: Sequence[Pictures]) -> bytes:
    picture = torch.cat([torch.cat(list(row), dim=2) for row in rows], dim=1)
    return png_bytes(linear_to_bytes(picture.permute(1, 2, 0).contiguous().numpy()))


def _png(figure: Figure) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png")
    return file.getvalue()
