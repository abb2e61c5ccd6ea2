"""A dataset's `index.html`: what changed, the scans from worst to best, and the people."""

from collections.abc import Sequence
from typing import Literal
from urllib.parse import quote

from headsmith.formats.datasets import Tables, version_folder
from headsmith.models.dataset.quality import POOR_FIT, remarks
from headsmith.reports import heat_scale
from headsmith.reports.pages import rendered
from headsmith.schemas.dataset import HEAT_MAP_FILE, SPLITS, DatasetManifest
from headsmith.schemas.results import InputResult

State = Literal["new", "unchanged", "archived", "unfinished", "empty", "withdrawn"]
"""An `archived` page lies in its version's folder, and the others at the dataset's root."""


def dataset_page(
    tables: Tables,
    results: Sequence[InputResult],
    manifest: DatasetManifest | None,
    state: State,
    warnings: Sequence[str] = (),
    latest: int | None = None,
) -> bytes:
    """One file with no script, whose pictures are those in the scans' folders."""
    root, changes = "../../" if state == "archived" else "", manifest.changes if manifest else []
    worst_first = sorted(
        tables.scans,
        key=lambda row: (POOR_FIT not in row.flags, row.quality_ok, -row.distance_p95_mm),
    )
    is_news = state != "unchanged" and manifest and manifest.previous
    return rendered(
        "dataset.html",
        state=state,
        latest=latest,
        manifest=manifest,
        scans=worst_first,
        cts=sorted(tables.cts, key=lambda row: (row.quality_ok, row.bone_matched_share)),
        people=tables.people,
        news={each.name: each.change for each in changes if each.subject == "scan" and is_news},
        set_aside=[result for result in results if result.status != "ok"],
        warnings=warnings,
        link=lambda *parts: root + quote("/".join(parts)),
        version_folder=version_folder,
        remarks=remarks,
        heat=heat_scale,
        heat_map=HEAT_MAP_FILE,
        splits=SPLITS,
    )
