"""Builds the built-in head from MakeHuman's data."""

import json
from importlib import resources

import numpy as np
import torch
from jaxtyping import Float
from scipy import sparse

from headsmith.geometry.surface import SurfacePoints
from headsmith.models.head.eyeballs import eyeballs_part
from headsmith.models.head.makehuman import (
    BASE_VERTEX_COUNT,
    MakeHumanBase,
    Part,
    data_folder,
    read_base,
    read_bone_weights,
    read_target,
)
from headsmith.models.head.model import HeadModel
from headsmith.models.head.mouth import mouth_part
from headsmith.models.head.names import BUILTIN_GEOMETRY_NAME
from headsmith.models.head.skin import lip_seal, skin_part
from headsmith.models.head.variation import SIZE_SPREAD, mean_and_modes

IDENTITY_COMPONENTS = 120
LIFE_SIZE = 1.07
"""MakeHuman's mean adult is small: this puts its pupils the usual 63 mm apart."""
BLINK_SHARE = 0.85
"""The whole of MakeHuman's blink takes the mean head's lid 4 mm past the lower one."""
JOINTS = {"root": -1, "neck": 0, "head": 1, "jaw": 2, "right_eye": 2, "left_eye": 2}
"""Each with the index of its parent."""
EXPRESSION_FOLDER = "faceunits01/targets/faceunits"


def build_head() -> HeadModel:
    base = read_base()
    parts = [skin_part(base), eyeballs_part(base), mouth_part(base)]
    starts = np.cumsum([0] + [part.binding.shape[0] for part in parts])
    count = starts[-1]
    triangles = np.concatenate([p.triangles + s for p, s in zip(parts, starts, strict=False)])
    regions = {
        name: np.pad(weights, (start, count - start - len(weights)))
        for part, start in zip(parts, starts, strict=False)
        for name, weights in part.regions.items()
    }

    # The joints ride along as extra vertices.
    binding = sparse.vstack([*(part.binding for part in parts), _joint_binding(base)], format="csr")
    rest_offsets = np.concatenate([*(p.rest_offsets_mm for p in parts), np.zeros((len(JOINTS), 3))])
    binding, rest_offsets = LIFE_SIZE * binding, LIFE_SIZE * rest_offsets
    mean, modes = mean_and_modes()
    seal = lip_seal(base)

    def carried(shape: np.ndarray) -> np.ndarray:
        return binding @ np.stack([shape[:, 0], seal @ shape[:, 1], shape[:, 2]], axis=1)

    points = carried(base.vertices_mm + mean) + rest_offsets
    points -= points[count + list(JOINTS).index("head")]
    importance = np.pad(_importance(points, triangles, regions), (0, len(JOINTS)))
    stacked = np.stack([SIZE_SPREAD * points, *map(carried, modes)])
    identity = _principal_components(_without_rigid_motion(stacked, points, importance), importance)

    names = sorted(file.stem for file in (data_folder() / EXPRESSION_FOLDER).glob("*.target"))
    expressions = [binding @ read_target(f"{EXPRESSION_FOLDER}/{name}.target") for name in names]
    for name in ("eyeBlinkLeft", "eyeBlinkRight"):
        expressions[names.index(name)] *= BLINK_SHARE
    return HeadModel(
        name=BUILTIN_GEOMETRY_NAME,
        template=_tensor(points[:count]),
        triangles=torch.from_numpy(triangles),
        corner_uvs=_tensor(np.concatenate([part.corner_uvs for part in parts])),
        triangle_materials=torch.arange(len(parts)).repeat_interleave(
            torch.tensor([len(part.triangles) for part in parts])
        ),
        identity_basis=_tensor(identity[:, :count]),
        expression_names=tuple(names),
        expression_basis=_tensor(np.stack(expressions)[:, :count]),
        joint_names=tuple(JOINTS),
        joint_parents=tuple(JOINTS.values()),
        joint_template=_tensor(points[count:]),
        joint_basis=_tensor(identity[:, count:]),
        skinning_weights=_tensor(_skinning_weights(parts[0], parts[2], regions, count)),
        regions={name: _tensor(weights) for name, weights in regions.items()},
        landmarks=_landmarks(pupils=[regions[f"{s}_eye"].argmax() for s in ("right", "left")]),
    )


