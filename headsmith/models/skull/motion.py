"""The soft tissue under a shake of the head, and a push in the cheek (Qiu et al. 2022, 6.5)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float
from scipy.spatial import KDTree

from headsmith.errors import HeadsmithError
from headsmith.geometry.triangles import Points, unit
from headsmith.models.head.model import HeadModel
from headsmith.models.head.skull import Anatomy
from headsmith.models.skull.collision import Solid, as_arrays, envelope_of, region
from headsmith.models.skull.default import bone_mesh, skull_of
from headsmith.models.skull.tissue import Tissue, build_tissue
from headsmith.models.skull.tissue_solver import DENSITY_G_PER_MM3, Solver
from headsmith.schemas.skull import TissueSettings

FPS = 60
DRIVES_PER_FRAME = 4
"""How often the head's motion, the ball's and the bone nearest to each node are looked up."""
SHAKES, PUSH_S, PAUSE_S, REST_S = 3, 0.5, 0.2, 0.5
COURANT = 0.3
"""A pressure wave crosses this share of the spacing in one step."""
BONE_MARGIN_MM = 0.5
DEEPEST_SHARE = 0.6
"""Of the tissue under it, the ball presses in no more than this."""
BALL_AWAY_MM = 40.0


@dataclass(frozen=True, eq=False)
class Motion:
    """Frames at `FPS`. Offsets and the ball are in the skull's frame, which turns about +Y."""

    times_s: Float[np.ndarray, " frame"]
    yaws: Float[np.ndarray, " frame"]
    offsets: Float[np.ndarray, "frame vertex 3"]
    ball: Float[np.ndarray, "frame 3"]
    ball_radius_mm: float
    """0 if there is no push."""
    measures: dict[str, float]


@dataclass(frozen=True, eq=False)
class _Script:
    settings: TissueSettings
    touch: Float[np.ndarray, " 3"]
    """Where the ball's centre is when it first touches the cheek."""
    outwards: Float[np.ndarray, " 3"]
    depth_mm: float

    @classmethod
    def of(cls, model: HeadModel, skin: Points, skull: Solid, settings: TissueSettings) -> Self:
        head = envelope_of(model).around(skin)
        cheek = np.average(skin, 0, region(model, "cheeks") * (skin[:, 0] > skin[:, 0].mean()))
        centre = cheek + settings.ball_radius_mm * unit(np.array([1, 0, 0.6]))
        spot = head.index.closest(centre[None]).points[0]
        outwards = unit(centre - spot)
        touch = spot + settings.ball_radius_mm * outwards
        room = skull.index.closest(touch[None]).distances[0] - settings.ball_radius_mm
        return cls(settings, touch, outwards, min(settings.push_mm, DEEPEST_SHARE * room))

    @property
    def shake_s(self) -> float:
        return SHAKES / self.settings.shake_hz if self.settings.shake_deg else 0.0

    @property
    def push_starts_s(self) -> float:
        return self.shake_s and self.shake_s + PAUSE_S

    @property
    def duration_s(self) -> float:
        return (self.push_starts_s + PUSH_S if self.depth_mm else self.shake_s) + REST_S

    def yaw(self, time_s: float) -> float:
        if not 0 < time_s < self.shake_s:
            return 0.0
        share = time_s / self.shake_s
        swell = np.sin(np.pi * min(0.5, 1.5 * share, 1.5 * (1 - share))) ** 2
        return float(
            np.radians(self.settings.shake_deg) * swell * np.sin(2 * np.pi * SHAKES * share)
        )

    def ball(self, time_s: float) -> Float[np.ndarray, " 3"]:
        nearness = np.sin(np.pi * np.clip((time_s - self.push_starts_s) / PUSH_S, 0, 1)) ** 2
        gap_mm = (BALL_AWAY_MM + self.depth_mm) * (1 - nearness) ** 2 - self.depth_mm
        return self.touch + gap_mm * self.outwards


class _Watch:
    """Looks for bone only around the points that have moved far enough to be near it."""

    def __init__(self, skull: Solid, rest: Points) -> None:
        self._skull, self._rest = skull, rest
        self.room_mm = skull.index.closest(rest).distances

    def planes(self, offsets: Points, reach_mm: np.ndarray) -> tuple[Points, Points]:
        """For each point, one that it must stay in front of."""
        points, normals = self._rest + offsets, np.zeros_like(offsets)
        near = np.linalg.norm(offsets, axis=1) + reach_mm + BONE_MARGIN_MM > self.room_mm
        near &= self.room_mm > 1e-3
        if near.any():
            distances, hits = self._skull.outside(points[near])
            normals[near] = unit(points[near] - hits.points) * np.sign(distances)[:, None]
            margins = np.minimum(BONE_MARGIN_MM, self.room_mm[near] / 2)
            points[near] = hits.points + margins[:, None] * normals[near]
        return points, normals

    def clearance_mm(self, offsets: Points, known_mm: float) -> float:
        """The least distance from the bone, negative inside it, if that is less than the known."""
        near = self.room_mm - np.linalg.norm(offsets, axis=1) < known_mm
        if not near.any():
            return known_mm
        return min(known_mm, float(self._skull.outside((self._rest + offsets)[near])[0].min()))


