"""Learns `headsmith/models/fit/shipped/calibration.safetensors`.

    python -m tools.calibrate_fit PEOPLE

Each folder in PEOPLE holds the London set's six photos that are not in profile. The people's mean
shape is taken to be the prior's, so what the fits' mean differs by counts as bias.
"""

import argparse
from pathlib import Path

import numpy as np

from headsmith import builtin_head, find_faces, read_photo
from headsmith.models.fit import calibration
from headsmith.models.fit.calibration import CALIBRATION_FILE, Calibration, Evidence
from headsmith.models.fit.guide import guide_for
from headsmith.models.fit.head import overlaid
from headsmith.models.fit.view import identity_prior, view_costs
from headsmith.models.statistics.prior import mirror_map
from headsmith.models.statistics.projection import space_of
from headsmith.schemas.fitting import FitSettings

MOODS, SIDES = ("neutral", "smiling"), ("front", "left_3quarter", "right_3quarter")
RANK = 40
TURN_DOUBT, SMILE_DOUBT = 1.4, 0.7
"""Factors on the covariances of the differences between fits, chosen by cross-validation."""


def evidence_in(path: Path) -> Evidence:
    photo = read_photo(path)
    views, identity = overlaid(builtin_head(), [photo], find_faces(photo)[:1], FitSettings())
    return Evidence.of(views[0], identity, view_costs(views, identity, with_pixels=True)[0])


def learned(evidence: list[Evidence]) -> Calibration:
    """From each person's photos in turn, by mood and then by side."""
    model, count = builtin_head(), len(evidence[0].cost.gradient)
    prior = identity_prior(guide_for(model.standardised), np.zeros(count), 1)
    space, layout = space_of(model.without_statistics()), (-1, len(MOODS), len(SIDES))
    basis = model.standardised.identity_basis[:, : len(space.face)].double().numpy()
    mirror = mirror_map(space, basis).T
    fits = np.array([(own.cost + prior).best_step for own in evidence]).reshape(*layout, count)
    conditions = np.array([own.conditions for own in evidence]).reshape(*layout, 6)

    # Within each person, so that nothing is learned about what people who smile widely look like.
    x, y = (own - own.mean((1, 2), keepdims=True) for own in (conditions[..., 1:], fits))
    slopes = np.linalg.lstsq(x.reshape(-1, 5), y.reshape(-1, count))[0]
    fits = fits - conditions[..., 1:] @ slopes
    biases = np.vstack([fits.mean((0, 1, 2)), slopes])
    biases = (biases + np.kron([1, 1], [1, -1, 1])[:, None] * biases @ mirror) / 2

    def errors(differences: np.ndarray, doubt: float) -> np.ndarray:
        rows = differences.reshape(-1, count)
        rows = np.r_[rows, rows @ mirror]
        _, sizes, axes = np.linalg.svd(rows - rows.mean(0), full_matrices=False)
        return (sizes[:, None] * axes)[:RANK] * (doubt / len(rows)) ** 0.5

    frontal, turned = fits[:, :, :1], fits[:, :, 1:]
    return Calibration(
        biases,
        errors(frontal - turned.mean((1, 2), keepdims=True), TURN_DOUBT),
        errors(turned - frontal.mean(1, keepdims=True), TURN_DOUBT),
        errors(fits[:, 1] - fits[:, 0], SMILE_DOUBT),
    )


def ship(evidence: list[Evidence]) -> None:
    data = learned(evidence).to_bytes(guide_for(builtin_head().standardised))
    (Path(calibration.__file__).with_name("shipped") / CALIBRATION_FILE).write_bytes(data)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("people", type=Path)
    people = sorted(parser.parse_args().people.iterdir())
    names = [f"{mood}_{side}.jpg" for mood in MOODS for side in SIDES]
    ship([evidence_in(person / name) for person in people for name in names])


if __name__ == "__main__":
    main()
