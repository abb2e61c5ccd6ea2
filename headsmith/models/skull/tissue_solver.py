"""Explicit finite elements for soft tissue, in the skull's frame.

The material is the stable neo-Hookean one of Smith et al. (2018). Pressure is averaged at the
nodes (Bonet and Burton 1998), because linear tetrahedra that each keep their own volume lock.
With millimetres, grams and seconds, stresses are in pascals.
"""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="arg-type, assignment, attr-defined, index, misc, operator"
# mypy: disable-error-code="call-overload"

from typing import Any

import numpy as np
import torch
import warp as wp
from jaxtyping import Float
from scipy import sparse

from headsmith.geometry.triangles import Points
from headsmith.models.skull.tissue import Tissue
from headsmith.render.kernels import prepared
from headsmith.schemas.skull import TissueSettings

wp.set_module_options({"enable_backward": False})

DENSITY_G_PER_MM3 = 1e-3
OWN_BULK = wp.constant(3.0)
"""In shear moduli: each tetrahedron's own resistance to compression, against turning inside out."""
SETTLING_STEPS, SETTLING_DAMPING = 400, 0.05
SPIN, SPIN_UP, BALL, BALL_SPEED, BALL_RADIUS = (wp.constant(index) for index in range(5))
"""Rows of the drive."""


@wp.kernel
def _measure(
    corners: wp.array[wp.vec4i], places: wp.array[wp.vec3], volumes: wp.array[float]
) -> None:
    own = corners[wp.tid()]
    first = places[own[0]]
    across = wp.cross(places[own[1]] - first, places[own[2]] - first)
    quarter = wp.dot(across, places[own[3]] - first) / 24.0
    for k in range(4):
        wp.atomic_add(volumes, own[k], quarter)


@wp.kernel
def _stress(
    corners: wp.array[wp.vec4i],
    gradients: wp.array[wp.mat33],
    materials: wp.array[wp.vec2],
    places: wp.array[wp.vec3],
    volumes: wp.array[float],
    inverse_rest_volumes: wp.array[float],
    bulk: float,
    forces: wp.array[wp.vec3],
) -> None:
    index = wp.tid()
    own = corners[index]
    first = places[own[0]]
    sides = wp.matrix_from_rows(
        places[own[1]] - first, places[own[2]] - first, places[own[3]] - first
    )
    # Both are transposed: their rows are the columns of the deformation gradient and its cofactors.
    strain = gradients[index] * sides
    cofactors = wp.matrix_from_rows(
        wp.cross(strain[1], strain[2]),
        wp.cross(strain[2], strain[0]),
        wp.cross(strain[0], strain[1]),
    )
    swelling = float(-1.0)  # noqa: UP018
    for k in range(4):
        swelling += 0.25 * volumes[own[k]] * inverse_rest_volumes[own[k]]
    volume = materials[index][0]
    shear = materials[index][1]
    tension = bulk * swelling + shear * (OWN_BULK * (wp.dot(strain[0], cofactors[0]) - 1.0) - 1.0)
    pulls = wp.transpose(gradients[index]) * (
        strain * (volume * shear) + cofactors * (volume * tension)
    )
    wp.atomic_add(forces, own[0], pulls[0] + pulls[1] + pulls[2])
    for k in range(3):
        wp.atomic_sub(forces, own[k + 1], pulls[k])


@wp.kernel
def _advance(
    masses: wp.array[wp.vec2],
    planes: wp.array[wp.vec4],
    drive: wp.array[wp.vec3],
    step_s: float,
    kept: float,
    clocks: wp.array[float],
    forces: wp.array[wp.vec3],
    volumes: wp.array[float],
    speeds: wp.array[wp.vec3],
    places: wp.array[wp.vec3],
) -> None:
    """A held node has no inverse mass, and keeps the speed that it was given."""
    node = wp.tid()
    start = places[node]
    speed = speeds[node]
    time = clocks[node] + step_s
    place = start + step_s * speed
    if masses[node][0] > 0.0:
        # The frame turns about its origin: Euler, centrifugal and Coriolis forces.
        spin = drive[SPIN] + time * drive[SPIN_UP]
        felt = wp.cross(drive[SPIN_UP], start) + wp.cross(spin, wp.cross(spin, start) + 2.0 * speed)
        pull = (forces[node] - masses[node][1] * felt) * masses[node][0]
        place = start + step_s * kept * (speed + step_s * pull)
        arm = place - drive[BALL] - time * drive[BALL_SPEED]
        if wp.length(arm) < drive[BALL_RADIUS][0]:
            place += wp.normalize(arm) * drive[BALL_RADIUS][0] - arm
        normal = wp.vec3(planes[node][0], planes[node][1], planes[node][2])
        place += normal * wp.max(planes[node][3] - wp.dot(normal, place), 0.0)
        speeds[node] = (place - start) / step_s
    places[node] = place
    clocks[node] = time
    forces[node] = wp.vec3()
    volumes[node] = 0.0


