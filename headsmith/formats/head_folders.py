"""The heads that `photos` wrote, found in its output or in any folder."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import PurePosixPath

from pydantic import ValidationError

from headsmith.errors import InputError
from headsmith.formats.scans.siblings import opened
from headsmith.formats.sources import SourceFile
from headsmith.schemas.head import HeadFit
from headsmith.schemas.results import InputResult
from headsmith.text import decoded

FIT_FILE, NEUTRAL_FILE, RESULTS_FILE = "head.json", "neutral.obj", "results.jsonl"


@dataclass
class FoundHeads:
    fits: dict[str, HeadFit] = field(default_factory=dict)
    """By folder, relative to the source."""
    set_aside: dict[str, str] = field(default_factory=dict)
    """Damaged heads, and photos that gave none, with the reasons."""
    folders: set[str] = field(default_factory=set)
    """Of every head, used or not."""


def folder_of(file: SourceFile) -> str:
    return PurePosixPath(file.name).parent.as_posix()


def find_heads(files: Sequence[SourceFile]) -> FoundHeads:
    """In a run's output, only the largest face of each of that run's photos counts."""
    found, wanted = FoundHeads(), None
    for file in files:
        if file.name == RESULTS_FILE and (results := _results(file)):
            wanted = {result.heads[0] for result in results if result.heads}
            found.set_aside |= {
                each.input: f"it gave no head: {each.reason}" for each in results if not each.heads
            }
    names = {file.name for file in files}
    for file in files:
        path, folder = PurePosixPath(file.name), folder_of(file)
        if path.name == FIT_FILE and path.with_name(NEUTRAL_FILE).as_posix() in names:
            found.folders.add(folder)
            if wanted is None or folder in wanted:
                try:
                    with opened(file) as stream:
                        found.fits[folder] = HeadFit.model_validate(json.load(stream))
                except (InputError, ValueError, RecursionError):
                    found.set_aside[file.name] = "it is damaged: make the head again"
    return found


def _results(file: SourceFile) -> list[InputResult]:
    try:
        with opened(file) as stream:
            lines = decoded(stream.read()).split("\n")
        return [InputResult.model_validate_json(line) for line in lines if line.strip()]
    except (InputError, ValidationError):
        return []
