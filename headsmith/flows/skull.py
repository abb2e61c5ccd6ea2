"""The skull's uses, each walked in this process: open the inputs, compute, write one folder."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Any, Literal
from urllib.parse import urlsplit

from headsmith.errors import InputError, UsageError
from headsmith.flows.preflight import checked_settings
from headsmith.formats.downloads import keeping_downloads
from headsmith.formats.head_folders import RESULTS_FILE
from headsmith.formats.meshes import MESH_SUFFIXES, read_scan
from headsmith.formats.sources import list_files, list_photos
from headsmith.schemas.dataset import SUMMARY_FILE
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.schemas.skull import PREVIEW_FILE, RECORD_FILE
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.store.notes import output_note
from headsmith.tasks.forgetting.origins import Origin, note_origins
from headsmith.tasks.locks import device_slot
from headsmith.tasks.output import TOP, OutputFile, OutputFolder
from headsmith.tasks.scan_inputs import FileRef, ScanRef

if TYPE_CHECKING:
    from headsmith.tasks.skull_sources import Source
    from headsmith.tasks.skull_uses import Result

MAX_LIPO_INPUTS = 50
HEAD_FILES = ("head.json", "rig.safetensors")

Record = dict[str, Any]
"""The content of `skull.json`."""


class SkullRun:
    """One command's run. Each use writes the folder, and returns its record."""

    def __init__(
        self, use: str, out: str, settings: Settings | None = None, progress: Progress | None = None
    ) -> None:
        self.settings, self.progress = checked_settings(settings), progress or Progress()
        self.output = OutputFolder(Location.parse(out), Location.parse(out), f"skull {use}")
        self.output.check([RECORD_FILE, PREVIEW_FILE, "cranium.obj", "mandible.obj", *HEAD_FILES])
        self._store, self._origins = Store(self.settings.store), list[Origin]()

    def infer(self, head: str) -> Record:
        source = self._open(self._place(head))
        from headsmith.tasks import skull_uses

        return self._publish(lambda _: skull_uses.infer(source))

    def complete(
        self,
        bone: str,
        part: Literal["cranium", "mandible"] | None,
        face: str | None,
        variants: int,
        seed: int,
    ) -> Record:
        file, face_place = self._place(bone), None if face is None else self._place(face)
        if _is_folder(file):
            raise UsageError(f"{file} is a folder. Give the mesh of a cranium or of a mandible.")
        mesh, source = read_scan(file), self._open(face_place) if face_place else None
        self._origins.append(self._origin(file))
        from headsmith.models.skull.default import with_skull
        from headsmith.tasks.skull_completion import complete_bone
        from headsmith.tasks.skull_sources import chosen_head

        self.progress.begin("Registering the bone", None)
        model = source.model if source else with_skull(chosen_head(self.settings))
        return self._publish(
            lambda _: complete_bone(model, str(file), mesh, part, source, variants, seed)
        )

    def fuse(self, upper: str, lower: str) -> Record:
        sources = [self._open(place) for place in [self._place(upper), self._place(lower)]]
        from headsmith.tasks import skull_uses

        return self._publish(lambda _: skull_uses.fuse(*sources))

    def edit(self, head: str, sliders: Mapping[str, float], seed: int | None) -> Record:
        source = self._open(self._place(head))
        from headsmith.tasks import skull_uses

        return self._publish(lambda _: skull_uses.edit(source, sliders, seed))

    def lipo(self, heads: Sequence[str], amount_mm: float) -> Record:
        """Of several inputs, one that cannot be used is left out, with a note."""
        places = [each for head in heads for each in _photos_in(self._place(head))]
        if len(places) > MAX_LIPO_INPUTS:
            raise UsageError(
                f"Give at most {MAX_LIPO_INPUTS} photos of one person, not {len(places)}."
            )
        sources, notes = [], []
        for place in places:
            try:
                sources.append(self._open(place))
            except InputError as error:
                if len(places) == 1:
                    raise
                notes.append(f"Left out: {error}")
        if not sources:
            raise InputError("\n".join(["None of the inputs can be used.", *notes]))
        from headsmith.tasks import skull_uses

        return self._publish(lambda _: skull_uses.change_lipo(sources, amount_mm, notes))

    def simulate(self, head: str) -> Record:
        tissue = self.settings.tissue
        if not (tissue.shake_deg or tissue.push_mm):
            raise UsageError("With neither a shake nor a push there is nothing to simulate.")
        source = self._open(self._place(head))
        from headsmith.tasks import skull_uses

        self.progress.begin("Simulating the tissue", None)
        return self._publish(lambda device: skull_uses.simulate_tissue(source, tissue, device))

    def _place(self, text: str) -> Location:
        place = Location.parse(text)
        if not place.is_web and not place.info():
            raise UsageError(f"{place} does not exist.")
        if str(place) == str(self.output.root):
            raise UsageError(f"{place} is an input, so the output needs another folder.")
        return place

    def _open(self, place: Location) -> "Source":
        with keeping_downloads():
            source = self._read(place)
            self._origins.append(self._origin(place))
        return source

    def _origin(self, place: Location) -> Origin:
        if _is_folder(place):
            return Origin.of_head(place)
        [file], _ = list_files(place)
        if not _is_scan(place):
            return Origin.of(place, FileRef.of(file, self._store).sha256)
        scan = ScanRef.of(file, None, self._store)
        return Origin.of(place, scan.sha256, scan.mesh.sha256)

    def _read(self, place: Location) -> "Source":
        if _is_folder(place) and not _holds(place, *HEAD_FILES, SUMMARY_FILE):
            raise UsageError(
                f"{place} is not a head's folder. Give a photo, a scan, a folder like "
                "DIR/heads/NAME from `photos`, a person's from `dataset`, or `register`'s."
            )
        from headsmith.flows.register import register_file
        from headsmith.tasks import skull_sources

        if _is_folder(place):
            if _holds(place, *HEAD_FILES):
                return skull_sources.from_folder(place, self.settings)
            return skull_sources.from_registration(place, str(place), self.settings)
        if not _is_scan(place):
            self.progress.begin("Fitting the photo", None)
            with device_slot(self.settings):
                return skull_sources.from_photo(place, self.settings)
        with tempfile.TemporaryDirectory(prefix="headsmith-") as folder:
            scan = place.path if place.is_local or place.is_web else str(place)
            register_file(scan, folder, settings=self.settings, progress=self.progress)
            scratch = Location.parse(folder)
            if (note := output_note(self._store, scratch)).info():
                note.remove()
            return skull_sources.from_registration(scratch, str(place), self.settings)

    def _publish(self, compute: Callable[[str], "Result"]) -> Record:
        """`compute` is given the device. Any use may bake a photo's textures on it."""
        with device_slot(self.settings) as device:
            result = compute(device)
        self.output.check(result.files)
        note_origins(self._store, self.output.root, self._origins)
        files = {name: OutputFile.of(data) for name, data in result.files.items()}
        self.output.publish(TOP, self.output.command, files)
        return result.record


def _is_folder(place: Location) -> bool:
    return not place.is_web and (place.info() or {}).get("type") == "directory"


def _is_scan(file: Location) -> bool:
    suffix = PurePosixPath(urlsplit(file.path).path if file.is_web else file.path).suffix
    return suffix.lower() in MESH_SUFFIXES


def _holds(folder: Location, *names: str) -> bool:
    return any((folder / name).info() for name in names)


def _photos_in(place: Location) -> list[Location]:
    """A folder that is not a head's stands for its photos."""
    if not _is_folder(place) or _holds(place, *HEAD_FILES, SUMMARY_FILE):
        return [place]
    if _holds(place, RESULTS_FILE):
        raise UsageError(f"{place} is a run's output. Name its heads, as in {place}/heads/NAME.")
    if not (photos := list_photos(place).photos):
        raise UsageError(f"{place} holds no photos, and is not a head's folder.")
    return [photo.location for photo in photos]
