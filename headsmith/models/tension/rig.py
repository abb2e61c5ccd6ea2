"""One person's head at rest, and its shape and tension in any expression."""

import functools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import safetensors.torch
import torch
from jaxtyping import Float, Int
from torch import Tensor

from headsmith.geometry.tension import Tension, mesh_edges, mesh_tension, shaped_tension
from headsmith.models.fit.atlas import atlas_for
from headsmith.models.head.model import HeadModel
from headsmith.schemas.tension import TensionSettings

RIG_FILE = "rig.safetensors"
EYES = ("eyeBlink", "eyeLook")
BROAD_MM = 6.0


@dataclass(frozen=True, eq=False)
class Rig:
    """One person's shape at rest, which the head model's expression shapes move."""

    model: HeadModel
    identity: Float[Tensor, " identity"]
    rest: Float[Tensor, "vertex 3"]

    @classmethod
    def of(
        cls,
        model: HeadModel,
        identity: Sequence[float] | np.ndarray,
        registered: Float[np.ndarray, "first_vertices 3"] | None = None,
        expression: dict[str, float] | None = None,
    ) -> Self:
        """The model's own shape, or a registered neutral scan's with its eyes opened and ahead.

        `registered` is in the model's frame and topology. Teeth and tongue may be missing from it.
        Of its fitted `expression` only the eyes count: the rest is this person's face at rest.
        """
        model = model.to("cpu")
        coefficients = torch.tensor(np.asarray(identity), dtype=torch.float32)
        rest = model.vertices(coefficients)
        if registered is not None:
            eyes = {name: x for name, x in (expression or {}).items() if name.startswith(EYES)}
            fitted = model.vertices(coefficients, model.expression_weights(eyes))
            count = len(registered)
            rest[:count] += torch.tensor(registered, dtype=torch.float32) - fitted[:count]
        return cls(model, coefficients, rest)

    def posed(
        self, weights: Float[Tensor, "*batch expression"]
    ) -> Float[Tensor, "*batch vertex 3"]:
        return self.rest + torch.tensordot(weights, self.model.expression_basis, dims=1)

    def tension(
        self, weights: Float[Tensor, "*batch expression"], settings: TensionSettings
    ) -> Tension:
        """Of the fitted model, as in the paper: a registration's short edges would add noise."""
        rest = self._fitted_rest
        posed = rest + torch.tensordot(weights, self.model.expression_basis, dims=1)
        return shaped_tension(mesh_tension(rest, posed, self._edges), self._edges, settings)

    @functools.cached_property
    def broad_motions(self) -> Float[Tensor, "expression vertex 3"]:
        """The expression shapes, blurred so that they have a direction wherever tension spreads."""
        basis = self.model.expression_basis.transpose(0, 1)
        smoother, everywhere = atlas_for(self.model).smoother, np.ones(len(basis))
        blurred = smoother.smooth(basis.flatten(1).numpy(), everywhere, BROAD_MM)
        return torch.tensor(blurred).float().reshape(basis.shape).transpose(0, 1).contiguous()

    @functools.cached_property
    def _fitted_rest(self) -> Float[Tensor, "vertex 3"]:
        return self.model.vertices(self.identity)

    @functools.cached_property
    def _edges(self) -> Int[Tensor, "edge 2"]:
        return mesh_edges(self.model.triangles[self.model.material_mask("skin")])


def rig_files(rig: Rig) -> dict[str, bytes]:
    """What `animate` needs of a head that has no `head.json`, beside its maps."""
    name = torch.tensor(list(json.dumps(rig.model.name).encode()), dtype=torch.uint8)
    tensors = {"identity": rig.identity, "rest": rig.rest.contiguous(), "model": name}
    return {RIG_FILE: safetensors.torch.save(tensors)}