def simulate(
    model: HeadModel, head: Anatomy, settings: TissueSettings | None = None, device: str = "cpu"
) -> Motion:
    settings, skin = settings or TissueSettings(), as_arrays(head)[0]
    bones = bone_mesh(skull_of(model), head.bones)
    tissue, skull = (
        build_tissue(model, skin, bones, settings.spacing_mm),
        Solid(bones.vertices, bones.triangles),
    )
    script, beat_s = _Script.of(model, skin, skull, settings), 1 / (FPS * DRIVES_PER_FRAME)
    wave_speed = np.sqrt(
        (settings.bulk_modulus_pa + 5 * settings.shear_modulus_pa) / DENSITY_G_PER_MM3
    )
    steps = int(np.ceil(beat_s * wave_speed / (COURANT * settings.spacing_mm)))
    pivot = bones.middle("condyle") - [0, 0, 13]
    solver = Solver(tissue, settings, beat_s / steps, pivot, _carried(model, skin, tissue), device)

    outer, is_free = envelope_of(model).outer, ~tissue.is_held
    nodes, radius_mm = _Watch(skull, tissue.nodes), settings.ball_radius_mm * (script.depth_mm > 0)
    surface = _Watch(skull, np.r_[tissue.nodes[is_free], skin[outer]])
    times, up = np.arange(round(script.duration_s * FPS) + 1) / FPS, np.array([0, 1.0, 0])
    frames, volumes, clearance_mm, rest_volumes = [], [], np.inf, tissue.volumes()
    for frame_s in times:
        moved = solver.offsets
        if not np.abs(moved).max() < 100:
            raise HeadsmithError(
                "The tissue tore. Make it stiffer, or the shake or the push gentler."
            )
        frames.append(_around_ball(skin, tissue.embedding @ moved, script.ball(frame_s), radius_mm))
        volumes.append(tissue.volumes(moved))
        clearance_mm = surface.clearance_mm(np.r_[moved[is_free], frames[-1][outer]], clearance_mm)
        for now in frame_s + beat_s * np.arange(DRIVES_PER_FRAME):
            before, yaw, after = (script.yaw(now + k * beat_s) for k in (-1, 0, 1))
            spin, spin_up = (after - before) / (2 * beat_s), (after - 2 * yaw + before) / beat_s**2
            ball = script.ball(now)
            solver.drive(
                spin * up,
                spin_up * up,
                ball,
                (script.ball(now + beat_s) - ball) / beat_s,
                radius_mm,
            )
            reach_mm = is_free * (0.5 + 2 * beat_s * np.linalg.norm(solver.speeds, axis=1))
            solver.fence(*nodes.planes(solver.offsets, reach_mm))
            solver.run(steps)

    offsets, sizes = np.array(frames, np.float32), np.array(volumes)
    travel, local_change = (
        np.linalg.norm(offsets, axis=2).max(1),
        _local_change(tissue, sizes / rest_volumes),
    )
    measures = {
        "tetrahedra": len(rest_volumes),
        "volume_ml": rest_volumes.sum() / 1000,
        "volume_change": np.abs(sizes.sum(1) / rest_volumes.sum() - 1).max(),
        "local_volume_change": local_change,
        "inverted_volume_share": ((sizes <= 0) @ rest_volumes).max() / rest_volumes.sum(),
        "added_mass_share": solver.added_mass,
        "least_bone_distance_mm": clearance_mm,
        "shake_mm": travel[times <= script.push_starts_s].max(),
        "push_mm": travel[times >= script.push_starts_s].max() * (radius_mm > 0),
        "final_offset_mm": travel[-1],
        "final_speed_mm_per_s": np.linalg.norm(solver.speeds, axis=1).max(),
    }
    yaws, balls = (np.array([own(time_s) for time_s in times]) for own in (script.yaw, script.ball))
    rounded = {name: float(f"{value:.5g}") for name, value in measures.items()}
    return Motion(times, yaws, offsets, balls, radius_mm, rounded)


def _carried(model: HeadModel, skin: Points, tissue: Tissue) -> Float[np.ndarray, " node"]:
    """How far each node turns with the head, and does not stay with the neck."""
    still = [index for index, name in enumerate(model.joint_names) if name in ("root", "neck")]
    turning = 1 - model.skinning_weights[:, still].sum(1).numpy()
    return turning[KDTree(skin).query(tissue.nodes)[1]]


def _around_ball(skin: Points, offsets: Points, centre: np.ndarray, radius_mm: float) -> Points:
    """The skin is finer than the tissue, and would cut through the ball between two nodes."""
    arms = skin + offsets - centre
    return offsets + unit(arms) * (radius_mm - np.linalg.norm(arms, axis=1)).clip(0)[:, None]


def _local_change(tissue: Tissue, ratios: Float[np.ndarray, "frame tetrahedron"]) -> float:
    """The largest change of volume in any cube of 20 mm that is at least a quarter full."""
    cubes = np.floor(tissue.nodes[tissue.tetrahedra].mean(1) / 20)
    cube, rest = np.unique(cubes, axis=0, return_inverse=True)[1].ravel(), tissue.volumes()
    held = np.bincount(cube, rest)
    changes = np.array([np.bincount(cube, rest * own) / held - 1 for own in ratios])
    return float(np.abs(changes[:, held > 2000]).max())
