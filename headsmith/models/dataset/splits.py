"""Train, validation and test by person, and who may give wrinkles to whom."""

from collections.abc import Iterator, Sequence

from headsmith.formats.datasets import Tables
from headsmith.schemas.artifacts import hash_of
from headsmith.schemas.dataset import SPLITS, Change, Split, SplitSettings, folded_name

MAX_NAMED = 6


def place_of(person: str, seed: int = 0) -> float:
    """From 0 to 1, by a hash of the name."""
    return int(hash_of([seed, folded_name(person)])[:12], 16) / 16**12


def split_of(person: str, settings: SplitSettings) -> Split:
    """It follows from this name alone, so nobody moves when other people come or go."""
    name = folded_name(person)
    for split in SPLITS:
        if name in settings.named(split):
            return split
    # The held-out splits start from opposite ends, so that widening one leaves the other alone.
    draw = place_of(person, settings.seed)
    if draw < settings.test_share:
        return "test"
    return "validation" if draw >= 1 - settings.validation_share else "train"


def may_donate(donor: Split, recipient: Split) -> bool:
    """A held-out person's skin never leaves their split."""
    return donor in ("train", recipient)


def split_warnings(
    tables: Tables, changes: Sequence[Change], settings: SplitSettings
) -> Iterator[str]:
    """Whatever would make a score on held-out people mean less than it seems to."""
    if moved := [each.name for each in changes if each.change == "moved"]:
        yield f"The settings moved people, whom an older model may have seen: {_some(moved)}."
    owners: dict[str, set[str]] = {}
    for row in tables.inputs:
        owners.setdefault(row.source_sha256, set()).add(row.person)
    if twice := [row.input for row in tables.inputs if len(owners[row.source_sha256]) > 1]:
        yield f"One scan is filed under several people, and can leak across splits: {_some(twice)}."
    present = {folded_name(row.person) for row in tables.people}
    if absent := [
        n for split in SPLITS for n in getattr(settings, split) if folded_name(n) not in present
    ]:
        yield f"dataset.splits names people who are not in the dataset: {_some(absent)}."
    held_out = settings.validation_share + settings.test_share
    shares = zip(
        SPLITS, (1 - held_out, settings.validation_share, settings.test_share), strict=True
    )
    used = {row.split for row in tables.people}
    if used and (empty := [split for split, share in shares if share > 0 and split not in used]):
        yield f"Nobody is in {' or '.join(empty)}: name people in dataset.splits.{empty[0]}."


def _some(names: Sequence[str]) -> str:
    rest = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + rest
