"""`headsmith label`: the landmark and normal networks on a folder of photos, with no flow."""

import functools
import io
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, cast

from headsmith.errors import HeadsmithError, InputError, UsageError
from headsmith.formats.images import png_bytes
from headsmith.formats.photos import Photo, decode_photo
from headsmith.formats.shards import INDEX_FILE, read_samples
from headsmith.formats.sources import SourceFile, list_photos
from headsmith.models.choice import ModelRef, choice_in, chosen_model, find_model
from headsmith.schemas.labelling import PhotoLabels
from headsmith.schemas.results import InputResult, Progress
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.steps import resolve_device

if TYPE_CHECKING:
    from headsmith.models.labelling.networks import LandmarkNetwork, NormalNetwork

RESULTS = "results.jsonl"
SUFFIXES = POINTS, NORMALS, PREVIEW = ".json", ".normals.png", ".preview.jpg"
OTHERS_RECORDS = ("index.html", INDEX_FILE, "head.json")

Input = tuple[str, Callable[[], Photo]]


@dataclass(frozen=True)
class Labeller:
    landmarks: ModelRef | None
    normals: ModelRef | None
    settings: Settings

    @classmethod
    def of(cls, settings: Settings) -> "Labeller":
        """With each kind of network that is chosen, promoted or shipped."""
        store = Store(settings.store)
        normals = find_model(store, "normals", choice_in(settings, "normals"))
        landmarks = find_model(store, "landmarks", choice_in(settings, "landmarks"))
        if not (landmarks or normals):
            chosen_model(settings, "landmarks")  # which says how to get one
        return cls(landmarks, normals, settings)

    def label_all(self, source: Location, out: Location, progress: Progress) -> list[InputResult]:
        """Writes each photo's files as it finishes, and then `results.jsonl`."""
        if out == source or any((out / name).info() for name in OTHERS_RECORDS):
            raise UsageError(f"{out} holds the photos or another command's output. Name a new one.")
        if out.is_web or (out.info() or {}).get("type") == "file":
            raise UsageError(f"{out} is no folder that can be written to.")
        inputs, count = _inputs(source, out)
        progress.begin("Labelling", count)
        results: list[InputResult] = []
        taken: set[str] = set()
        for name, load in inputs:
            key = name.removesuffix(PurePosixPath(name).suffix)
            while key.casefold() in taken:
                key += PurePosixPath(name).suffix or "_"
            taken.add(key.casefold())
            result, files = self._outcome(name, load)
            for suffix in SUFFIXES:
                file = out / (key + suffix)
                file.write(files[suffix]) if suffix in files else file.remove()
            results.append(result)
            progress.advance(1)
        lines = (result.model_dump_json(exclude={"heads", "cached"}) + "\n" for result in results)
        (out / RESULTS).write("".join(lines).encode())
        return results

    def files(self, name: str, photo: Photo) -> dict[str, bytes]:
        """By suffix. A photo with no face has none."""
        from headsmith.models.labelling.framing import detected_square
        from headsmith.models.labelling.photos import find_landmarks, find_normals
        from headsmith.models.landmarks.crops import Pyramid
        from headsmith.models.landmarks.faces import find_faces
        from headsmith.reports.labels import label_preview

        squares = list(map(detected_square, find_faces(photo, self.settings.detection)))
        if not squares:
            return {}
        pyramid, device = Pyramid(photo.pixels), resolve_device(self.settings.device)
        files, largest, normals = {}, None, None
        if self.landmarks:
            regressor = cast("LandmarkNetwork", _loaded(self.landmarks, device))
            largest, *others = (find_landmarks(regressor, pyramid, square) for square in squares)
            labels = PhotoLabels(
                input=name, model=self.landmarks.name, other_faces=others, **dict(largest)
            )
            files[POINTS] = labels.model_dump_json().encode()
        if self.normals:
            network = cast("NormalNetwork", _loaded(self.normals, device))
            normals = find_normals(network, pyramid, squares)
            files[NORMALS] = png_bytes(normals)
        return files | {PREVIEW: label_preview(pyramid, squares[0], largest, normals)}

    def _outcome(
        self, name: str, load: Callable[[], Photo]
    ) -> tuple[InputResult, dict[str, bytes]]:
        try:
            files = self.files(name, load())
        except InputError as error:
            return InputResult(input=name, status="rejected", reason=str(error)), {}
        except HeadsmithError:
            raise
        except Exception as error:
            traceback.print_exc()
            reason = f"{type(error).__name__}: {error}"
            return InputResult(input=name, status="failed", reason=reason), {}
        if not files:
            return InputResult(input=name, status="no_face", reason="no face was found"), {}
        return InputResult(input=name, status="ok"), files


def _inputs(source: Location, out: Location) -> tuple[Iterator[Input], int | None]:
    """Photos, or the samples of a synthetic dataset."""
    if not source.is_web and (source / INDEX_FILE).info() and (source / "coco.json").info():
        samples = read_samples(source.fs.unstrip_protocol(source.path))
        pictures = ((f"{own.key}.jpg", io.BytesIO(own.files.get("jpg", b""))) for own in samples)
        return ((name, functools.partial(decode_photo, file)) for name, file in pictures), None
    photos = list_photos(source, lambda folder: folder == out).photos
    if not photos:
        raise HeadsmithError(f"{source} holds no photos.")
    return ((file.name, functools.partial(_read, file)) for file in photos), len(photos)


def _read(file: SourceFile) -> Photo:
    with file.open() as (stream, _):
        return decode_photo(stream)


@functools.lru_cache(2)
def _loaded(model: ModelRef, device: str) -> "LandmarkNetwork | NormalNetwork":
    from headsmith.models.labelling.weights import load_network

    return load_network(model, device)
