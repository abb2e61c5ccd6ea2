"""The coarse encoder's training. Pre-training is the same lesson under other weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import interpolate

from headsmith.models.deca import losses
from headsmith.models.deca.augmentation import Mirror, covered, recoloured
from headsmith.models.deca.backbones import PooledResNet, identity_embedding
from headsmith.models.deca.codes import Codes
from headsmith.models.deca.crops import Crops
from headsmith.models.deca.encoder import CoarseEncoder
from headsmith.models.deca.examples import Examples
from headsmith.models.deca.face import FaceSpace
from headsmith.models.deca.painter import Painter, albedo_count
from headsmith.models.deca.photo_shards import MaskedCrops
from headsmith.models.deca.scores import measure
from headsmith.models.deca.traits import trained_model
from headsmith.models.deca.weights import Deca
from headsmith.models.head.model import HeadModel
from headsmith.models.landmarks import topology as mp
from headsmith.models.training.lesson import Lesson, Objective
from headsmith.schemas.deca import DecaTraining, Stage

CALIBRATION_ROWS = 4000
SHOWN_PEOPLE, VALIDATED_PEOPLE = 8, 32


@dataclass(frozen=True, eq=False)
class Batch:
    shown: Crops
    """What the encoder sees: the photos, person by person, and then the renders."""
    photos: MaskedCrops
    fits: Codes | None
    renders: Codes | None


class CoarseLesson(Lesson[Batch]):
    """An example is a person. `start` is the encoder's state after an earlier stage."""

    networks: CoarseEncoder

    def __init__(
        self,
        plan: DecaTraining,
        stage: Stage,
        model: HeadModel,
        examples: Examples,
        held_out: Examples,
        start: Mapping[str, Tensor] | None,
        device: torch.device,
    ) -> None:
        self._stage, self._weights, self._device = stage, stage.weights, device
        self._examples, self._held_out, self._size_px = examples, held_out, plan.shape.size_px
        self.example_count = examples.people
        model = trained_model(model, plan.shape.traits)
        self.networks = CoarseEncoder(plan.shape, model, albedo_count(model))
        if start is None:
            self.networks.calibrate(_some_landmarks(examples))
            if isinstance(self.networks.backbone, PooledResNet):
                self.networks.backbone.resnet.load_imagenet()
        else:
            self.networks.load_state_dict(start)
        model = model.to(device)
        self._space, self._mirror = FaceSpace(model), Mirror(model)
        self._painter = Painter(self._space, plan.drawing_px)
        if stage.weights.identity:
            self._embed = identity_embedding(plan.identity_features, device)

    def batch(self, indices: Sequence[int], step: int) -> Batch:
        examples, device, each = self._examples, self._device, self._stage.photos_per_person
        rows = [row for person in indices for row in examples.some_rows_of(person, each)]
        # All of a person's photos together, or their shapes could not be swapped.
        chosen = (torch.rand(len(indices), device=device) < 0.5).repeat_interleave(each)
        photos = examples.photo_crops(rows, self._size_px).to(device)
        photos = recoloured(self._mirror.crops(photos, chosen))
        shown, fits, renders = [Crops.from_tensors(photos.tensors())], None, None
        if self._weights.fits:
            fits = examples.fitted_codes(rows).padded(len(self._space.mean_identity))
            fits = self._mirror.codes(fits.to(device), chosen)
        count = len(indices) * self._stage.renders_per_person
        if count and self._weights.renders and len(examples.renders):
            rows = torch.randint(len(examples.renders), [count]).tolist()
            crops, truth = examples.rendered(rows, self._size_px)
            chosen = torch.rand(count, device=device) < 0.5
            shown.append(recoloured(self._mirror.crops(crops.to(device), chosen)))
            renders = self._mirror.codes(truth.to(device), chosen)
        return Batch(covered(Crops.joined(shown)), photos, fits, renders)

    def objectives(self) -> Sequence[Objective[Batch]]:
        return [Objective(self.networks, self.terms)]

    def terms(self, batch: Batch) -> dict[str, Tensor]:
        every, weights, space = self.networks(batch.shown), self._weights, self._space
        codes, each = every[: len(batch.photos)], self._stage.photos_per_person
        with self._in_fp32():
            terms = {"regularisation": weights.regularisation * losses.regularisation(space, codes)}
            if batch.fits is not None:
                error = losses.known_codes_mm(space, codes, batch.fits, exact=False)
                terms["fits"] = weights.fits * error
            if batch.renders is not None:
                error = losses.known_codes_mm(space, every[len(codes) :], batch.renders, exact=True)
                terms["renders"] = weights.renders * error
        photos, skin = self._planes(batch.photos.pictures), self._planes(batch.photos.skin)
        embedded = self._embed(photos) if weights.identity else None
        targets = (batch.photos.landmarks[:, : mp.POINT_COUNT], photos, skin, embedded)
        terms |= self._against_photos(codes, *targets)
        if weights.shape_consistency and each > 1:
            again = self._against_photos(losses.swapped(codes, each), *targets)
            terms["shape_consistency"] = (
                weights.shape_consistency * torch.stack([*again.values()]).sum()
            )
        return terms

    def _against_photos(
        self, codes: Codes, found: Tensor, photos: Tensor, skin: Tensor, embedded: Tensor | None
    ) -> dict[str, Tensor]:
        weights, space = self._weights, self._space
        with self._in_fp32():
            seen = codes.project(space.points(codes))[..., :2]
            terms = {
                "landmark": weights.landmark * losses.landmark_loss(space, codes, seen, found),
                "eye_closure": weights.eye_closure * losses.eye_closure_loss(seen, found),
            }
            if not (weights.photometric or weights.identity):
                return terms
            drawn, face = self._painter.draw(codes)
            error = losses.photometric_loss(drawn, photos, skin * face)
            terms["photometric"] = weights.photometric * error
        if embedded is not None:
            ours = self._embed(photos.lerp(drawn, skin * face))
            terms["identity"] = weights.identity * losses.identity_loss(ours, embedded)
        return terms

    def pictures(self) -> dict[str, Float[Tensor, "channel height width"]]:
        """Held-out people: their photos, the drawn faces, and the bare shapes."""
        people = range(min(SHOWN_PEOPLE, self._held_out.people))
        rows = [(own := self._held_out.rows_of(person))[person % len(own)] for person in people]
        crops = self._held_out.photo_crops(rows, self._size_px).to(self._device)
        codes, lines = self.networks(crops), [self._planes(crops.pictures)]
        for bare in (False, True):
            drawn, face = self._painter.draw(codes, bare)
            lines.append(torch.where(face, drawn, lines[0]))
        return {"faces": torch.cat([torch.cat(tuple(line), dim=2) for line in lines], dim=1)}

    def validation(self) -> dict[str, float]:
        deca = Deca(self.networks, str(self._device))
        scores = measure(deca, self._space, self._held_out, VALIDATED_PEOPLE)
        return {name: score.value for name, score in scores.items()}

    def _planes(self, pictures: Tensor) -> Float[Tensor, "photo k size size"]:
        planes = pictures.permute(0, 3, 1, 2) / 255
        return interpolate(planes, self._painter.size_px, mode="bilinear", antialias=True)

    def _in_fp32(self) -> torch.autocast:
        """Geometry needs more digits than bf16 has."""
        return torch.autocast(self._device.type, enabled=False)


def _some_landmarks(examples: Examples) -> Float[Tensor, "photo point 2"]:
    parts = []
    for shards in (examples.photos, examples.renders):
        if count := min(len(shards), CALIBRATION_ROWS):
            rows = np.linspace(0, len(shards) - 1, count).astype(int).tolist()
            parts.append(shards.rows(rows, ["landmarks"])["landmarks"])
    return torch.cat(parts)