class Solver:
    """The tissue's state, which `run` advances."""

    def __init__(
        self,
        tissue: Tissue,
        settings: TissueSettings,
        step_s: float | None = None,
        pivot: Float[np.ndarray, " 3"] | None = None,
        carried: Float[np.ndarray, " node"] | float = 1.0,
        device: str = "cpu",
    ) -> None:
        """Without a time step it only settles, with masses that make that quick.

        The skull turns about `pivot`, and `carried` is how far each node turns with it.
        """
        self._device, self._pivot = device, np.zeros(3) if pivot is None else pivot
        self._rest, count = tissue.nodes - self._pivot, len(tissue.nodes)
        corners, volumes = tissue.tetrahedra, tissue.volumes()
        gradients = np.linalg.inv(self._rest[corners[:, 1:]] - self._rest[corners[:, :1]])
        shear, bulk = settings.shear_modulus_pa * tissue.stiffening, settings.bulk_modulus_pa
        shares = np.bincount(corners.ravel(), volumes.repeat(4) / 4, count)

        # A node that is too light for the time step gets more inertia, but feels no more load.
        true_masses = DENSITY_G_PER_MM3 * shares
        stiffness = _stiffness(corners, volumes, gradients, shear, bulk, shares)
        masses = (
            stiffness / 3 if step_s is None else np.maximum(true_masses, stiffness * step_s**2 / 3)
        )
        is_free = ~tissue.is_held
        self.added_mass = float(masses[is_free].sum() / true_masses[is_free].sum() - 1)
        kept = 1 - SETTLING_DAMPING if step_s is None else np.exp(-settings.damping_per_s * step_s)

        self._places = self._tensor(self._rest)
        self._speeds, forces = self._tensor(np.zeros((2, count, 3)))
        self._clocks, current = self._tensor(np.zeros((2, count)))
        self._planes, self._drive = (
            self._tensor(np.zeros((count, 4))),
            self._tensor(np.zeros((5, 3))),
        )
        indices = torch.tensor(corners, dtype=torch.int32, device=device)
        fixed = map(self._tensor, (gradients, np.c_[volumes, shear]))
        inertia = self._tensor(np.c_[is_free / masses, carried * true_masses])
        state = (self._clocks, forces, current, self._speeds, self._places)
        pressure = (current, self._tensor(1 / shares), bulk)
        stepping = (inertia, self._planes, self._drive, step_s or 1.0, float(kept))
        self._launches = [
            prepared(_measure, (len(corners),), indices, self._places, current),
            prepared(_stress, (len(corners),), indices, *fixed, self._places, *pressure, forces),
            prepared(_advance, (count,), *stepping, *state),
        ]

    @property
    def offsets(self) -> Points:
        return self._places.cpu().numpy() - self._rest

    @property
    def speeds(self) -> Points:
        return self._speeds.cpu().numpy().astype(float)

    def run(self, steps: int) -> None:
        for _ in range(steps):
            for launch in self._launches:
                launch()

    def drive(self, spin: Any, spin_up: Any, ball: Any, ball_speed: Any, radius_mm: float) -> None:
        """From now on: the skull's angular speed and acceleration, and a ball's motion."""
        rows = [spin, spin_up, ball - self._pivot, ball_speed, [radius_mm, 0, 0]]
        self._drive.copy_(self._tensor(np.array(rows)))
        self._clocks.zero_()

    def fence(self, points: Points, normals: Points) -> None:
        """From now on, each node stays in front of its plane. A zero normal is no plane."""
        heights = ((points - self._pivot) * normals).sum(1)
        self._planes.copy_(self._tensor(np.c_[normals, heights]))

    def settle(self, moves: Points) -> Points:
        """Each node's offset at rest, after the held ones have made these moves."""
        self._places.copy_(self._tensor(self._rest))
        gradual = SETTLING_STEPS // 8
        self._speeds.copy_(self._tensor(moves / gradual))
        self.run(gradual)
        self._speeds.zero_()
        self.run(SETTLING_STEPS - gradual)
        return self.offsets

    def _tensor(self, values: np.ndarray) -> torch.Tensor:
        return torch.tensor(np.ascontiguousarray(values), dtype=torch.float32, device=self._device)


def _stiffness(
    corners: np.ndarray,
    volumes: np.ndarray,
    gradients: np.ndarray,
    shear: np.ndarray,
    bulk: float,
    shares: np.ndarray,
) -> Float[np.ndarray, " node"]:
    """Gershgorin's bound at rest. Steps are stable up to `stiffness * step**2 = 4 * mass`."""
    count = len(shares)
    slopes = np.concatenate([-gradients.sum(2, keepdims=True), gradients], 2).swapaxes(1, 2)
    lengths = np.linalg.norm(slopes, axis=2)
    own = (volumes * shear * (1 + float(OWN_BULK)) * lengths.sum(1))[:, None] * lengths
    # How the volume around each node changes as each of its neighbours moves.
    rows, columns = corners.repeat(4, axis=1).ravel(), np.tile(corners, 4).ravel()
    changes = np.tile(volumes[:, None, None] * slopes / 4, (1, 4, 1)).reshape(-1, 3)
    axes = [sparse.csr_array((axis, (rows, columns)), (count, count)) for axis in changes.T]
    sizes = (axes[0].power(2) + axes[1].power(2) + axes[2].power(2)).sqrt()
    return np.bincount(corners.ravel(), own.ravel(), count) + bulk * (sizes.sum(1) / shares) @ sizes
