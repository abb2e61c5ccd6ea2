"""What a synthetic dataset is drawn from: models, backgrounds and other people's wrinkle maps."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from headsmith.errors import HeadsmithError, InputError
from headsmith.formats.signatures import FORMAT_NAMES
from headsmith.formats.sources import SourceFile, list_photos
from headsmith.models.choice import ModelRef, choice_in, chosen_model, find_model, model_ref
from headsmith.models.head.names import DEFAULT_SKULL_NAME
from headsmith.schemas.artifacts import hash_of
from headsmith.schemas.settings import Settings
from headsmith.schemas.synth import SampleSettings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, printable
from headsmith.tasks.hashing import file_hash
from headsmith.tasks.keys import Ingredients
from headsmith.tasks.output import is_local_output

NEUTRAL_ALBEDO = "albedo.png"


@dataclass(frozen=True)
class Background:
    file: SourceFile
    sha256: str


@dataclass(frozen=True)
class WrinkleSource:
    """A person's folder, and a hash of the files in it that wrinkles are read from."""

    name: str
    folder: Location
    sha256: str


@dataclass(frozen=True)
class Casting:
    """All that decides the samples. It is picklable, and needs no torch."""

    seed: int
    settings: SampleSettings
    head: ModelRef
    gan: ModelRef | None
    needs_gan: bool = False
    """The user asked for it, so the albedo basis cannot stand in."""
    backgrounds: tuple[Background, ...] = ()
    donors: tuple[WrinkleSource, ...] = ()
    warnings: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(
        cls,
        store: Store,
        settings: Settings,
        seed: int,
        samples: SampleSettings | None = None,
        head: ModelRef | None = None,
    ) -> Self:
        """With the models that `settings` choose. `samples` replaces `settings.synth.samples`."""
        samples, choice = samples or settings.synth.samples, choice_in(settings, "gan")
        find = model_ref if samples.texture == "gan" else find_model
        warnings: list[str] = []
        photos, people = settings.synth.backgrounds, settings.synth.wrinkles_from
        return cls(
            seed=seed,
            settings=samples,
            head=head or chosen_model(settings, "head"),
            gan=None if samples.texture == "basis" else find(store, "gan", choice),
            needs_gan=samples.texture == "gan" or choice is not None,
            backgrounds=_backgrounds(Location.parse(photos), store, warnings) if photos else (),
            donors=_donors(Location.parse(people)) if people else (),
            warnings=tuple(warnings),
        )

    @property
    def models(self) -> dict[str, str]:
        skull = {"skull": DEFAULT_SKULL_NAME} if self.settings.traits else {}
        return {"head": self.head.name} | skull | ({"gan": self.gan.name} if self.gan else {})

    @cached_property
    def studio_key(self) -> str:
        """Of all but the seed."""
        return hash_of([self._values, self._inputs, self.models])

    def ingredients(self, name: str) -> Ingredients:
        return Ingredients(self._values | {"seed": self.seed}, self._inputs, self.models)

    @cached_property
    def _values(self) -> dict[str, Any]:
        values = self.settings.model_dump(mode="json", exclude={"texture"})
        needs_gan = self.needs_gan and self.gan is not None
        return values | {"maps": sorted(set(self.settings.maps)), "needs_gan": needs_gan}

    @cached_property
    def _inputs(self) -> dict[str, list[str]]:
        """With the names, which the labels hold."""
        lists = {
            "backgrounds": [(each.file.name, each.sha256) for each in self.backgrounds],
            "wrinkles": [(each.name, each.sha256) for each in self.donors],
        }
        inputs = {role: [hash_of(files)] for role, files in lists.items() if files}
        if self.donors:  # one by one too, so that `store forget` finds the samples of each
            inputs["donors"] = [each.sha256 for each in self.donors]
        return inputs


def _backgrounds(source: Location, store: Store, warnings: list[str]) -> tuple[Background, ...]:
    def is_ours(folder: Location) -> bool:
        return folder == store.root or is_local_output(folder)

    listing, found = list_photos(source, is_ours), []
    warnings += listing.warnings
    for file in listing.photos:
        try:
            found.append(Background(file, file_hash(file, store)))
        except InputError as error:
            warnings.append(f"The background {file.name} was left out: {error}.")
    if not found:
        problem = (
            f"There is no {FORMAT_NAMES} photo in {source}. "
            "Add some, or leave out --backgrounds for procedural ones."
        )
        raise InputError("\n".join([problem, *warnings]))
    return tuple(found)


def _donors(source: Location) -> tuple[WrinkleSource, ...]:
    """Those whose wrinkles were measured. Grafted ones would only repeat them."""
    from headsmith.formats.datasets import list_versions
    from headsmith.models.tension.files import RECORD_FILE

    if not source.is_web and source.info() is None:
        raise InputError(f"{source} does not exist. --wrinkles-from takes a dataset or heads.")
    if list_versions(source):
        from headsmith.formats.datasets import Tables, read_manifest

        rows = Tables.read(source, read_manifest(source, list_versions(source)[-1])).people
        folders = {
            row.person: source / row.folder
            for row in rows
            if row.wrinkles == "measured" and row.folder
        }
    else:
        records = (path.rpartition("/") for path in source.sizes())
        folders = {
            printable((folder or source.path).rpartition("/")[2]): source / folder
            if folder
            else source
            for folder, _, name in records
            if name == RECORD_FILE
        }
    if not folders:
        raise HeadsmithError(
            f"Nobody in {source} has wrinkle maps. They need a neutral face and another expression "
            "of one person, through `headsmith dataset` or `headsmith photos --by-person`."
        )

    def digest(folder: Location) -> str:
        return donor_hash(lambda name: hashlib.sha256((folder / name).read() or b"").hexdigest())

    return tuple(
        WrinkleSource(name, folders[name], digest(folders[name])) for name in sorted(folders)
    )


def donor_hash(hash_by_name: Callable[[str], str | None]) -> str:
    """A `WrinkleSource`'s, from the hashes of its folder's files. An absent one counts as empty."""
    from headsmith.models.tension.files import RECORD_FILE, SIDES, TENSION_FILE

    maps = [f"{side}_{ending}" for side in SIDES for ending in (NEUTRAL_ALBEDO, "offset.exr")]
    names = (RECORD_FILE, TENSION_FILE, NEUTRAL_ALBEDO, *maps)
    return hash_of([hash_by_name(name) or hashlib.sha256().hexdigest() for name in names])
