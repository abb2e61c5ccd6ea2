"""Published depths of the soft tissue, and bones bent to lie that deep under a skin."""

import dataclasses

import numpy as np

from headsmith.geometry.triangles import Points, unit
from headsmith.models.head.model import HeadModel
from headsmith.models.skull.collision import envelope_of
from headsmith.models.skull.fields import SmoothField, thinned
from headsmith.models.skull.template import BoneMesh

PUBLISHED_MM = {
    "vertex": (5.0, 1.5),
    "opisthocranion": (6.0, 2.0),
    "glabella": (5.5, 1.0),
    "nasion": (6.0, 1.5),
    "rhinion": (3.0, 1.0),
    "pogonion": (11.0, 2.5),
    "menton": (7.0, 2.5),
    "supraorbital": (7.0, 2.0),
    "orbitale": (6.5, 3.0),
    "zygion": (7.5, 3.0),
    "gonion": (12.5, 6.0),
    "mid_ramus": (19.5, 5.0),
    "mid_border": (11.0, 4.0),
}
"""Adults' means and standard deviations: Hona and Stephan (2024), Int J Legal Med 138, table 3."""
SCALP_MM, THINNEST_MM = 5.5, 4.0
"""Between the two depths of the vault above; and the least anywhere but on the nose."""
SCALES = ((60.0, 2.0), (25.0, 1.5))
ROUNDS = 3


def landmark_depths(model: HeadModel, skin: Points, bones: BoneMesh) -> dict[str, float]:
    """To the nearest skin, at the landmarks of `PUBLISHED_MM`, averaged over left and right."""
    depths = envelope_of(model).around(skin).index.closest(bones.vertices).distances
    return {name: float(depths[_sides(bones, name)].mean()) for name in PUBLISHED_MM}


def at_published_depths(model: HeadModel, bones: BoneMesh) -> BoneMesh:
    """Under the model's template. The dental ridges stay where its teeth are."""
    solid = envelope_of(model).around(model.template.double().numpy())
    vertices, regions = bones.vertices, bones.regions
    height = vertices[:, 1] - bones.point("glabella")[1]
    scalp, teeth = (np.flatnonzero(own) for own in (height > 18, regions["teeth"] > 0.9))
    scalp, teeth = scalp[thinned(vertices[scalp], 16.0)], teeth[thinned(vertices[teeth], 10.0)]
    named = [(k, *PUBLISHED_MM[name]) for name in PUBLISHED_MM for k in _sides(bones, name)]
    rows = [
        *((k, mean, spread / 4) for k, mean, spread in named),
        *((k, SCALP_MM, 0.5) for k in scalp),
    ]
    for _ in range(ROUNDS):
        outside, hits = solid.outside(vertices)
        thin = np.flatnonzero(-outside < THINNEST_MM - regions["nose"] - 0.2)
        thin = thin[np.argsort(-outside[thin])]
        rows += [
            (k, THINNEST_MM - regions["nose"][k], 0.3) for k in thin[thinned(vertices[thin], 8.0)]
        ]
        sites, wanted, doubts = (np.array(column) for column in zip(*rows, strict=True))
        outwards = unit(vertices - hits.points)[sites] * np.sign(outside[sites, None])
        moves = np.r_[outwards * -(outside[sites] + wanted)[:, None], np.zeros((len(teeth), 3))]
        field = SmoothField(
            vertices[np.r_[sites, teeth]], np.r_[doubts, np.full(len(teeth), 0.2)], SCALES
        )
        mirror = np.array([-1, 1, 1])
        vertices = (
            vertices + (field.at(vertices, moves) + mirror * field.at(mirror * vertices, moves)) / 2
        )
    return dataclasses.replace(bones, vertices=vertices)


def _sides(bones: BoneMesh, name: str) -> list[int]:
    names = (name, f"{name}_right", f"{name}_left")
    return [bones.landmarks[own] for own in names if own in bones.landmarks]
