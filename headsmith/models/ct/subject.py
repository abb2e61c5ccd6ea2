"""One CT in the head model's topology: its face by the scans' registration, then its skull."""

from collections.abc import Mapping

import numpy as np
import torch

from headsmith.errors import InputError
from headsmith.formats.scans.scan import Scan
from headsmith.geometry.similarity import Similarity
from headsmith.geometry.triangles import Points
from headsmith.models.ct.extraction import Extraction
from headsmith.models.ct.registration import PARTS, register_skull
from headsmith.models.ct.shapes import CtShape
from headsmith.models.head.model import HeadModel
from headsmith.models.registration.register import register_scan
from headsmith.models.registration.result import Registration
from headsmith.models.skull.default import bone_mesh, with_skull
from headsmith.models.skull.template import BoneMesh
from headsmith.schemas.ct import SkullRegistrationSettings, SkullSummary
from headsmith.schemas.registration import RegistrationSettings


def register_face(
    model: HeadModel, ct: Extraction, settings: RegistrationSettings, device: str = "cpu"
) -> Registration:
    skin, in_mm = ct.parts["skin"], settings.model_copy(update={"mm_per_unit": 1.0})
    try:
        return register_scan(
            model, Scan(skin.vertices, skin.scanned_triangles), in_mm, None, device
        )
    except InputError as error:
        raise InputError(f"its skin shows no face that can be registered ({error})") from error


def register_bones(
    model: HeadModel,
    ct: Extraction,
    face: Registration,
    settings: SkullRegistrationSettings,
    given: Mapping[str, Points] | None = None,
) -> tuple[CtShape, SkullSummary]:
    """It starts from the skull that the face predicts. `given` is in the volume's frame."""
    model, to_volume = with_skull(model), Similarity.of_matrix(face.to_scan)
    assert model.skull is not None
    expression = model.expression_weights(face.summary.expression)
    expected = model.anatomy(torch.tensor(face.summary.identity), expression).bones
    template, back = bone_mesh(model.skull, face.summary.size * expected), to_volume.inverse
    found = register_skull(
        template,
        {part: ct.parts[part].moved(back) for part in PARTS if part in ct.parts},
        settings,
        {name: back(place) for name, place in (given or {}).items()},
    )
    shared = int(model.triangles[model.material_mask("skin", "eyes")].max()) + 1
    skin_matched = np.pad(face.matched[:shared], (0, len(face.model_vertices) - shared))
    bones = BoneMesh(found.vertices, template.triangles, template.regions, template.landmarks)
    return CtShape(face.model_vertices, skin_matched, bones, found.matched), SkullSummary(
        model=model.name,
        to_volume=face.summary.to_scan,
        face_mm=face.summary.distance_mm,
        bones=found.fits,
        landmarks=found.landmarks(template, to_volume),
        warnings=ct.summary.warnings,
    )
