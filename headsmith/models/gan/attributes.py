"""A generated face gets the attributes of the nearest cluster of real ones (section 10)."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

Clusters = dict[str, dict[str, list[float]]]
"""For each attribute, the centre of each of its values."""

LEAST_PEOPLE = 2
"""A value that fewer people have gets no cluster, whose centre would be that person."""
RANGES = 4
"""Numbers with more values than this, such as ages, are put in as many ranges."""


def in_ranges(attributes: Mapping[str, Mapping[str, str]]) -> dict[str, dict[str, str]]:
    """Each person's attributes, with a range such as `25 to 31` in the place of a number."""
    ranged = {person: dict(own) for person, own in attributes.items()}
    for name in {name for own in ranged.values() for name in own}:
        holders = [own for own in ranged.values() if name in own]
        numbers = np.array([_number(own[name]) for own in holders])
        if not np.isfinite(numbers).all() or len(set(numbers)) <= RANGES:
            continue
        places = np.searchsorted(np.quantile(numbers, np.arange(1, RANGES) / RANGES), numbers)
        for own, place in zip(holders, places, strict=True):
            low, high = numbers[places == place].min(), numbers[places == place].max()
            own[name] = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    return ranged


def clusters_of(
    points: Float[np.ndarray, "face rank"],
    people: Sequence[str],
    attributes: Mapping[str, Mapping[str, str]],
) -> Clusters:
    """`people` names each face's person. An attribute needs two clusters."""
    members: dict[str, dict[str, list[int]]] = {}
    for face, person in enumerate(people):
        for name, value in attributes.get(person, {}).items():
            members.setdefault(name, {}).setdefault(value, []).append(face)
    clusters = {
        name: {
            value: points[faces].mean(0).round(4).tolist()
            for value, faces in sorted(values.items())
            if len({people[face] for face in faces}) >= LEAST_PEOPLE
        }
        for name, values in sorted(members.items())
    }
    return {name: centres for name, centres in clusters.items() if len(centres) > 1}


def inferred(clusters: Clusters, point: Float[np.ndarray, " rank"]) -> dict[str, str]:
    return {
        name: list(centres)[np.linalg.norm(list(centres.values()) - point, axis=1).argmin()]
        for name, centres in clusters.items()
    }


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
