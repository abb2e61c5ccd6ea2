"""The default traits: moves of the bones, as in jaw surgery, carried to the skin by the tissue."""

import numpy as np
from jaxtyping import Float

from headsmith.geometry.ramps import smoothstep
from headsmith.models.head.model import HeadModel
from headsmith.models.skull.fields import local_means
from headsmith.models.skull.template import BoneMesh
from headsmith.schemas.skull import TissueSettings

TRAITS = {
    "jaw_advance": 2.5,
    "jaw_width": 2.0,
    "jaw_shift": 1.2,
    "ramus_height": 2.0,
    "chin_advance": 2.0,
    "chin_height": 2.0,
    "chin_width": 1.5,
    "upper_jaw_advance": 1.5,
    "cheekbone_advance": 1.5,
    "cheekbone_width": 1.5,
}
"""With the largest move, in millimetres, for one standard deviation. These sizes are a guess."""


def bone_moves(bones: BoneMesh) -> Float[np.ndarray, "trait bone 3"]:
    """Each piece moves as a whole, and the bone stretches smoothly where a surgeon would cut it."""
    x, y, z = (bones.vertices - [bones.point("menton")[0], 0, 0]).T
    lower, side = bones.is_mandible, np.tanh(x / 12)
    zero = np.zeros_like(x)

    def around(name: str, whole_mm: float, none_mm: float) -> np.ndarray:
        places = [bones.point(f"{name}_{each}") for each in ("left", "right")]
        gaps = np.linalg.norm(bones.vertices[:, None] - places, axis=2).min(1)
        return smoothstep(gaps, none_mm, whole_mm)

    gonion, condyle, chin = bones.middle("gonion"), bones.middle("condyle"), bones.point("pogonion")
    gums, spine = bones.point("infradentale"), bones.point("nasospinale")
    body = (
        lower
        * smoothstep(z, gonion[2], gonion[2] + 30)
        * smoothstep(y, condyle[1] - 10, gums[1] + 15)
    )
    angle = lower * around("gonion", 10, 50)
    tip = (
        lower * smoothstep(y, gums[1] - 2, chin[1] + 4) * smoothstep(z, chin[2] - 42, chin[2] - 16)
    )
    arch = (
        ~lower
        * smoothstep(y, spine[1] + 20, spine[1])
        * smoothstep(z, condyle[2] + 10, condyle[2] + 30)
    )
    arch *= smoothstep(np.abs(x), 45, 30)
    malar = ~lower * around("malar", 8, 30)
    cheek = np.maximum(malar, ~lower * around("zygion", 8, 30) * smoothstep(np.abs(x), 35, 55))
    fields = {
        "jaw_advance": (zero, zero, body),
        "jaw_width": (side * angle, zero, zero),
        "jaw_shift": (lower * smoothstep(y, condyle[1], chin[1]), zero, zero),
        "ramus_height": (zero, -angle, zero),
        "chin_advance": (zero, zero, tip),
        "chin_height": (zero, -tip, zero),
        "chin_width": (side * tip, zero, zero),
        "upper_jaw_advance": (zero, zero, arch),
        "cheekbone_advance": (zero, zero, malar),
        "cheekbone_width": (side * cheek, zero, zero),
    }
    return np.stack([size_mm * np.stack(fields[name], 1) for name, size_mm in TRAITS.items()])


def skin_moves(
    model: HeadModel,
    bones: BoneMesh,
    moves: Float[np.ndarray, "trait bone 3"],
    jaw_weights: Float[np.ndarray, " vertex"],
    settings: TissueSettings | None = None,
) -> Float[np.ndarray, "trait vertex 3"]:
    """Where the template's tissue comes to rest after each move. Teeth go with their jaw."""
    from headsmith.models.skull.tissue import build_tissue
    from headsmith.models.skull.tissue_solver import Solver

    settings, skin = settings or TissueSettings(), model.template.double().numpy()
    tissue = build_tissue(model, skin, bones, settings.spacing_mm)
    solver, attached = Solver(tissue, settings), (tissue.bone >= 0)[:, None]
    offsets = np.stack(
        [tissue.embedding @ solver.settle(own[tissue.bone] * attached) for own in moves]
    )
    mouth = model.triangles[model.material_mask("mouth")].unique().numpy()
    for is_lower in (False, True):
        teeth, jaw = mouth[(jaw_weights[mouth] > 0.5) == is_lower], bones.is_mandible == is_lower
        if len(teeth):
            means = local_means(skin[teeth], bones.vertices[jaw], 4.0)
            offsets[:, teeth] = [means @ own[jaw] for own in moves]
    return offsets
