"""How FLEX's two networks learn from shards (section 5), and how they are scored on others."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from headsmith.models.flex import simulator
from headsmith.models.flex.detector import PoreDetector
from headsmith.models.flex.drawing import DEPTH, draw
from headsmith.models.flex.graph import PoreGraph, connect
from headsmith.models.flex.network import WrinkleNetwork
from headsmith.models.flex.scales import PERIODS_PX, detector_inputs
from headsmith.models.training.lesson import Lesson, Objective
from headsmith.models.training.perceptual import named_features, perceptual_distance
from headsmith.schemas.training import RUNS_PER_EXAMPLE, DetectorTraining, Score, WrinkleTraining

Shards = Sequence[dict[str, Tensor]]

TYPICAL_DEPTH = 0.2
"""Pictures are shifted and scaled by this many full depths, to a variance of about 1."""
ROBUST_BEYOND = 0.03
"""The distance's loss is squared up to this share, and then linear: some photos show no pores."""
VOTE_WEIGHT = 0.5
"""Of the errors of the votes near the true scale."""
SCALE_WEIGHT = 0.1
"""Of the cross entropy of choosing that scale."""
SCALE_WIDTH = 0.17
"""How near is near, in log units: one step of the row of scales."""
TOLERANCE = 0.1


class Runs(NamedTuple):
    graph: PoreGraph
    parameters: Float[Tensor, "run 9"]
    depths: Float[Tensor, "run edge"]


class WrinkleLesson(Lesson[list[Runs]]):
    """Three terms of equal weight: depths, their drawings, and the drawings' features."""

    def __init__(self, settings: WrinkleTraining, shards: Shards, device: torch.device) -> None:
        self.networks = WrinkleNetwork(settings.shape)
        self._settings = settings
        self._features = named_features(settings.features, device)
        self._examples: list[Runs] = []
        for shard in shards:
            graph = connect(shard["pores"]).to(device)
            parts = (shard[k].to(device).split(RUNS_PER_EXAMPLE) for k in ("parameters", "depths"))
            self._examples += [Runs(graph, *part) for part in zip(*parts, strict=True)]
        self.example_count = len(self._examples)

    def batch(self, indices: Sequence[int], step: int) -> list[Runs]:
        return [self._examples[index] for index in indices]

    def objectives(self) -> list[Objective[list[Runs]]]:
        return [Objective(self.networks, self._mean_terms)]

    def pictures(self) -> dict[str, Tensor]:
        runs = self._examples[0]
        rows = [
            self._drawn(runs, d) for d in (runs.depths, self.networks(runs.graph, runs.parameters))
        ]
        return {"reference above network": _sheet(0.6 + 0.2 * torch.stack(rows))}

    def scores(self) -> list[Score]:
        methods = {
            "network": lambda runs: self.networks(runs.graph, runs.parameters),
            "mean": lambda runs: runs.depths.float().mean(1, keepdim=True).expand_as(runs.depths),
            "settle": lambda runs: simulator.settle(runs.graph, runs.parameters),
        }
        errors = {}
        for name, method in methods.items():
            terms = _mean([self._terms(runs, method(runs)) for runs in self._examples])
            errors[name] = {term: float(value) for term, value in terms.items()}
        rows = [
            ("Wrinkle depth, mean squared error", "depth", "mean"),
            ("Wrinkle depth, mean squared error", "depth", "settle"),
            ("Drawing, mean squared error", "image", "mean"),
            (f"Drawing, perceptual distance ({self._settings.features})", "perceptual", "mean"),
        ]
        names = {"mean": "each run's true mean depth", "settle": "the simulator's fast form"}
        return [
            Score(
                name=name,
                value=errors["network"][term],
                baseline=errors[other][term],
                baseline_name=names[other],
            )
            for name, term, other in rows
        ]

    def _mean_terms(self, batch: list[Runs]) -> dict[str, Tensor]:
        return _mean(
            [self._terms(runs, self.networks(runs.graph, runs.parameters)) for runs in batch]
        )

    def _terms(self, runs: Runs, depths: Tensor) -> dict[str, Tensor]:
        with torch.autocast(depths.device.type, enabled=False):  # strokes are placed in fp32
            drawn, wanted = self._drawn(runs, depths), self._drawn(runs, runs.depths)
        return {
            "depth": nn.functional.mse_loss(depths, runs.depths.float()),
            "image": nn.functional.mse_loss(drawn, wanted) * TYPICAL_DEPTH**2,
            "perceptual": perceptual_distance(self._features, drawn, wanted),
        }

    def _drawn(self, runs: Runs, depths: Tensor) -> Float[Tensor, "run 1 height width"]:
        """The graph fills the picture, whatever the run's pore distance."""
        size, parameters = self._settings.picture_size, runs.parameters.clone()
        parameters[:, simulator.DISTANCE] = 1
        heights = draw(runs.graph, depths, parameters, self._settings.data.side / size, size)
        return heights[:, None] / (DEPTH * TYPICAL_DEPTH) + 1


