"""The few lines that end a run, and its exit status."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from headsmith.cli.words import counted, duration, first_few

if TYPE_CHECKING:
    from headsmith.schemas.results import InputResult, RunSummary

STATUS_WORDS = {"no_face": "with no face", "rejected": "rejected", "failed": "failed"}


def outcome_lines(first: str, results: Sequence["InputResult"], seconds: float) -> list[str]:
    """`first` with the time and the counts, and then the inputs that were set aside."""
    statuses = Counter(result.status for result in results)
    notes = [
        f"{count} {STATUS_WORDS[status]}" for status, count in statuses.items() if status != "ok"
    ]
    if cached := sum(result.cached for result in results):
        notes.append(f"{cached} already computed")
    lines = [f"{first} in {duration(seconds)}" + (f" ({', '.join(notes)})." if notes else ".")]

    problems = sorted(
        (result for result in results if result.status != "ok"),
        key=lambda result: ("failed", "rejected", "no_face").index(result.status),
    )
    reasons = [f"  {result.input}: {result.reason}" for result in problems]
    return [*lines, *first_few(reasons, "results.jsonl")]


def summary_lines(summary: "RunSummary", seconds: float) -> list[str]:
    heads = {folder for result in summary.results for folder in result.heads}
    first = f"{counted(len(heads), 'head')} from {counted(len(summary.results), 'photo')}"
    lines = outcome_lines(first, summary.results, seconds)
    if summary.poor_heads:
        poor = counted(len(summary.poor_heads), "poor fit")
        lines.append(f"{poor}: the gallery and head.json say why.")
    if summary.prior_pore_heads:
        guessed = counted(len(summary.prior_pore_heads), "head")
        lines.append(f"{guessed} with generic pores, as the photos show none: skin.json says why.")
    if summary.other_files:
        lines.append(f"Passed over {counted(summary.other_files, 'other file')}.")
    return [*lines, *first_few(summary.warnings), f"Gallery: {summary.out}/index.html"]


def exit_status(summary: "RunSummary", *, strict: bool) -> int:
    from headsmith.schemas.results import UNLISTED

    usable = [result.status == "ok" for result in summary.results]
    usable += [False for warning in summary.warnings if warning.startswith(UNLISTED)]
    return 0 if (all(usable) if strict else any(usable)) else 1
