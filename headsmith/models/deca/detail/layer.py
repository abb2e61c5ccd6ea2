"""One person's detail code with the decoder: their folds in any expression."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from headsmith.models.deca.detail.examples import unwrapped_contrast
from headsmith.models.deca.detail.networks import Codes, DetailDecoder, DetailNetworks
from headsmith.models.deca.detail.weights import DetailHeader, detail_bytes, read_detail
from headsmith.models.deca.detail.window import FaceWindow, window_for
from headsmith.models.head.model import HeadModel
from headsmith.models.weights import frozen
from headsmith.models.wrinkles.folds import share_of_face
from headsmith.models.wrinkles.skin_view import SkinView
from headsmith.schemas.head_skin import FoldCoverage

CODE = "code"


@dataclass(frozen=True, eq=False)
class DetailLayer:
    """It is stored whole, so that a head animates alike whatever is promoted later."""

    window: FaceWindow
    decoder: DetailDecoder
    code: Codes

    @classmethod
    def of(cls, model: HeadModel, networks: DetailNetworks, views: Sequence[SkinView]) -> Self:
        """Of several photos, each counts where it shows the skin best."""
        window, device = window_for(model, networks.shape.size), networks.decoder.place.device
        planes = torch.stack([unwrapped_contrast(window, view) for view in views]).to(device)
        with torch.no_grad():
            codes = networks.encoder(*planes.split(1, 1))
        merits = torch.stack(
            [window.cut(view.whole(view.merit * view.bare)[None]) for view in views]
        )
        weights = adaptive_avg_pool2d(merits.to(device), codes.shape[2:]) ** 2 + 1e-12
        code = (codes * weights / weights.sum(0)).sum(0, keepdim=True)
        return cls(window, networks.decoder, code.half().float())  # as its file will give it back

    @classmethod
    def from_bytes(cls, data: bytes, model: HeadModel) -> Self:
        """Raises `ValueError` or `RuntimeError` with the cause."""
        header, tensors = read_detail(data, model.name)
        if CODE not in tensors:
            raise ValueError("it holds no detail code")
        code = tensors.pop(CODE).float()
        decoder = frozen(lambda: DetailDecoder(header.shape), tensors)
        layer = cls(window_for(model, header.shape.size), decoder, code)
        layer.neutral_mm  # noqa: B018  (a code of the wrong size fails now, and not in a frame)
        return layer

    def to_bytes(self) -> bytes:
        header = DetailHeader(head_model=self.window.model.name, shape=self.decoder.shape)
        return detail_bytes(header, {**self.decoder.state_dict(), CODE: self.code})

    def folds_mm(self, expression: Float[Tensor, " expression"]) -> Float[np.ndarray, "size size"]:
        """In the skin's UV map; positive outwards."""
        motion = self.window.motion(expression)[None].to(self.code.device)
        with torch.no_grad():
            return self.window.pasted(self.decoder(self.code, motion)[0, 0])

    @functools.cached_property
    def neutral_mm(self) -> Float[np.ndarray, "size size"]:
        return self.folds_mm(self.window.model.expression_weights({}))


def detail_coverage(model: HeadModel, views: Sequence[SkinView]) -> FoldCoverage:
    """What the encoder was shown, and what it saw only in the mirror."""
    bare = torch.stack([view.whole(view.bare) for view in views]).amax(0).cpu().numpy()
    return FoldCoverage(
        measured=share_of_face(model, bare),
        mirrored=share_of_face(model, (bare[:, ::-1] - bare).clip(0)),
        source="deca",
    )
