"""What differs between two versions of a dataset."""

from collections.abc import Iterator, Mapping

from headsmith.formats.datasets import Tables
from headsmith.schemas.dataset import Change, CtRow, PersonRow, ScanRow


def changes_between(old: Tables, new: Tables, set_aside: Mapping[str, str]) -> list[Change]:
    """`set_aside` says why an input that is still in the source is missing from `new`."""
    return [*_scan_changes(old, new, set_aside), *_people_changes(old, new)]


def _scan_changes(old: Tables, new: Tables, set_aside: Mapping[str, str]) -> Iterator[Change]:
    before, after = ({row.input: row for row in tables.inputs} for tables in (old, new))
    for name in sorted(before | after):
        if name not in before:
            yield Change(subject="scan", name=name, change="added")
        elif name not in after:
            yield Change(
                subject="scan", name=name, change="removed", detail=set_aside.get(name, "")
            )
        elif detail := _scan_difference(before[name], after[name]):
            yield Change(subject="scan", name=name, change="changed", detail=detail)


def _scan_difference(old: ScanRow | CtRow, new: ScanRow | CtRow) -> str | None:
    was, now = (
        row.distance_median_mm if isinstance(row, ScanRow) else row.bone_median_mm
        for row in (old, new)
    )
    distance = f"median distance {was:.2f} to {now:.2f} mm"
    if old.source_sha256 != new.source_sha256:
        return f"its files differ; {distance}"
    if old.folder != new.folder:
        return f"computed with other settings or code; {distance}"
    if old.flags != new.flags:
        return f"flags: {', '.join(new.flags) or 'none'}"
    return None


def _people_changes(old: Tables, new: Tables) -> Iterator[Change]:
    before, after = ({row.person: row for row in tables.people} for tables in (old, new))
    for name in sorted(before | after):
        was, now = before.get(name), after.get(name)
        if was is None:
            yield Change(
                subject="person", name=name, change="added", detail=f"to {after[name].split}"
            )
        elif now is None:
            yield Change(subject="person", name=name, change="removed", detail=f"from {was.split}")
        elif was.split != now.split:
            detail = f"from {was.split} to {now.split}"
            yield Change(subject="person", name=name, change="moved", detail=detail)
        elif was.folder != now.folder:
            yield Change(subject="person", name=name, change="changed", detail=_maps(was, now))


def _maps(old: PersonRow, new: PersonRow) -> str:
    was, now = (f"grafted from {row.donor}" if row.donor else row.wrinkles for row in (old, new))
    return "new maps" if was == now else f"wrinkles were {was}, and are {now}"
