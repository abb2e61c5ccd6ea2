"""Which folders under an upload prefix have finished arriving, and have not been taken yet."""

import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from headsmith.errors import UsageError
from headsmith.formats.sources import SYSTEM_FOLDERS
from headsmith.schemas.artifacts import hash_of
from headsmith.store.locations import Location, StorageError, modified_at, printable
from headsmith.store.notes import read_note, write_note
from headsmith.store.remotes import entity_tag
from headsmith.tasks.output import safe_name

SWEPT = ".headsmith-swept"
UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp")
"""How programs name a file that they are still writing."""
ABANDONED_S = 24 * 3600
"""An unfinished file that has not grown for so long does not hold its folder back."""
MAX_ATTEMPTS = 3
"""For a folder in which some photo `failed`, or whose sweep was cut short."""

Files = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Upload:
    name: str
    source: Location
    out: Location
    state: str
    """A hash of the listing. A folder that changes after it was taken is taken again."""


class Uploads:
    """What was taken is noted in `out`, so that sweeps on any machine agree."""

    def __init__(
        self, root: Location, out: Location, quiet_s: float, others: Collection[Location] = ()
    ) -> None:
        if out == root or root.is_web:
            raise UsageError(f"{root} cannot be swept into {out}. Give each a folder of its own.")
        self._root, self._out, self._quiet_s = root, out, quiet_s
        self._others = [out, *others]
        self.arriving: list[str] = []
        self.given_up: list[str] = []

    def due(self) -> Iterator[Upload]:
        """The oldest first. Each is looked at again in its turn, which may come much later."""
        folders: dict[str, dict[str, Any]] = defaultdict(dict)
        if not self._root.is_local:
            (self._root / SWEPT).read()  # an error if there is no such bucket
        for path, info in self._root.files().items():
            name, slash, rest = path.partition("/")
            if slash and not name.startswith(".") and name not in SYSTEM_FOLDERS:
                folders[name][rest] = info
        for name in sorted(folders, key=lambda name: max(map(_changed_at, folders[name].values()))):
            source = self._root / name
            if any(f"{own}/".startswith(f"{source}/") for own in self._others):
                continue
            upload = Upload(
                printable(name), source, self._out / _folder(name), _state(folders[name])
            )
            note = self._note(upload)
            if note.get("done"):
                continue
            if note.get("attempts", 0) >= MAX_ATTEMPTS:
                self.given_up.append(upload.name)
            elif self._is_arriving(source, folders[name]) or _state(source.files()) != upload.state:
                self.arriving.append(upload.name)
            else:
                yield upload

    def begin(self, upload: Upload) -> None:
        """Counted beforehand, so that a folder which ends every sweep cannot block the others."""
        attempts = self._note(upload).get("attempts", 0) + 1
        write_note(self._place(upload), state=upload.state, attempts=attempts)

    def excuse(self, upload: Upload) -> None:
        """The attempt failed for a reason that would befall any folder, and does not count."""
        attempts = self._note(upload).get("attempts", 1) - 1
        write_note(self._place(upload), state=upload.state, attempts=attempts)

    def finish(self, upload: Upload) -> None:
        write_note(self._place(upload), state=upload.state, done=True)

    def _note(self, upload: Upload) -> dict[str, Any]:
        note = read_note(self._place(upload))
        return note if note.get("state") == upload.state else {}

    def _place(self, upload: Upload) -> Location:
        return self._out / f"{SWEPT}/{hash_of(str(upload.source))}.json"

    def _is_arriving(self, source: Location, files: Files) -> bool:
        now = time.time()
        unfinished = [_changed_at(files[own]) for own in files if own.lower().endswith(UNFINISHED)]
        return now - max(map(_changed_at, files.values())) < self._quiet_s or any(
            now - started < ABANDONED_S for started in unfinished + _uploads_in_parts(source)
        )


def _uploads_in_parts(folder: Location) -> list[float]:
    """When each began. S3 does not list an object until its last part has come."""
    if "s3" not in folder.fs.protocol:
        return []
    bucket, _, prefix = folder.path.partition("/")
    try:
        with folder.errors("list"):
            found = folder.fs.call_s3("list_multipart_uploads", Bucket=bucket, Prefix=f"{prefix}/")
    except StorageError:  # it takes a permission of its own, and not every server has it
        return []
    return [own["Initiated"].timestamp() for own in found.get("Uploads", []) if "Initiated" in own]


def _changed_at(info: Mapping[str, Any]) -> float:
    """A copy may keep its original's time of change, but not its inode's."""
    return max(modified_at(dict(info)), float(info.get("created") or 0))


def _state(files: Files) -> str:
    return hash_of(
        {
            printable(name): entity_tag(info) or [info["size"], info.get("mtime")]
            for name, info in files.items()
        }
    )


def _folder(name: str) -> str:
    """Two uploads never share one, however alike their names are."""
    safe = safe_name(name)
    return safe if safe == name else f"{safe}-{hash_of(printable(name))[:6]}"