class Patches(NamedTuple):
    statistics: Float[Tensor, "patch statistic scale"]
    distance_px: Float[Tensor, " patch"]
    blend: Float[Tensor, " patch"]
    """Below 0 where the simulator did not draw the pores."""


class DetectorLesson(Lesson[Patches]):
    """The errors of distance and blend, and two terms that teach each scale its own part."""

    def __init__(self, settings: DetectorTraining, shards: Shards, device: torch.device) -> None:
        self.networks = self._detector = PoreDetector(settings.shape)
        columns = (torch.cat([shard[name] for shard in shards]) for name in Patches._fields)
        self._all = Patches(*(column.to(device) for column in columns))
        self._samples = shards[0]["samples"].to(device) / 255
        self.example_count = len(self._all.blend)
        self._detector.means.copy_(self._all.statistics.mean((0, 2))[:, None])
        self._detector.spreads.copy_(self._all.statistics.std((0, 2))[:, None])

    def batch(self, indices: Sequence[int], step: int) -> Patches:
        return Patches(*(column[list(indices)] for column in self._all))

    def objectives(self) -> list[Objective[Patches]]:
        return [Objective(self.networks, self._terms)]

    def pictures(self) -> dict[str, Tensor]:
        """The upper bar on each patch is the true distance, and the lower the detector's."""
        patches = self.batch(range(len(self._samples)), 0)
        rows = 0.5 + 0.25 * detector_inputs(self._samples).transpose(0, 1)[:, :, None]
        found_px = self._detector.votes(patches.statistics).pooled()[0].exp()
        columns = torch.arange(rows.shape[-1], device=rows.device)
        for top, lengths in ((-8, patches.distance_px), (-4, found_px)):
            rows[0, :, 0, top : top + 3] = (columns < lengths[:, None, None]).float()
        return {"grey, high-pass and thresholded": _sheet(rows)}

    def scores(self) -> list[Score]:
        log_found, blend_found = self._detector.votes(self._all.statistics).pooled()
        log_true, blend = self._all.distance_px.log(), self._all.blend
        misses = torch.stack([log_found - log_true, log_true.mean() - log_true]).expm1().abs()
        rows, simulated = [], blend >= 0
        for name, chosen in (("simulated skin", simulated), ("other patterns", ~simulated)):
            if chosen.any():
                own = misses[:, chosen]
                rows.append((f"Pore distance on {name}, median relative error", own.median(1)[0]))
                rows.append(
                    (
                        f"Pore distance on {name}, share off by over 10%",
                        (own > TOLERANCE).float().mean(1),
                    )
                )
        if simulated.any():
            errors = torch.stack([blend_found - blend, 0.5 - blend])[:, simulated]
            rows.append(("Pore blend, mean squared error", errors.square().mean(1)))
        return [
            Score(
                name=name,
                value=float(ours),
                baseline=float(middle),
                baseline_name="always the middle",
            )
            for name, (ours, middle) in rows
        ]

    def _terms(self, patches: Patches) -> dict[str, Tensor]:
        votes = self._detector.votes(patches.statistics)
        (log_found, blend), log_true = votes.pooled(), patches.distance_px.log()
        away = (log_true[:, None] - PERIODS_PX.log().to(log_true)) / SCALE_WIDTH
        nearness = (-(away**2) / 2).softmax(1)
        misses = (votes.log_distance_px - log_true[:, None]).abs()
        return {
            "distance": nn.functional.smooth_l1_loss(log_found, log_true, beta=ROBUST_BEYOND),
            "blend": ((patches.blend >= 0) * (blend - patches.blend).square()).mean(),
            "votes": VOTE_WEIGHT * (nearness * misses).sum(1).mean(),
            "scale": SCALE_WEIGHT * nn.functional.cross_entropy(votes.logits, nearness),
        }


def _mean(terms: list[dict[str, Tensor]]) -> dict[str, Tensor]:
    return {name: torch.stack([own[name] for own in terms]).mean() for name in terms[0]}


def _sheet(tiles: Float[Tensor, "row column 1 height width"]) -> Float[Tensor, "1 tall wide"]:
    return tiles.permute(2, 0, 3, 1, 4).flatten(3).flatten(1, 2)
