"""What the GAN needs of a head model: its UV map, geometry images, and the way back to meshes."""

import functools
import hashlib

import numpy as np
import torch
from jaxtyping import Bool, Float
from scipy.spatial import KDTree
from torch import Tensor

from headsmith.models.baking.geometry_image import geometry_image_to_vertices
from headsmith.models.baking.layout import layout_for
from headsmith.models.baking.skin import fine_skin
from headsmith.models.fit.textures import MOUTH_LINING, TINTS, USUAL_SKIN
from headsmith.models.gan.layers import Pictures
from headsmith.models.head.model import HeadModel

Skin = Float[Tensor, "skin_vertex 3"]

SYMMETRY_MM = 3.0
"""In a symmetric map, mirrored texels lie this close to mirrored points of the face."""
OFF_FACE_WEIGHT, MISFIT_MM = 0.2, 1.0
"""Of the fit of identity coefficients to a mesh."""
UV_STEPS = 2**12


def layout_digest(model: HeadModel) -> str:
    """Equal for head models that share the skin's triangles and UVs, whatever their shapes."""
    skin = model.material_mask("skin")
    parts = (model.triangles[skin], (model.corner_uvs[skin] * UV_STEPS).round())
    return hashlib.sha256(b"".join(p.cpu().int().numpy().tobytes() for p in parts)).hexdigest()


def skin_count(model: HeadModel) -> int:
    """The skin's vertices come first."""
    return int(model.triangles[model.material_mask("skin")].max()) + 1


def is_symmetric(model: HeadModel) -> bool:
    template = fine_skin(model).template
    places = _baked(model, np.c_[template.vertices, template.region("face")], 64)[0]
    gaps = (places[:3] - places[:3].flip(-1) * torch.tensor([-1, 1, 1]).view(3, 1, 1)).norm(dim=0)
    return bool((gaps * places[3]).sum() / places[3].sum() < SYMMETRY_MM)


def geometry_picture(
    model: HeadModel, skin: Skin, matched: Bool[Tensor, " skin_vertex"], size: int
) -> tuple[Pictures, Pictures]:
    """Offsets from the template in millimetres, and their mask.

    x counts away from the midline, so that the mirrored picture is the mirrored head's.
    """
    template = fine_skin(model).template
    values = np.zeros((len(template.vertices), 4))
    values[: len(skin), :3] = skin.numpy() - template.vertices[: len(skin)]
    values[: len(skin), 3] = _measured_or_hidden(model, matched.numpy())
    baked = _baked(model, values, size)
    return baked[:, :3] * _sides(model, size), (baked[:, 3:] > 0.5).float()


def skin_offsets(model: HeadModel, picture: Float[Tensor, "3 size size"]) -> Skin:
    """The way back from a `geometry_picture`, or from the difference of two."""
    image = (picture.cpu() * _sides(model, picture.shape[-1])).permute(1, 2, 0).numpy()
    return torch.from_numpy(geometry_image_to_vertices(model, image)).float()


def identity_of(model: HeadModel, skin: Skin) -> Float[Tensor, " identity"]:
    """The coefficients whose head is nearest, and so has eyes, teeth and joints to match."""
    return _projector(model) @ (skin - model.template[: len(skin)].cpu()).flatten()


def unseen_tints(model: HeadModel, size: int) -> Pictures:
    """Factors on the colour of what no camera sees: eye sockets, ears and the mouth's lining."""
    template = fine_skin(model).template
    tints = TINTS | {"mouth_interior": MOUTH_LINING / USUAL_SKIN}
    logs = sum(template.region(name)[:, None] * np.log(tint) for name, tint in tints.items())
    return _baked(model, np.asarray(logs), size).exp()


def _baked(model: HeadModel, values: Float[np.ndarray, "vertex k"], size: int) -> Pictures:
    skin = fine_skin(model)
    image = layout_for(skin, size).spread(skin.template.finer.of_vertices(values))
    return torch.from_numpy(image).permute(2, 0, 1)[None]


def _measured_or_hidden(model: HeadModel, matched: np.ndarray) -> np.ndarray:
    """What no scanner sees follows the nearest vertex that one can."""
    template = fine_skin(model).template
    hidden = template.region("eye_sockets", "mouth_interior")[: len(matched)] > 0
    vertices = template.vertices[: len(matched)]
    return matched[~hidden][KDTree(vertices[~hidden]).query(vertices)[1]]


@functools.lru_cache(maxsize=2)
def _sides(model: HeadModel, size: int) -> Float[Tensor, "3 size size"]:
    across = _baked(model, fine_skin(model).template.vertices[:, :1], size)[0]
    return torch.cat([torch.where(across < 0, -1.0, 1.0), torch.ones(2, size, size)])


@functools.lru_cache(maxsize=2)
def _projector(model: HeadModel) -> Float[Tensor, "identity skin_vertex_times_3"]:
    count = skin_count(model)
    basis = model.identity_basis[:, :count].cpu().double()
    weights = model.regions["face"][:count, None].cpu().clamp(min=OFF_FACE_WEIGHT) / MISFIT_MM**2
    weighted = (basis * weights).flatten(1)
    system = weighted @ basis.flatten(1).T + torch.eye(len(basis))
    return torch.linalg.solve(system, weighted).float()
