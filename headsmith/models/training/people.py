"""Who is trained on and who is held out, alike for every kind of model."""

from collections.abc import Iterable
from typing import NamedTuple

from headsmith.errors import HeadsmithError
from headsmith.models.dataset.splits import place_of
from headsmith.schemas.artifacts import hash_of
from headsmith.schemas.dataset import folded_name

HELD_OUT_SHARE = 0.2
MOST_HELD_OUT_SHARE = 1 / 3
"""Chance could otherwise leave a small set with nobody to train on."""


class People(NamedTuple):
    training: list[str]
    held_out: list[str]


def split_people(names: Iterable[str], reserved: Iterable[str] = (), least: int = 2) -> People:
    """About a fifth are held out, by a hash of their names, and at least one.

    `reserved` are held out in any case: a dataset's validation and test people. With fewer than
    `least` people it raises an error that says so.
    """
    everyone = sorted(set(names), key=lambda name: (_draw(name), name))
    if len(everyone) < max(2, least):
        raise HeadsmithError(
            f"Training needs at least {max(2, least)} usable people, as some are held out to judge "
            f"it, and the source has {len(everyone)}."
        )
    most = int(len(everyone) * MOST_HELD_OUT_SHARE)
    drawn = [name for name in everyone if _draw(name) < HELD_OUT_SHARE][:most]
    held_out = {*drawn, *(set(reserved) & set(everyone))} or {everyone[0]}
    if len(held_out) == len(everyone):
        raise HeadsmithError("Everyone is held out. Name people in dataset.splits.train.")
    return People(sorted(set(everyone) - held_out), sorted(held_out))


def person_hash(name: str) -> str:
    """What a model's files keep of a person's name."""
    return hash_of(["person", folded_name(name)])[:12]


def _draw(name: str) -> float:
    """From 0 to 1, and lowest for those whom a dataset's default splits hold out."""
    place = place_of(name)
    return 2 * min(place, 1 - place)
