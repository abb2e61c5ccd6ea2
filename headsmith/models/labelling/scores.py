"""Both networks' errors on examples, each beside that of a mean which ignores the picture."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from headsmith.models.labelling import metrics
from headsmith.models.labelling.augmentation import Crops, unit
from headsmith.models.labelling.examples import Examples
from headsmith.models.labelling.framing import ROOM
from headsmith.models.labelling.networks import LandmarkNetwork, NormalNetwork
from headsmith.models.synth.points import DENSE_COUNT, DENSE_MIRROR, IBUG, IBUG_MIRROR
from headsmith.schemas.training import Score

MEAN_POINTS = "the mean landmarks in the same crop"
MEAN_NORMALS = "the mean normal map in the same crop"
WITHIN_DEG = (20, 30)


@torch.no_grad()
def predicted(network: LandmarkNetwork, examples: Examples) -> tuple[Tensor, Tensor]:
    """The dense points, and the labels, both as shares of the crop's side."""
    found, truth = [], []
    for rows in examples.batches():
        crops = Crops.centred(len(rows["points"]), examples.device)
        found.append(network.both_ways(crops.pictures(rows["pictures"], network.shape.size)))
        truth.append(crops.points(rows["points"], partners_of(rows["points"])))
    return torch.cat(found), torch.cat(truth)


def partners_of(points: Tensor) -> Tensor:
    """The mirror partners of dense points, or of the 68."""
    partners = DENSE_MIRROR if points.shape[1] == DENSE_COUNT else IBUG_MIRROR
    return torch.tensor(partners, device=points.device)


def landmark_scores(network: LandmarkNetwork, examples: Examples, on: str = "") -> list[Score]:
    """Labels are the dense points or the 68. A measure that they do not allow is left out."""
    dense, labels = predicted(network, examples)
    is_dense = labels.shape[1] == DENSE_COUNT
    truth = (labels[:, IBUG] if is_dense else labels).cpu().numpy()
    ruler = np.linalg.norm(np.subtract(*truth[:, metrics.OUTER_EYE_CORNERS].swapaxes(0, 1)), axis=1)

    def measured(dense: Tensor, sparse: Tensor) -> dict[str, np.ndarray | float]:
        points = sparse.cpu().numpy()
        errors = metrics.normalised_mean_error(points, truth)
        apart = (dense - labels).norm(dim=-1).mean(1).cpu().numpy() if is_dense else np.nan
        return {
            "NME, % of the outer eye distance": errors,
            "Failure rate, %": metrics.failure_rate(errors),
            "Dense NME, %": 100 * apart / ruler,
            "Eyelid error, % of the box's diagonal": metrics.eyelid_error(points, truth),
            "Eye-opening error, %": metrics.eye_opening_error(points, truth),
        }

    mean = network.mean_points.expand_as(dense)
    ours, trivial = measured(dense, network.translated(dense)), measured(mean, mean[:, IBUG])
    means = {
        name: [float(metrics.known_mean(np.asarray(own[name]))) for own in (ours, trivial)]
        for name in ours
    }
    return [
        Score(name=name + on, value=value, baseline=baseline, baseline_name=MEAN_POINTS)
        for name, (value, baseline) in means.items()
        if not np.isnan(baseline)
    ]


@torch.no_grad()
def normal_scores(network: NormalNetwork, examples: Examples) -> list[Score]:
    """At the examples' own resolution, so that networks of any size can be compared."""
    mean = unit(
        sum((truth.sum(0, keepdim=True) for _, truth in _normals(examples)), torch.tensor(0))
    )
    pixels, sums = 0, np.zeros((2, 1 + len(WITHIN_DEG)))
    for rows, truth in _normals(examples):
        crops = Crops.centred(len(truth), examples.device)
        found = network.both_ways(crops.pictures(rows, network.shape.size))[0]
        found = torch.nn.functional.interpolate(found, truth.shape[2:], mode="bilinear")
        face = truth.any(1)
        pixels += int(face.sum())
        for row, own in zip(sums, (found, mean.expand_as(truth)), strict=True):
            pairs = (each.permute(0, 2, 3, 1)[face].cpu().numpy() for each in (own, truth))
            angles = metrics.angular_errors(*pairs)
            row += [angles.sum(), *(100 * (angles > limit).sum() for limit in WITHIN_DEG)]
    names = ["Mean angle, degrees", *(f"Pixels over {limit} degrees, %" for limit in WITHIN_DEG)]
    return [
        Score(name=name, value=value, baseline=baseline, baseline_name=MEAN_NORMALS)
        for name, (value, baseline) in zip(names, (sums / max(pixels, 1)).T.tolist(), strict=True)
    ]


def _normals(examples: Examples) -> Iterator[tuple[Tensor, Tensor]]:
    for rows in examples.batches():
        count, side = rows["normals"].shape[:2]
        crops = Crops.centred(count, examples.device)
        yield rows["pictures"], crops.normals(rows["normals"], round(side / ROOM))