def _tensor(values: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(values).float()


def _joint_binding(base: MakeHumanBase) -> sparse.csr_array:
    """MakeHuman marks each joint with a small cube."""

    def cube(name: str) -> np.ndarray:
        vertices = base.group_vertices(f"joint-{name}")
        return np.bincount(vertices, minlength=BASE_VERTEX_COUNT) / len(vertices)

    neck, head = cube("neck"), cube("head")
    rows = [neck, 0.8 * neck + 0.2 * head, head, cube("mouth"), cube("r-eye"), cube("l-eye")]
    return sparse.csr_array(np.stack(rows))


def _importance(
    points: Float[np.ndarray, "point 3"], triangles: np.ndarray, regions: dict[str, np.ndarray]
) -> Float[np.ndarray, " vertex"]:
    """Area around each vertex, so that components go to the face, above all to its features."""
    sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
    areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1)
    features = regions["eyelids"] + regions["lips"] + 0.3 * regions["nose"]
    rest = regions["scalp"] + regions["neck"] + regions["ears"]
    weights = regions["face"] + 5 * features + 0.03 * rest
    return weights * np.bincount(triangles.ravel(), np.repeat(areas, 3), len(weights))


def _without_rigid_motion(
    modes: Float[np.ndarray, "mode point 3"],
    points: Float[np.ndarray, "point 3"],
    importance: Float[np.ndarray, " point"],
) -> Float[np.ndarray, "mode point 3"]:
    """Shifts and small turns belong to the pose: a taller body lifts the head, for one."""
    shifts = np.broadcast_to(np.eye(3)[:, None], (3, *points.shape))
    rigid = np.concatenate([shifts, np.cross(shifts, points)]).reshape(6, -1)
    weighted = rigid * np.repeat(importance, 3)
    amounts = np.linalg.solve(weighted @ rigid.T, weighted @ modes.reshape(len(modes), -1).T)
    return modes - (amounts.T @ rigid).reshape(modes.shape)


def _principal_components(
    modes: Float[np.ndarray, "mode point 3"], importance: Float[np.ndarray, " point"]
) -> Float[np.ndarray, "identity point 3"]:
    """Exact PCA of independent modes: with no sampling, every machine gets the same basis."""
    flat = modes.reshape(len(modes), -1)
    mixes = np.linalg.eigh((flat * np.repeat(importance, 3)) @ flat.T)[1].T[::-1]
    mixes = mixes[:IDENTITY_COMPONENTS]
    signs = np.sign(np.take_along_axis(mixes, np.abs(mixes).argmax(1)[:, None], axis=1))
    return np.tensordot(signs * mixes, modes, axes=1)


def _skinning_weights(
    skin: Part, mouth: Part, regions: dict[str, np.ndarray], count: int
) -> Float[np.ndarray, "vertex joint"]:
    def on_skin(values: np.ndarray) -> np.ndarray:
        return np.pad(skin.binding @ values, (0, count - skin.binding.shape[0]))

    bones = read_bone_weights()
    body = ("spine", "clavicle", "shoulder", "upperarm", "breast")
    root = on_skin(np.sum([w for name, w in bones.items() if name.startswith(body)], axis=0))
    neck = on_skin(np.sum([w for name, w in bones.items() if name.startswith("neck")], axis=0))
    # MakeHuman's lower lip hangs on bones of its own, which are the jaw's children.
    rig = json.loads((data_folder() / "mpfb2/rigs/standard/rig.default.json").read_bytes())

    def under_jaw(name: str) -> bool:
        return name == "jaw" or (name in rig and under_jaw(rig[name]["parent"]))

    lower = np.sum([weights for name, weights in bones.items() if under_jaw(name)], axis=0)
    opening = mouth.binding @ read_target(f"{EXPRESSION_FOLDER}/jawOpen.target")
    follows = np.linalg.norm(opening, axis=1) > 1
    jaw = on_skin(lower) + np.pad(follows, (count - len(follows), 0))
    weights = np.stack([root, neck, 0 * jaw, jaw, regions["right_eye"], regions["left_eye"]], 1)
    weights[:, 2] = (1 - weights.sum(1)).clip(0)
    return weights / weights.sum(1, keepdims=True)


def _landmarks(pupils: list[np.intp]) -> dict[str, SurfacePoints]:
    text = resources.files(__package__).joinpath("landmarks.json").read_text("utf-8")
    sets = {"pupils": [[int(vertex)] * 3 + [1, 0, 0] for vertex in pupils], **json.loads(text)}
    rows = {name: torch.tensor(points, dtype=torch.float64) for name, points in sets.items()}
    return {
        name: SurfacePoints(values[:, :3].long(), values[:, 3:].float())
        for name, values in rows.items()
    }
