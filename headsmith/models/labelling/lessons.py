"""What the training loop needs to teach each network."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn import functional

from headsmith.models.labelling.augmentation import Crops, Pictures, recoloured
from headsmith.models.labelling.examples import Examples
from headsmith.models.labelling.networks import Dense, Heatmaps, LandmarkNetwork, NormalNetwork
from headsmith.models.labelling.scores import landmark_scores, normal_scores
from headsmith.models.synth.points import DENSE_COUNT, DENSE_MIRROR, IBUG
from headsmith.models.training.lesson import Lesson, Objective
from headsmith.schemas.labelling import LabelTraining, LandmarkTraining

Batch = tuple[Pictures, Tensor]

DISTANCE_WEIGHT = 50.0
"""On shares of the crop's side, beside the heatmaps' cross-entropy."""
DRAWN_POINTS = 60
"""Beside the 68, each picture teaches so many dense points. All would halve the speed."""
MASK_WEIGHT = 0.1
MEAN_EXAMPLES = 1000
WATCHED_EXAMPLES = 48
"""Held-out examples behind the curve that is logged during training."""
SHOWN_EXAMPLES = 6


class LandmarkLesson(Lesson[Batch]):
    networks: LandmarkNetwork

    def __init__(self, plan: LandmarkTraining, training: Examples, held_out: Examples) -> None:
        self._plan, self._training, self._held_out = plan, training, held_out
        self.networks, self.example_count = LandmarkNetwork(plan.network), len(training)
        if plan.imagenet:
            self.networks.encoder.load_imagenet()
        device = training.device
        self._partners = torch.tensor(DENSE_MIRROR, device=device)
        points = torch.cat([rows["points"] for rows in training.batches(MEAN_EXAMPLES)])
        mean = Crops.centred(1, device).points(points.mean(0, keepdim=True), self._partners)
        self.networks.mean_points.copy_(mean[0])

    def batch(self, indices: Sequence[int], step: int) -> Batch:
        rows, most = self._training.rows(indices), self._plan.augmentation
        crops = Crops.shaken(len(indices), most, self._training.device)
        pictures = crops.pictures(rows["pictures"], self._plan.network.size)
        return recoloured(pictures, most.colour), crops.points(rows["points"], self._partners)

    def objectives(self) -> Sequence[Objective[Batch]]:
        return [Objective(self.networks, self._terms)]

    def pictures(self) -> dict[str, Tensor]:
        pictures = _shown(self._held_out, self._plan.network.size)
        size = pictures.shape[-1]
        x, y = (self.networks(pictures)[0][:, IBUG] * size).long().clamp(0, size - 1).unbind(-1)
        pictures[torch.arange(len(pictures))[:, None], :, y, x] = pictures.new_tensor([0, 1, 0])
        return {"held-out": torch.cat([*pictures], -1)}

    def validation(self) -> dict[str, float]:
        return {"nme": landmark_scores(self.networks, _watched(self._held_out))[0].value}

    def _terms(self, batch: Batch) -> dict[str, Tensor]:
        pictures, truth = batch
        draws = torch.rand(len(truth), DENSE_COUNT, device=truth.device)
        draws[:, IBUG] = 1
        chosen = draws.topk(68 + DRAWN_POINTS).indices
        points, heatmaps = self.networks(pictures, chosen)
        truth = truth.take_along_dim(chosen[..., None], 1)
        distances = ((points - truth).square().sum(-1) + 1e-8).sqrt()
        terms = {"distance": DISTANCE_WEIGHT * distances.mean()}
        if heatmaps is not None:
            terms["heatmaps"] = cross_entropy(heatmaps, truth).mean()
        return terms


class NormalLesson(Lesson[Batch]):
    networks: NormalNetwork

    def __init__(self, plan: LabelTraining, training: Examples, held_out: Examples) -> None:
        self._plan, self._training, self._held_out = plan, training, held_out
        self.networks, self.example_count = NormalNetwork(plan.network), len(training)
        if plan.imagenet:
            self.networks.encoder.load_imagenet()

    def batch(self, indices: Sequence[int], step: int) -> Batch:
        rows, size = self._training.rows(indices), self._plan.network.size
        most = self._plan.augmentation.model_copy(update={"stretch": 0.0})
        crops = Crops.shaken(len(indices), most, self._training.device)
        pictures = recoloured(crops.pictures(rows["pictures"], size), most.colour)
        return pictures, crops.normals(rows["normals"], size)

    def objectives(self) -> Sequence[Objective[Batch]]:
        return [Objective(self.networks, self._terms)]

    def pictures(self) -> dict[str, Tensor]:
        pictures = _shown(self._held_out, self._plan.network.size)
        normals, odds = self.networks(pictures)
        coloured = (normals + 1) / 2 * (odds[:, None] > 0)
        return {"held-out": torch.cat([*torch.cat([pictures, coloured], -2)], -1)}

    def validation(self) -> dict[str, float]:
        return {"degrees": normal_scores(self.networks, _watched(self._held_out))[0].value}

    def _terms(self, batch: Batch) -> dict[str, Tensor]:
        pictures, truth = batch
        normals, odds = self.networks(pictures)
        face = truth.any(1).float()
        return {
            "cosine": (face - (normals * truth).sum(1)).sum() / face.sum().clamp_min(1),
            "mask": MASK_WEIGHT * functional.binary_cross_entropy_with_logits(odds, face),
        }


def cross_entropy(heatmaps: Heatmaps, points: Dense) -> Float[Tensor, "picture dense"]:
    """Against each point shared bilinearly among four cells, whose mean is the point itself."""
    side = round(heatmaps.shape[-1] ** 0.5)
    places = (points * side - 0.5).clamp(0, side - 1)
    corners = places.floor().clamp(max=side - 2)
    x, y = (places - corners).unbind(-1)
    shares = torch.stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y], -1)
    first = (corners[..., :1] + side * corners[..., 1:]).long()
    cells = first + first.new_tensor([0, 1, side, side + 1])
    return -(heatmaps.gather(-1, cells) * shares).sum(-1)


def _watched(examples: Examples) -> Examples:
    return replace(examples, places=examples.places[:WATCHED_EXAMPLES])


def _shown(examples: Examples, size: int) -> Pictures:
    pictures = next(examples.batches(SHOWN_EXAMPLES))["pictures"]
    return Crops.centred(len(pictures), examples.device).pictures(pictures, size)
