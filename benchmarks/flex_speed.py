"""The cost of recovery on one core, against particle swarm on the reference simulator.

    python -m benchmarks.flex_speed [--patches N] [--limit RATIO]

Both minimise the same loss at the same picture size. The swarm is given the detector's pore
distance and the light, blur and noise that recovery found, free of charge. It has arrived when its
best particle, simulated on pores that neither method has seen, does as well as recovery's answer.
"""

import argparse
from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from benchmarks.support.flex_simulated import MM_PER_PIXEL, simulated
from benchmarks.support.measuring import timed
from headsmith.models.flex.likeness import Likeness, comparison_graphs
from headsmith.models.flex.observation import observe
from headsmith.models.flex.recovery import BATCH, descend, recover_patches, start_of
from headsmith.models.flex.simulator import DIRECTION, DISTANCE, from_scaled, simulate
from headsmith.models.flex.weights import load_networks
from headsmith.schemas.recovery import RecoverySettings

SETTINGS = RecoverySettings(min_confidence=0)
PARTICLES = 16
INERTIA, PULL = 0.7298, 1.4962
"""Clerc's constriction coefficients."""
SEARCH_SEED, JUDGING_SEEDS = 100, (101, 102, 103)


def swarm(loss: Callable[[Tensor], Tensor], seed: int) -> Iterator[Tensor]:
    """The best place in the unit cube after each generation."""
    generator = torch.Generator().manual_seed(seed)
    places, aims = torch.rand(2, PARTICLES, 9, generator=generator)
    velocities = (aims - places) / 2
    bests, lowest = places, torch.full((PARTICLES,), torch.inf)
    while True:
        losses = loss(places)
        bests, lowest = (
            torch.where((losses < lowest)[:, None], places, bests),
            lowest.minimum(losses),
        )
        leader = bests[lowest.argmin()]
        yield leader
        own, social = PULL * torch.rand(2, PARTICLES, 9, generator=generator)
        velocities = INERTIA * velocities + own * (bests - places) + social * (leader - places)
        moved = places + velocities
        places = moved.clamp(0, 1)
        places[:, DIRECTION] = moved[:, DIRECTION]  # an angle has no bounds


def race(pixels: np.ndarray, limit_s: float, layers: int, seed: int) -> float:
    """The swarm's seconds, up to about the limit."""
    networks, patch = load_networks(), observe(pixels, MM_PER_PIXEL)
    start = start_of(patch, networks)
    likeness = Likeness([patch], [start.pore_distance_mm], SETTINGS, torch.device("cpu"))
    answer, camera = descend(torch.tensor([start.vector()]), likeness, networks, SETTINGS)
    graphs = {own: comparison_graphs(own, layers) for own in (SEARCH_SEED, *JUDGING_SEEDS)}

    def loss(parameters: Tensor, seed: int = SEARCH_SEED) -> Tensor:
        depths = [simulate(graph, parameters, seed) for graph in graphs[seed]]
        return likeness.loss(likeness.drawn(graphs[seed], depths, parameters), camera)

    def judged(parameters: Tensor) -> float:
        return float(np.mean([float(loss(parameters, own)) for own in JUDGING_SEEDS]))

    def parameters_at(places: Tensor) -> Tensor:
        parameters = from_scaled(places)
        parameters[:, DISTANCE] = start.pore_distance_mm * (0.9 + 0.2 * places[:, DISTANCE])
        return parameters

    goal, best, spent, runs, last = judged(answer), np.inf, 0.0, 0, None
    search = swarm(lambda places: loss(parameters_at(places)), seed)
    while best > goal and spent < limit_s:
        leader, seconds = timed(next, search)
        spent, runs = spent + seconds, runs + PARTICLES
        if last is None or not leader.equal(last):
            best, last = min(best, judged(parameters_at(leader[None]))), leader
    outcome = "arrived" if best <= goal else "stopped short"
    print(f"  recovery {goal:.4f}; swarm {best:.4f}, {outcome} after {runs} runs and {spent:.1f} s")
    return spent


def compare(count: int, limit: float, layers: int) -> None:
    torch.set_num_threads(1)
    patches = [simulated(number).pixels for number in range(max(count, BATCH))]
    recover_patches(patches[:1], MM_PER_PIXEL, SETTINGS)
    each_s = timed(recover_patches, patches, MM_PER_PIXEL, SETTINGS)[1] / len(patches)
    print(f"Recovery, all steps, in batches of {BATCH}: {each_s:.3f} s a patch")
    spent = [
        race(pixels, limit * each_s, layers, seed) for seed, pixels in enumerate(patches[:count])
    ]
    ratios = np.array(spent) / each_s
    print(
        f"The swarm took {ratios.mean():.0f} times as long in all (median {np.median(ratios):.0f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patches", type=int, default=4, help="on which the swarm runs")
    parser.add_argument("--limit", type=float, default=80, help="times recovery's time")
    parser.add_argument(
        "--layers", type=int, choices=(1, 2), default=2, help="1 copies the fine layer, as we do"
    )
    arguments = parser.parse_args()
    compare(arguments.patches, arguments.limit, arguments.layers)


if __name__ == "__main__":
    main()
