"""The default skull, inside any head model."""

import dataclasses
import functools
import hashlib
from contextlib import suppress
from importlib import resources

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError

from headsmith.cache import cache_folder, write_atomically
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points
from headsmith.models.head.builtin import builtin_head
from headsmith.models.head.model import HeadModel
from headsmith.models.head.names import DEFAULT_SKULL_NAME
from headsmith.models.head.skull import Skull
from headsmith.models.skull.binding import Anchors, bind_skull
from headsmith.models.skull.collision import envelope_of
from headsmith.models.skull.fields import SmoothField
from headsmith.models.skull.template import SHIPPED_FILE, BoneMesh, default_bones, shipped_arrays

RECIPE = ("binding", "collision", "default", "fields", "tissue", "tissue_solver", "traits")
MATCHING_REACHES_MM = (40.0, 25.0, 12.0, 6.0)
"""In each round, another model's skin is looked for this far from where it is expected."""


@functools.lru_cache(4)
def with_skull(model: HeadModel) -> HeadModel:
    """The model itself if it has a skull, and else the same model with the default one.

    The first call for a model's geometry on a machine takes some seconds.
    """
    if model.skull is not None:
        return model
    own = model.to("cpu")
    path = cache_folder() / "skulls" / f"{DEFAULT_SKULL_NAME}-{_digest(own)}.safetensors"
    try:
        skull = Skull.from_tensors(safetensors.torch.load(path.read_bytes()))
    except (OSError, SafetensorError):
        skull = _default_skull(own)
        with suppress(OSError):
            tensors = {name: value.contiguous() for name, value in skull.to_tensors().items()}
            write_atomically(path, safetensors.torch.save(tensors))
    return dataclasses.replace(model, skull=skull.to(model.template.device))


def skull_of(model: HeadModel) -> Skull:
    skull = with_skull(model).skull
    assert skull is not None
    return skull


def bone_mesh(skull: Skull, vertices: torch.Tensor | None = None) -> BoneMesh:
    """The skull's template, or another shape of it."""
    shape = skull.template if vertices is None else vertices
    regions = {name: weights.numpy() for name, weights in skull.regions.items()}
    return BoneMesh(shape.double().numpy(), skull.triangles.numpy(), regions, skull.landmarks)


def _default_skull(model: HeadModel) -> Skull:
    builtin, bones = builtin_head(), default_bones()
    if not torch.equal(model.triangles, builtin.triangles):
        bones = dataclasses.replace(bones, vertices=carried_over(builtin, bones, model))
        return bind_skull(model, bones, model.template.double().numpy(), "default")
    arrays = shipped_arrays()
    traits = np.zeros((len(arrays["trait_skin_basis"]), *model.template.shape))
    traits[:, arrays["trait_vertices"]] = arrays["trait_skin_basis"]
    return bind_skull(model, bones, builtin.template.double().numpy(), "default", traits)


def carried_over(builtin: HeadModel, bones: BoneMesh, model: HeadModel) -> Points:
    """The bones under another topology's template: by the landmarks, then by the nearest skin."""
    names = [name for name in ("mediapipe", "ibug68", "pupils") if name in model.landmarks]
    ours, theirs = (
        torch.cat([own.landmarks[name].on(own.template) for name in names]).double().numpy()
        for own in (builtin, model)
    )
    placed = Similarity.between(ours, theirs)
    skin = builtin.template.double().numpy()
    anchors, envelope = Anchors.of(builtin, skin, bones), envelope_of(model)
    sites = anchors.ties @ skin
    is_skin = bones.regions["teeth"][anchors.bones] < 0.5
    target = envelope.around(placed.inverse(model.template.double().numpy())).index
    offsets = placed.inverse(theirs) - ours
    doubts = np.ones(len(ours))
    moved = sites + SmoothField(ours, doubts).at(sites, offsets)
    for reach_mm in MATCHING_REACHES_MM:
        hits = target.closest(moved)
        found = is_skin & (hits.distances < reach_mm) & ~envelope.is_end[hits.triangle]
        field = SmoothField(np.r_[ours, sites[found]], np.r_[doubts, np.full(found.sum(), 0.3)])
        moved = sites + field.at(sites, np.r_[offsets, (hits.points - sites)[found]])
    return placed(bones.vertices + anchors.field.at(bones.vertices, moved - sites))


def _digest(model: HeadModel) -> str:
    """Of all that the skull depends on, which the prior and the albedo are not."""
    digest, package = hashlib.sha256(), resources.files(__package__)
    for file in (f"shipped/{SHIPPED_FILE}", *(f"{name}.py" for name in RECIPE)):
        with suppress(OSError):
            digest.update(package.joinpath(file).read_bytes())
    shapes = (model.template, model.identity_basis, model.expression_basis)
    for values in (*shapes, model.triangles, model.skinning_weights):
        digest.update(values.contiguous().numpy().data)
    return digest.hexdigest()[:16]
