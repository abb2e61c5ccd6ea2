"""Settings for the dataset build, and the content of a published version."""

import unicodedata
from collections import Counter
from datetime import datetime
from typing import Literal, Self, get_args

from pydantic import Field, JsonValue, model_validator

from headsmith.schemas.artifacts import Sha256
from headsmith.schemas.base import Record
from headsmith.schemas.ct import CtStage
from headsmith.schemas.results import RunSummary

FORMAT_VERSION = 1
SUMMARY_FILE, MEASURES_FILE = "registration.json", "quality.json"
SHAPE_FILE, MODEL_FILE = "shape.safetensors", "model.safetensors"
HEAT_MAP_FILE = "heat_map.jpg"

Split = Literal["train", "validation", "test"]
SPLITS: tuple[Split, ...] = get_args(Split)


def folded_name(name: str) -> str:
    """Equal for a name however a file system spells its letter case and accents."""
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", name).casefold())


class QualitySettings(Record):
    """When a scan is flagged. A flagged scan is still published."""

    median_mm: float = Field(0.75, gt=0)
    """Above this median distance a fit is poor, and the scan gives no wrinkles."""
    p95_mm: float = Field(5.0, gt=0)
    """The same for the 95th percentile."""
    face_valid_share: float = Field(0.75, ge=0, le=1)
    """With less of its face valid a scan is damaged. It is used where its mask allows."""


class SplitSettings(Record):
    """Which people are held out. A change here moves people between splits."""

    validation_share: float = Field(0.1, ge=0, le=1)
    """The chance that a person goes to validation."""
    test_share: float = Field(0.1, ge=0, le=1)
    """The chance that a person goes to test."""
    seed: int = Field(0, ge=0)
    """Hashed with each person's name."""
    train: list[str] = []
    """People who go to this split whatever their hash."""
    validation: list[str] = []
    """The same for validation."""
    test: list[str] = []
    """The same for test."""

    @model_validator(mode="after")
    def _one_split_each(self) -> Self:
        if self.validation_share + self.test_share > 1:
            raise ValueError("validation_share and test_share add up to more than 1")
        names = Counter(name for split in SPLITS for name in self.named(split))
        if twice := sorted(name for name, count in names.items() if count > 1):
            raise ValueError(f"{', '.join(twice)} cannot be in two splits")
        return self

    def named(self, split: Split) -> set[str]:
        return set(map(folded_name, getattr(self, split)))


class DatasetSettings(Record):
    """How scans become a dataset."""

    neutral_words: list[str] = Field(["neutral"], min_length=1)
    """A scan with one of these words in its name shows the person's neutral face."""
    graft: bool = True
    """Give people who have only a neutral scan the wrinkles of the most similar person."""
    quality: QualitySettings = QualitySettings()
    splits: SplitSettings = SplitSettings()


class ScanMeasures(Record):
    """What the quality check found in one scan."""

    has_albedo: bool
    mm_per_unit: float
    unit: str
    landmark_source: str
    distance_median_mm: float
    distance_p95_mm: float
    face_valid_share: float
    """Of the face's texels, those that were measured from the scan."""
    warnings: list[str]


class ScanRow(ScanMeasures):
    """A row of `index.parquet`."""

    input: str
    """Relative to the source."""
    person: str
    expression: str
    split: Split
    neutral: bool
    """Its name says that it is a neutral face."""
    folder: str
    """Relative to the dataset's root."""
    source_sha256: str
    """Of the scan with its materials, textures and landmark file."""
    quality_ok: bool
    flags: list[str]
    """`poor_fit` and `damaged`."""


class CtRow(Record):
    """A row of `cts.parquet`."""

    input: str
    person: str
    stage: CtStage
    split: Split
    folder: str
    source_sha256: str
    """Of the volume's files and its landmark file."""
    quality_ok: bool
    has_mandible: bool
    face_median_mm: float
    bone_median_mm: float
    bone_matched_share: float
    """Each of these two is that of the worse bone."""
    warnings: list[str]

    @property
    def flags(self) -> list[str]:
        return [] if self.quality_ok else ["poor_fit"]


class PersonRow(Record):
    """A row of `people.parquet`."""

    person: str
    split: Split
    scan_count: int
    neutral_input: str | None
    """The scan that gave the neutral face."""
    cleaned: bool
    """The neutral maps are the user's cleaned ones."""
    wrinkles: Literal["measured", "grafted", "none"]
    donor: str | None
    folder: str | None
    """Relative to the dataset's root. A person with no neutral face has none."""
    notes: list[str]


class FileRow(Record):
    """A row of `files.parquet`."""

    path: str
    size: int
    sha256: str


class Change(Record):
    """One difference from the version before."""

    subject: Literal["scan", "person"]
    """A CT counts as a scan."""
    name: str
    change: Literal["added", "changed", "removed", "moved"]
    detail: str = ""


class DatasetManifest(Record):
    """`dataset.json`."""

    format_version: Literal[1] = 1
    version: int
    previous: int | None
    """The version that `changes` start from."""
    digest: Sha256
    """Of the tables' rows, and so of every file. Equal digests mean equal data."""
    created: datetime
    code_version: str
    model: str
    model_folder: str
    scans: dict[Split, int]
    people: dict[Split, int]
    settings: dict[str, JsonValue]
    tables: dict[str, Sha256]
    changes: list[Change]


class Withdrawal(Record):
    """`withdrawn.json`, which stands in the place of a version that held a forgotten person.

    It keeps the others' rows, by which each of them can be forgotten too.
    """

    format_version: Literal[1] = 1
    withdrawn: datetime
    scans: list[ScanRow]
    people: list[PersonRow]
    files: list[FileRow]
    cts: list[CtRow] = []


class DatasetSummary(RunSummary):
    """What a run of `dataset` did."""

    manifest: DatasetManifest | None
    """Of the version that describes the source. None if no scan was usable."""
    is_new: bool
    """This run published that version."""
    people: list[PersonRow]
    failed_people: dict[str, str]
    """Why a person's maps could not be made, by name."""
    warned_scans: int
    """How many usable scans have a warning."""
    cts: list[CtRow] = []


class ScanReport(Record):
    """What a run of `register` did."""

    out: str
    measures: ScanMeasures
    flags: list[str]
    cached: bool
