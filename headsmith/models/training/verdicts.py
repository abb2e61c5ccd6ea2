"""Whether one model's held-out errors beat another's, in words."""

from collections.abc import Sequence

from headsmith.schemas.registry import SHIPPED, Verdict
from headsmith.schemas.training import Score

LEAST_CHANGE = 1e-3
"""Errors that differ by less than this share are equal: rounding differs between machines."""


def judged(
    ours: Sequence[Score], theirs: Sequence[Score] | None = None, rival: str | None = None
) -> Verdict:
    """Better means lower in one error and higher in none. Without `theirs`, baselines count."""
    whose = "the shipped model" if rival == SHIPPED else f"version {rival}"
    if theirs is None:
        rows = [(own, own.baseline, f"the baseline, {own.baseline_name}") for own in ours]
    else:
        rows = [(own, other.value, whose) for own, other in zip(ours, theirs, strict=True)]
    worse = [row for row in rows if row[0].value - row[1] > LEAST_CHANGE * abs(row[1])]
    lower = [row for row in rows if row[1] - row[0].value > LEAST_CHANGE * abs(row[1])]
    own, other, name = (worse or lower or rows)[0]
    word = "is worse than" if worse else "beats" if lower else "is no better than"
    reason = f"it {word} {name} ({own.name}: {own.value:.4g} against {other:.4g})"
    return Verdict(better=bool(lower) and not worse, reason=reason, rival=rival)


def scores_section(scores: Sequence[Score], people: Sequence[str]) -> str:
    """The end of a model card."""
    whom = f"{len(people)} {'person' if len(people) == 1 else 'people'}" if people else "data"
    rows = (
        f"| {s.name} | {s.value:.3g} | {s.baseline:.3g} | {s.baseline_name} |\n" for s in scores
    )
    return (
        f"\n## Held-out errors\n\nOn {whom} that the run kept out of training.\n\n"
        "| Measure | Model | Baseline | The baseline is |\n|---|---|---|---|\n" + "".join(rows)
    )
