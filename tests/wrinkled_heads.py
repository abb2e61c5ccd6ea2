"""The built-in head with a groove in its forehead when surprised, and one in a smiling cheek."""

import numpy as np

from headsmith.models.tension.aggregation import wrinkle_maps
from headsmith.models.tension.cleaning import clean_expression
from headsmith.models.tension.maps import Expression, Skin
from headsmith.models.tension.resampling import as_levels, painted
from headsmith.models.tension.rig import Rig

SIZE, DEPTH_MM, DARKENING = 256, 0.6, 50
WEIGHTS = {
    "surprise": {"browInnerUp": 0.7, "browOuterUpLeft": 0.7, "browOuterUpRight": 0.7},
    "smile": {"mouthSmileLeft": 0.6, "mouthSmileRight": 0.6},
}
# The landmarks that a groove lies between, its shift from there, and its spread in x, y and z.
PLACES = {
    "surprise": ([21, 22], (0, 18, 0), (12, 2, 30)),
    "smile": ([35, 54], (12, 2, -5), (2, 8, 30)),
}


def groove_at(model, name, points):
    between, shift, spread = PLACES[name]
    middle = model.landmarks["ibug68"].on(model.template)[between].mean(0).numpy() + shift
    return np.exp(-(((points - middle) / spread) ** 2).sum(-1) / 2).astype(np.float32)


def groove(model, name, size=SIZE):
    return groove_at(model, name, painted(model, model.template.numpy(), size))


def neutral_skin(colour=(190, 140, 120), seed=0):
    random = np.random.default_rng(seed)
    albedo = as_levels(random.normal(colour, 3, (SIZE, SIZE, 3)))
    return Skin(albedo, random.normal(0, 0.02, (SIZE, SIZE)).astype(np.float16).astype(np.float32))


def grooved(model, name, neutral):
    depth = groove(model, name)
    albedo = as_levels(neutral.albedo - DARKENING * depth[..., None])
    return Expression(name, WEIGHTS[name], Skin(albedo, neutral.displacement_mm - DEPTH_MM * depth))


def wrinkled(model):
    """The rig, the neutral skin and the wrinkle maps."""
    rig, neutral = Rig.of(model, np.zeros(len(model.identity_basis))), neutral_skin()
    cleaned = [clean_expression(model, grooved(model, name, neutral), neutral) for name in WEIGHTS]
    return rig, neutral, wrinkle_maps(rig, neutral, cleaned)


def amount(change, pattern):
    """How many times the pattern is in the change."""
    return float((change * pattern).sum() / (pattern**2).sum())
