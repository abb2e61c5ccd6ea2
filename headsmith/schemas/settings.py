"""The settings tree."""

from typing import Literal, Self

from pydantic import Field, model_validator

from headsmith.schemas.baking import BakeSettings
from headsmith.schemas.base import Record
from headsmith.schemas.ct import SkullRegistrationSettings
from headsmith.schemas.dataset import DatasetSettings
from headsmith.schemas.detail import PatchSettings, WrinkleSettings
from headsmith.schemas.detection import DetectionSettings
from headsmith.schemas.fitting import FitSettings, TextureSettings
from headsmith.schemas.limits import LimitSettings
from headsmith.schemas.recovery import RecoverySettings
from headsmith.schemas.registration import RegistrationSettings
from headsmith.schemas.registry import ModelChoices
from headsmith.schemas.skin import SkinMapSettings
from headsmith.schemas.skull import TissueSettings
from headsmith.schemas.synth import SynthSettings
from headsmith.schemas.tension import WrinkleMapSettings


class Settings(Record):
    """All that a run can be told. `load_settings` fills it from a file and the environment."""

    store: str = Field(".headsmith", min_length=1)
    """The artifact store: a folder, or a URL such as `s3://bucket/prefix`."""
    workers: int | None = Field(None, ge=1, le=1024)
    """Worker processes. By default one a core, up to 4, as far as the memory allows."""
    dask: str | None = Field(None, min_length=1)
    """The address of a Dask scheduler, such as `tcp://scheduler:8786`, whose workers run the tasks
    instead of this machine's."""
    device: Literal["auto", "cpu", "cuda"] = "auto"
    """Where to fit and bake. `auto` takes CUDA when PyTorch finds it."""
    strict: bool = False
    """Exit with status 1 unless every input gave a head."""
    previews: int = Field(4, ge=0, le=100)
    """How many of a run's pictures go to the Prefect server that PREFECT_API_URL names."""
    model: str | None = Field(None, min_length=1)
    """The head model: a version from `models ls`, `builtin`, or the folder that `train head --out`
    wrote. By default the promoted version, and else the built-in head."""

    faces: Literal["largest", "all"] = "largest"
    """Which of a photo's faces become heads."""
    by_person: bool = False
    """Fit one head to all the photos in each subfolder of the source."""
    detail: Literal["coarse", "wrinkles", "pores"] = "pores"
    """The mesh alone; with the photo's folds and lines as maps; or with pores on those too."""
    method: Literal["fit", "deca"] = "fit"
    """What finds shape, expression and camera: the optimiser, or DECA's encoder, in batches."""
    start: Literal["mean", "deca"] = "mean"
    """The head from which the optimiser starts."""
    folds: Literal["auto", "shading", "deca"] = "auto"
    """The layer under the pores: solved from the photo's shading, or DECA's detail map, which
    follows expressions in `animate`. `auto` is `deca` with that method, and else `shading`."""

    limits: LimitSettings = LimitSettings()
    models: ModelChoices = ModelChoices()
    detection: DetectionSettings = DetectionSettings()
    fit: FitSettings = FitSettings()
    texture: TextureSettings = TextureSettings()
    wrinkles: WrinkleSettings = WrinkleSettings()
    patches: PatchSettings = PatchSettings()
    recovery: RecoverySettings = RecoverySettings()
    maps: SkinMapSettings = SkinMapSettings()
    registration: RegistrationSettings = RegistrationSettings()
    skull_registration: SkullRegistrationSettings = SkullRegistrationSettings()
    baking: BakeSettings = BakeSettings()
    wrinkle_maps: WrinkleMapSettings = WrinkleMapSettings()
    dataset: DatasetSettings = DatasetSettings()
    synth: SynthSettings = SynthSettings()
    tissue: TissueSettings = TissueSettings()

    @property
    def has_pores(self) -> bool:
        return self.detail == "pores" and self.maps.pores

    @property
    def has_codes(self) -> bool:
        return "deca" in (self.method, self.start)

    @property
    def has_deca_folds(self) -> bool:
        chosen = self.method if self.folds == "auto" else self.folds
        return chosen == "deca" and self.detail != "coarse"

    @model_validator(mode="after")
    def _one_face_a_person(self) -> Self:
        if self.by_person and self.faces == "all":
            raise ValueError(
                "--by-person takes each photo's largest face, so it cannot go with --faces all"
            )
        return self
