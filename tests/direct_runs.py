"""Training runs without Prefect, and folders of heads to train on."""

import json

import numpy as np
import torch
from posed_heads import identity_of
from scipy import ndimage

from headsmith.flows.kinds.base import Run
from headsmith.formats.images import png_bytes
from headsmith.formats.obj import encode_bare
from headsmith.formats.srgb import linear_to_bytes
from headsmith.models.choice import model_ref
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location

SIDE = 64
DAMAGE = (slice(24, 34), slice(14, 22))


def direct_run(source, store):
    def make(activity, steps):
        return [store.get(step.recipe.key) or step.run(store, "cpu") for step in steps]

    head = model_ref(store, "head")
    return Run(Location.parse(source), Settings(), store, head, make, 1, Progress())


def write_heads(folder, model, count, damage=(0.0, 1.0, 0.0)):
    """As `photos` would. Every other texture has a green patch, which its mask leaves out."""
    for number in range(count):
        random, head = np.random.default_rng(number), folder / "heads" / f"person-{number}"
        pattern = ndimage.gaussian_filter(random.normal(0, 1.5, (SIDE, SIDE, 1)), (4, 4, 0))
        albedo = np.array([0.42, 0.25, 0.19]) * random.uniform(0.3, 1.2) * np.exp(pattern)
        valid = np.full((SIDE, SIDE), 255, np.uint8)
        if number % 2:
            albedo[DAMAGE], valid[DAMAGE] = damage, 0
        vertices = model.vertices(model.identity_at(identity_of(model, number)))
        files = {
            "head.json": json.dumps({"model": model.name}).encode(),
            "albedo.png": png_bytes(linear_to_bytes(albedo)),
            "visibility.png": png_bytes(valid),
            "neutral.obj": encode_bare(vertices.numpy(), torch.zeros(0, 3).int().numpy()),
        }
        head.mkdir(parents=True)
        for name, data in files.items():
            (head / name).write_bytes(data)
    return folder
