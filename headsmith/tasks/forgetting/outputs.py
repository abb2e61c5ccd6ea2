"""A person's traces in the output of any command that keeps a ledger, `dataset` aside."""

import json
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import PurePosixPath

from pydantic import ValidationError

from headsmith.formats.head_folders import FIT_FILE, RESULTS_FILE
from headsmith.reports.cards import FitNotes, SkinNotes
from headsmith.reports.gallery import gallery_files
from headsmith.reports.synth import COCO_FILE
from headsmith.schemas.artifacts import Artifact
from headsmith.schemas.head import HeadFit
from headsmith.schemas.head_skin import HeadSkin
from headsmith.schemas.results import InputResult
from headsmith.store.collecting import PARTIAL
from headsmith.store.lineage import Lineage
from headsmith.store.locations import Location
from headsmith.tasks.casting import donor_hash
from headsmith.tasks.forgetting.origins import ORIGINS, SHAPE_FILES, read_origins
from headsmith.tasks.forgetting.subject import Subject, is_under
from headsmith.tasks.output import LEDGER, TOP, LedgerPage, OutputFolder
from headsmith.tasks.streamed import StreamedFile

TELLING = ("head.glb", "skin.obj", "scan.obj", ".tar", *SHAPE_FILES)
"""Files that no two people share, as they may a mouth's texture."""
RAW_ROLES = ("photos", "scan", "ct")
"""Under which a recipe names the user's own files."""


class OutputTraces:
    def __init__(self, output: OutputFolder, pages: Sequence[LedgerPage]) -> None:
        self.output, self._pages = output, pages
        self.found: list[LedgerPage] = []
        self._paths: list[str] = []
        self._origins = list(read_origins(output.root))

    def sources_with(self, name: str) -> set[str]:
        """Those in which a folder has this name."""
        return {page.source for page in self._pages if page.owner.startswith(f"{name}/")}

    def recognise(self, subject: Subject, artifacts: Sequence[Artifact]) -> None:
        """By place, which needs none of their files, and tell `subject` the inputs' hashes."""
        if self.output.command == "synth":
            return
        for page in self._pages:
            paths = subject.within(page.source) + subject.bare_names
            if page.folder == TOP and self.output.command == "photos":
                self._paths = paths
            elif is_under(page.owner, paths) or self.output.root / page.folder in subject.places:
                self.found.append(page)
        for origin in filter(subject.owns, self._origins):
            subject.inputs.update(origin.contents)
        telling = {digest for page in self.found for digest in _telling(page)}
        by_key = {artifact.key: artifact for artifact in artifacts} if telling else {}
        for artifact in by_key.values():
            if any(blob.sha256 in telling for blob in artifact.blobs.values()):
                for own in (artifact, *filter(None, map(by_key.get, artifact.parents))):
                    subject.inputs.update(*(own.recipe.inputs.get(role, ()) for role in RAW_ROLES))

    def follow(self, subject: Subject, lineage: Lineage) -> None:
        """By content, and tell `subject` how later runs may have named these folders."""
        theirs = lineage.blobs.keys()
        whole = any(subject.owns(own) or theirs & own.contents for own in self._origins)
        self.found += [
            page
            for page in self._pages
            if page not in self.found and (whole or theirs & _telling(page))
        ]
        subject.inputs.update(*(_telling(page, SHAPE_FILES) for page in self.found))
        for page in self.found if self.output.command == "photos" else ():
            subject.names |= {page.owner.partition("/")[0], PurePosixPath(page.folder).name}
            subject.inputs.update(
                filter(None, [page.files.get("albedo.png"), donor_hash(page.files.get)])
            )

    @property
    def folders(self) -> list[Location]:
        root = self.output.root
        return [root if page.folder == TOP else root / page.folder for page in self.found]

    @property
    def pictures(self) -> set[str]:
        files = (file for page in self.found for file in page.files.items())
        return {digest for name, digest in files if digest and name.endswith(".jpg")}

    def erase(self) -> Iterator[Location]:
        """Yields the files that are left because the user has edited or added them."""
        if self.output.command == "photos":
            self._rewrite_gallery()
        for page, folder in zip(self.found, self.folders, strict=True):
            if page.folder == TOP and self.output.command == "synth":
                StreamedFile(self.output.root, COCO_FILE).remove()
            remove_files(folder, lambda path: PARTIAL in path)
            self.output.remove(page)
            left = folder.sizes()
            yield from (folder / name for name in left if page.folder != TOP or name in page.files)
        if self._origins:
            (self.output.root / ORIGINS).remove()
        for inner in {LEDGER, *(page.folder.partition("/")[0] for page in self.found)} - {TOP}:
            (self.output.root / inner).remove_if_empty()
        self.output.root.remove_if_empty()

    def _rewrite_gallery(self) -> None:
        root, gone = self.output.root, {page.folder for page in self.found}
        results = [
            result
            for result in read_results(root)
            if gone.isdisjoint(result.heads) and not is_under(result.input, self._paths)
        ]
        fits, skins = {}, {}
        for folder in {folder for result in results for folder in result.heads}:
            with suppress(ValidationError):
                data = (root / folder / FIT_FILE).read() or b""
                fits[folder] = FitNotes.of(HeadFit.model_validate_json(data))
                if data := (root / folder / "skin.json").read() or b"":
                    skins[folder] = SkinNotes.of(HeadSkin.model_validate_json(data))
        shown = [result for result in results if fits.keys() >= set(result.heads)]
        page = gallery_files(shown, fits, skins)["index.html"]
        self.output.amend({RESULTS_FILE: result_lines(results), "index.html": page})


def read_results(root: Location) -> Iterator[InputResult]:
    for line in ((root / RESULTS_FILE).read() or b"").splitlines():
        with suppress(ValidationError):
            yield InputResult.model_validate_json(line)


def result_lines(results: Collection[InputResult]) -> bytes:
    return "".join(json.dumps(result.model_dump()) + "\n" for result in results).encode()


def remove_files(folder: Location, chosen: Callable[[str], bool] = lambda path: True) -> None:
    """With the folders that this leaves empty."""
    paths = list(filter(chosen, folder.sizes()))
    for path in paths:
        (folder / path).remove()
    for inner in sorted({str(own) for path in paths for own in PurePosixPath(path).parents})[::-1]:
        (folder if inner == "." else folder / inner).remove_if_empty()


def _telling(page: LedgerPage, endings: tuple[str, ...] = TELLING) -> list[str]:
    return [digest for name, digest in page.files.items() if digest and name.endswith(endings)]
