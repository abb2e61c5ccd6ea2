"""What the coarse encoder says of each photo."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from headsmith.render.cameras import Cameras


@dataclass(frozen=True, eq=False)
class Rows:
    """Tensors that all have a row for each photo."""

    @classmethod
    def from_tensors(cls, tensors: Mapping[str, Tensor]) -> Self:
        return cls(**{field.name: tensors[field.name] for field in dataclasses.fields(cls)})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        names = parts[0].tensors()
        return cls(**{name: torch.cat([getattr(part, name) for part in parts]) for name in names})

    def tensors(self) -> dict[str, Tensor]:
        return dict(vars(self))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, chosen: slice | Tensor | list[int]) -> Self:
        return type(self)(**{name: value[chosen] for name, value in vars(self).items()})

    def to(self, device: torch.device | str) -> Self:
        return type(self)(**{name: value.to(device) for name, value in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Codes(Rows):
    """A head, its light and its camera, for the crop of each photo."""

    identity: Float[Tensor, "photo identity"]
    """The head model's plain coefficients, not standard scores."""
    expression: Float[Tensor, "photo expression"]
    albedo: Float[Tensor, "photo albedo"]
    light: Float[Tensor, "photo 9 3"]
    """In the model's frame."""
    K: Float[Tensor, "photo 3 3"]
    """To shares of the crop's side, counted from its centre."""
    R: Float[Tensor, "photo 3 3"]
    t: Float[Tensor, "photo 3"]

    def padded(self, count: int) -> Self:
        """With traits of zero after an identity that has none."""
        missing = count - self.identity.shape[1]
        return dataclasses.replace(self, identity=pad(self.identity, (0, missing)))

    def cameras(self, size_px: int) -> Cameras:
        """For the crops at this size."""
        middle = (size_px - 1) / 2
        to_pixels = self.K.new_tensor([[size_px, 0, middle], [0, size_px, middle], [0, 0, 1]])
        return Cameras(to_pixels @ self.K, self.R, self.t)

    def project(self, points: Float[Tensor, "#photo point 3"]) -> Float[Tensor, "photo point 3"]:
        """Shares of the crop's side from its centre, and depth."""
        return Cameras(self.K, self.R, self.t).project(points)
