"""The types that the functions of `headsmith` take and return. Importing this loads torch."""

from headsmith.formats.scans.scan import Scan
from headsmith.formats.shards import Sample
from headsmith.models.baking.maps import ScanMaps
from headsmith.models.ct.shapes import CtShape
from headsmith.models.dataset.reader import Shape
from headsmith.models.fit.textures import HeadTextures
from headsmith.models.flex.maps import SkinMaps
from headsmith.models.head.skull import Anatomy
from headsmith.models.registration.result import Registration
from headsmith.models.tension.maps import Expression, Skin, WrinkleMaps
from headsmith.models.tension.rig import Rig
from headsmith.models.wrinkles.folds import Folds
from headsmith.models.wrinkles.patches import Patches
from headsmith.models.wrinkles.skin_view import SkinView
from headsmith.schemas.baking import BakeSettings
from headsmith.schemas.dataset import CtRow, DatasetManifest, DatasetSummary, PersonRow, ScanRow
from headsmith.schemas.detail import PatchSettings, WrinkleSettings
from headsmith.schemas.detection import DetectionSettings, Face
from headsmith.schemas.fitting import FitSettings, TextureSettings
from headsmith.schemas.recovery import PatchSkin, RecoverySettings
from headsmith.schemas.registration import RegistrationSettings
from headsmith.schemas.registry import ModelVersion, TrainingResult
from headsmith.schemas.results import InputResult, RunSummary
from headsmith.schemas.skin import PlacedSkin, SkinMapSettings, SkinParameters
from headsmith.schemas.synth import SynthSummary
from headsmith.schemas.tension import WrinkleMapSettings
from headsmith.schemas.training import FlexTraining, Score, TrainedModel

__all__ = [
    "Anatomy",
    "BakeSettings",
    "CtRow",
    "CtShape",
    "DatasetManifest",
    "DatasetSummary",
    "DetectionSettings",
    "Expression",
    "Face",
    "FitSettings",
    "FlexTraining",
    "Folds",
    "HeadTextures",
    "InputResult",
    "ModelVersion",
    "PatchSettings",
    "PatchSkin",
    "Patches",
    "PersonRow",
    "PlacedSkin",
    "RecoverySettings",
    "Registration",
    "RegistrationSettings",
    "Rig",
    "RunSummary",
    "Sample",
    "Scan",
    "ScanMaps",
    "ScanRow",
    "Score",
    "Shape",
    "Skin",
    "SkinMapSettings",
    "SkinMaps",
    "SkinParameters",
    "SkinView",
    "SynthSummary",
    "TextureSettings",
    "TrainedModel",
    "TrainingResult",
    "WrinkleMapSettings",
    "WrinkleMaps",
    "WrinkleSettings",
]
