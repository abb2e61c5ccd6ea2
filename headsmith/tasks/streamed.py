"""An output file that grows with the run, and so is never held in memory."""

import hashlib
import tempfile
from collections.abc import Iterable
from pathlib import Path

from headsmith.store.locations import Location
from headsmith.tasks.output import LEDGER, edited_name


class StreamedFile:
    """As with `OutputFolder`, a reader sees all of it or none, and a user's edit is kept."""

    def __init__(self, root: Location, name: str) -> None:
        self._root, self._name = root, name
        self._file, self._note = root / name, root / LEDGER / f"{name}.txt"

    def holds(self, key: str) -> bool:
        """Whether it was last written with this key."""
        return self._noted()[:1] == [key] and bool((self._file.info() or {}).get("size"))

    def write(self, key: str, pieces: Iterable[bytes]) -> None:
        self.remove()
        scratch = self._root.path if self._root.is_local else None
        with (
            self._file.errors("write"),
            tempfile.TemporaryDirectory("", ".partial-", scratch) as folder,
        ):
            partial, digest = Path(folder, "file"), hashlib.sha256()
            with partial.open("wb") as file:
                for piece in pieces:
                    file.write(piece)
                    digest.update(piece)
            self._note.write(f"{key} {digest.hexdigest()}".encode())
            if self._root.is_local:
                partial.replace(self._file.path)
            else:
                self._file.fs.put_file(str(partial), self._file.path)

    def remove(self) -> None:
        if not (self._file.info() or {}).get("size"):
            return
        with self._file.errors("replace"):
            with self._file.fs.open(self._file.path, "rb") as file:
                sha256 = hashlib.file_digest(file, "sha256").hexdigest()
            if sha256 in self._noted():
                self._file.remove()
            else:
                kept = self._root / edited_name(self._name, sha256)
                self._file.fs.mv(self._file.path, kept.path)

    def _noted(self) -> list[str]:
        return (self._note.read() or b"").decode(errors="replace").split()
