"""Another project's model as a whole `HeadModel`."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
import torch

from headsmith.errors import InputError
from headsmith.formats.head_models.contents import ForeignModel
from headsmith.geometry.topology import within
from headsmith.geometry.triangles import area_vectors, faces_outwards
from headsmith.models.head.model import HeadModel
from headsmith.models.importing import rigging, uvs
from headsmith.models.importing.joining import joined, on_pieces, with_albedo, with_rig
from headsmith.models.importing.matching import Match, registered
from headsmith.models.importing.mouth import mouth_pieces
from headsmith.models.importing.outside import eye_pieces, skin_piece, with_fitting_lids
from headsmith.models.importing.parts import Parts
from headsmith.models.importing.skull import imported_skull
from headsmith.schemas.importing import BUILTIN, FILE, ImportRecord

USUAL_HEIGHT_MM = 300.0
"""Of a head with its neck. The unit is the power of ten that comes nearest to giving it."""


def import_head(source: ForeignModel, builtin: HeadModel) -> tuple[HeadModel, ImportRecord]:
    """The model keeps its axes and coefficients, and is shifted onto the built-in head's face."""
    height = float(np.ptp(source.vertices[source.triangles, 1]))
    if not height > 0:
        raise InputError("its template is flat")
    scale = 10.0 ** round(np.log10(USUAL_HEIGHT_MM / height))
    sound = area_vectors(source.vertices, source.triangles).any(1)
    used = source.vertices[source.triangles]
    centred = -scale * (used.max((0, 1)) + used.min((0, 1))) / 2
    source = _moved(source, scale, centred)
    parts = Parts.of(source.vertices, source.triangles[sound])
    found = registered(builtin, source.vertices, source.triangles, parts, source.landmarks)
    laid = found.in_scan_frame(found.model_vertices.astype(float))
    face = builtin.regions["face"].numpy() > 0.5
    shift = (builtin.template.numpy() - laid)[face].mean(0)
    # A symmetric template stays so.
    shift[0] *= abs(shift[0]) > 1
    source, laid = _moved(source, 1, shift), laid + shift
    joints = found.summary.size * builtin.joints(torch.tensor(found.summary.identity)).numpy()

    triangles = within(parts.skin, source.triangles)
    groups = {name: mask[parts.skin] for name, mask in source.groups.items()}
    match = Match.of(builtin, laid, source.vertices[parts.skin], triangles, groups)
    skin_uvs, uv_origin = _skin_uvs(source, parts, match)
    skin = skin_piece(match, parts.skin, skin_uvs)
    opening = skin.expressions[builtin.expression_names.index("jawOpen")]
    if "jawOpen" in source.arkit_shapes:
        opening = source.arkit_shapes["jawOpen"][parts.skin]
    points = {
        name: match.landmarks(name, opening) for name in builtin.landmarks if name != "pupils"
    }
    has_landmarks = source.landmarks is not None and parts.skin[source.landmarks].all()
    if has_landmarks:
        numbers = (np.cumsum(parts.skin) - 1)[source.landmarks, None]
        points["ibug68"] = numbers.repeat(3, axis=1), np.tile([1.0, 0, 0], (len(numbers), 1))
    eyes = eye_pieces(source, parts, match, skin)
    skin = with_fitting_lids(skin, eyes, match, points["mediapipe"])
    eyes.sort(key=lambda eye: eye.sources[0])
    pieces = [skin, *eyes, *mouth_pieces(source, parts, match, skin)]

    model = joined(source, pieces, builtin, found.in_scan_frame(joints) + shift, points)
    rig = source.rig
    if rig and not rigging.fits(rig, model.joint_names, model.joint_template.numpy()):
        rig = None
    model = with_albedo(with_rig(model, rig, pieces) if rig else model, skin_uvs, match)
    numbers = np.concatenate([piece.sources for piece in pieces])
    origins = {}
    if source.skull:
        skull = imported_skull(model, source.skull, partial(on_pieces, pieces), numbers >= 0)
        model = dataclasses.replace(model, skull=skull)
        origins = {
            f"the skull with {len(skull.trait_names)} traits": FILE,
            "skull landmarks": BUILTIN,
        }
    return model, ImportRecord(
        format=source.format,
        mm_per_unit=scale,
        shift_mm=(centred + shift).tolist(),
        registration_mm=found.summary.distance_mm,
        origins={
            "skin": FILE,
            "eyeballs": FILE if parts.eyeballs else BUILTIN,
            "teeth and tongue": FILE if pieces[3].sources[0] >= 0 else BUILTIN,
            "UVs": uv_origin,
            "68 landmarks": FILE if has_landmarks else BUILTIN,
        }
        | dict.fromkeys(["dense landmarks", "regions", "albedo basis"], BUILTIN)
        | origins,
        own_shapes=sorted(source.arkit_shapes),
        own_joints=list(rig.names) if rig else [],
        left_out=len(source.vertices) - int((numbers >= 0).sum()),
        vertex_numbers=numbers.tolist(),
    )


def _moved(source: ForeignModel, scale: float, shift: np.ndarray) -> ForeignModel:
    """Scaled, shifted, and wound outwards."""

    def scaled(values: np.ndarray | None) -> Any:
        return values if values is None or scale == 1 else scale * values

    rig = source.rig and dataclasses.replace(
        source.rig,
        joints=scale * source.rig.joints + shift,
        joint_basis=scaled(source.rig.joint_basis),
        correctives=scaled(source.rig.correctives),
    )
    skull = source.skull and dataclasses.replace(
        source.skull,
        vertices=scale * source.skull.vertices + shift,
        pivot=scale * source.skull.pivot + shift,
        identity_basis=scaled(source.skull.identity_basis),
        trait_basis=scaled(source.skull.trait_basis),
        trait_skin_basis=scaled(source.skull.trait_skin_basis),
        jaw_correctives=scaled(source.skull.jaw_correctives),
    )
    vertices, triangles, corner_uvs = (
        scale * source.vertices + shift,
        source.triangles,
        source.corner_uvs,
    )
    if not faces_outwards(vertices, triangles):
        triangles = triangles[:, ::-1]
        corner_uvs = None if corner_uvs is None else corner_uvs[:, ::-1]
    return dataclasses.replace(
        source,
        vertices=vertices,
        triangles=triangles,
        corner_uvs=corner_uvs,
        identity_basis=scaled(source.identity_basis),
        arkit_shapes={name: scaled(shape) for name, shape in source.arkit_shapes.items()},
        expression_components=scaled(source.expression_components),
        rig=rig,
        skull=skull,
    )


def _skin_uvs(source: ForeignModel, parts: Parts, match: Match) -> tuple[np.ndarray, str]:
    if source.corner_uvs is None:
        return uvs.carried_uvs(match), BUILTIN
    own = source.corner_uvs[parts.skin[source.triangles].all(1)].astype(float)
    if flaw := uvs.flaw_in(own, match):
        return uvs.carried_uvs(match), f"{BUILTIN}, as the file's {flaw}"
    return uvs.unmirrored(own), FILE
