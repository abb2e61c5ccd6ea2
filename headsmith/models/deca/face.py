"""The face alone, as training decodes it from codes: its landmarks, mesh and distances."""

import torch
from jaxtyping import Float
from torch import Tensor

from headsmith.geometry.surface import triangle_normals, vertex_normals
from headsmith.models.deca.codes import Codes
from headsmith.models.fit.sight import soft_shadows
from headsmith.models.head.model import HeadModel
from headsmith.render.renderer import Mesh

SLIDING_SHARE = 0.4
"""In the loss, a move along the skin counts for this much of one across it."""
SIZE_SHARE = 0.3
"""And a change of size for this much, as one photo hardly shows it."""


class FaceSpace:
    """All is linear in a head's `shape`: its identity and then its expression."""

    def __init__(self, model: HeadModel) -> None:
        self.model = model
        basis = torch.cat([model.identity_basis, model.expression_basis])
        points, regions = model.landmarks["mediapipe"], model.regions
        self._points, self._point_basis = points.on(model.template), points.on(basis)
        self.mean_identity = model.identity_at(basis.new_zeros(len(model.identity_basis)))
        mean_head = model.vertices(self.mean_identity)
        normals = vertex_normals(mean_head, model.triangles)
        self.point_normals = points.on(normals)

        outside = (regions["eye_sockets"] < 0.5) & (regions["mouth_interior"] < 0.5)
        own = ((regions["face"] > 0.5) & outside)[model.triangles].all(1)
        self._own = own & model.material_mask("skin")
        self._vertices, self._triangles = model.triangles[self._own].unique(return_inverse=True)
        self._template, self._basis = model.template[self._vertices], basis[:, self._vertices]

        face, normals = mean_head[self._vertices], normals[self._vertices]
        areas = triangle_normals(face, self._triangles).norm(dim=1).repeat_interleave(3)
        shares = face.new_zeros(len(face)).index_add(0, self._triangles.flatten(), areas)
        roots = (shares / shares.sum()).sqrt()[:, None]
        motions = _motions(face)
        self.metric = _metric(roots * self._basis, roots * motions, 0)

        def across(offsets: Tensor) -> Tensor:
            outwards = (offsets * normals).sum(-1, keepdim=True) * normals
            return roots * outwards.lerp(offsets, SLIDING_SHARE)

        self._for_loss = _metric(across(self._basis), across(motions), SIZE_SHARE)
        self._deviations = model.deviations_of(torch.eye(len(self.mean_identity)).to(basis))
        self._deviations = self._deviations - model.deviations_of(0 * self.mean_identity)

    def deviations(self, codes: Codes) -> Float[Tensor, "photo identity"]:
        return (codes.identity - self.mean_identity) @ self._deviations

    def points(self, codes: Codes) -> Float[Tensor, "photo landmark 3"]:
        """The detector's 468 landmarks on each head."""
        return self._points + torch.tensordot(_shape(codes), self._point_basis, dims=1)

    def vertices(self, codes: Codes) -> Float[Tensor, "photo vertex 3"]:
        return self._template + torch.tensordot(_shape(codes), self._basis, dims=1)

    def distance_mm(
        self, identity: Tensor, expression: Tensor | None = None, for_loss: bool = False
    ) -> Tensor:
        """How far these differences of codes move the face: the RMS, after a similarity."""
        metric = self._for_loss if for_loss else self.metric
        moves = identity @ metric[: identity.shape[-1]]
        if expression is not None:
            moves = moves + expression @ metric[identity.shape[-1] :]
        return (moves.square().sum(-1) + 1e-6).sqrt()

    def mesh(self) -> Mesh:
        """The mean face, whose shadows stand for everyone's."""
        model, own = self.model, self._own
        shadows = soft_shadows(model, model.vertices(self.mean_identity))[None, self._vertices]
        uvs, materials = model.corner_uvs[own], model.triangle_materials[own]
        return Mesh(self._template[None], self._triangles, uvs, materials, shadows)


def _shape(codes: Codes) -> Float[Tensor, "photo shape"]:
    return torch.cat([codes.identity, codes.expression], dim=1)


def _motions(face: Float[Tensor, "vertex 3"]) -> Float[Tensor, "7 vertex 3"]:
    """Small shifts, turns, and last a change of size."""
    arms, axes = face - face.mean(0), torch.eye(3).to(face)[:, None].expand(3, len(face), 3)
    return torch.cat([axes, torch.linalg.cross(axes, arms[None]), arms[None]])


def _metric(basis: Tensor, motions: Tensor, size_share: float) -> Float[Tensor, "shape shape"]:
    """A change of shape times this is as long as what the motions leave of it."""
    rows, axes = basis.flatten(1).double(), torch.linalg.qr(motions.flatten(1).T.double()).Q
    explained = rows @ axes
    explained[:, -1] *= 1 - size_share
    rows = rows - explained @ axes.T
    squares, directions = torch.linalg.eigh(rows @ rows.T)
    return (directions * squares.clamp(min=0).sqrt()).float()
