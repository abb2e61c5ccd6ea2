"""Builds the default skull that ships.

    python tools/ship_skull.py            # from shipped/proportions.json
    python tools/ship_skull.py --ct DIR   # first fits those to the output of `skull extract`

The fit starts from skull_start.json, and expects the CT's head to lie roughly as in a scanner.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import safetensors.numpy
import torch

from headsmith.formats.meshes import read_scan
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.rotations import rotation_from_vector
from headsmith.geometry.triangles import area_vectors, dot, unit, vertex_area_vectors
from headsmith.models.head.builtin import builtin_head
from headsmith.models.skull import blueprint, template
from headsmith.models.skull.binding import bind_skull
from headsmith.models.skull.construction import build_bones
from headsmith.models.skull.depths import PUBLISHED_MM, at_published_depths, landmark_depths

FOLDER = Path(template.__file__).parent / "shipped"
FROM_LPS = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
HELD = ("upper_", "lower_", "maxilla", "palate", "buttress", "orbit", "airway")
"""They go with the built-in head's teeth and eyeballs. The CT's jaws have lost most teeth."""
SPREAD_MM = 2.5
"""How far a proportion is expected to lie from its start."""
EVIDENCE = {"cranium": 500, "mandible": 150}
"""Independent measurements of 1 mm that each bone's surface counts as."""
STILL_MM = 0.004

Sizes = dict[str, torch.Tensor]


class Target:
    """One of the CT's bones, and the affine map that lays the blueprint's on it."""

    def __init__(self, name: str, folder: Path, bones: template.BoneMesh) -> None:
        scan = read_scan(folder / f"{name}.obj")
        vertices = scan.vertices @ FROM_LPS.T
        own = bones.vertices[bones.regions[name] > 0.5]
        vertices += (own.min(0) + own.max(0) - vertices.min(0) - vertices.max(0)) / 2
        self.name, self.index = name, MeshIndex(vertices, scan.triangles)
        self.normals, self.matrix = unit(area_vectors(vertices, scan.triangles)), np.eye(4, 3)

    def matches(self, bones: template.BoneMesh, reach_mm: float) -> tuple[np.ndarray, np.ndarray]:
        """Lays the bones on the CT. Gives its points in their frame, and all the distances."""
        regions = bones.regions
        wanted = (regions[self.name] > 0.5) & (regions["teeth"] < 0.1) & (regions["base"] < 0.5)
        points = np.c_[bones.vertices, np.ones(len(wanted))][wanted]
        normals = unit(vertex_area_vectors(bones.vertices, bones.triangles))[wanted]
        for _ in range(15):
            laid = points @ self.matrix
            hits = self.index.closest(laid)
            facing = self.normals[hits.triangle]
            good = (dot(normals @ self.matrix[:3], facing) > 0.4) & (hits.distances < reach_mm)
            # Point to plane, over a turn, a shift and a scale along each axis.
            rows = np.c_[np.cross(laid, facing), facing, laid * facing][good]
            gaps = dot(hits.points - laid, facing)[good]
            steady = np.diag([1e4] * 3 + [10] * 3 + [1e5] * 3)
            motion = np.linalg.solve(rows.T @ rows + steady, rows.T @ gaps)
            turn = rotation_from_vector(torch.tensor(motion[:3])).numpy()
            self.matrix = self.matrix @ turn.T * (1 + motion[6:])
            self.matrix[3] += motion[3:6]
        found = (hits.points[good] - self.matrix[3]) @ np.linalg.inv(self.matrix[:3])
        return found, hits.distances


def fit_proportions(start: Sizes, folder: Path) -> Sizes:
    changes = {name: torch.zeros_like(own, requires_grad=True) for name, own in start.items()}
    free = {name: (own != 0) * (not name.startswith(HELD)) for name, own in start.items()}
    for name, own in start.items():
        if len(own) == 4:
            free[name] = free[name] * torch.tensor([1, 1, 1, 0.12])

    def sizes() -> Sizes:
        return {name: own + free[name] * changes[name] for name, own in start.items()}

    bones, random = build_bones(start, 2.5), np.random.default_rng(0)
    targets = [Target(name, folder, bones) for name in EVIDENCE]
    optimiser = torch.optim.Adam(changes.values(), lr=0.25)
    for reach_mm in (12, 8, 5):
        found = {target.name: _reported(target, bones, reach_mm) for target in targets}
        for _ in range(35):
            now = sizes()
            loss = sum(own.square().sum() for own in changes.values()) / (2 * SPREAD_MM**2)
            for name, points in found.items():
                some = torch.tensor(random.choice(points, 1200)).float()
                gaps = getattr(blueprint, name)(some, now)
                loss = loss + EVIDENCE[name] * ((1 + gaps.square()).sqrt() - 1).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        optimiser.param_groups[0]["lr"] /= 1.6
        bones = build_bones({name: own.detach() for name, own in sizes().items()}, 2.5)
    for target in targets:
        _reported(target, bones, 5)
    return {name: own.detach() for name, own in sizes().items()}


def _reported(target: Target, bones: template.BoneMesh, reach_mm: float) -> np.ndarray:
    points, distances = target.matches(bones, reach_mm)
    print(f"{target.name}: {distances.mean():.2f} mm from the CT on average")
    return points


def read_sizes(file: Path) -> Sizes:
    return {name: torch.tensor(own).float() for name, own in json.loads(file.read_text()).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ct", type=Path, metavar="DIR")
    if folder := parser.parse_args().ct:
        sizes = fit_proportions(read_sizes(Path(__file__).with_name("skull_start.json")), folder)
        lines = [f' "{k}": {[round(value, 1) for value in v.tolist()]}' for k, v in sizes.items()]
        (FOLDER / "proportions.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    model = builtin_head()
    skin = model.template.double().numpy()
    bones = at_published_depths(model, build_bones(read_sizes(FOLDER / "proportions.json")))
    for name, depth in landmark_depths(model, skin, bones).items():
        print(f"{name}: {depth:.1f} mm deep, against {PUBLISHED_MM[name][0]}")
    traits = bind_skull(model, bones, skin, "default").trait_skin_basis.numpy()
    moving = np.flatnonzero(np.abs(traits).max((0, 2)) > STILL_MM)
    arrays = bones.to_arrays() | {
        "trait_vertices": moving.astype(np.uint16),
        "trait_skin_basis": traits[:, moving].astype(np.float16),
    }
    arrays = {name: np.ascontiguousarray(values) for name, values in arrays.items()}
    (FOLDER / template.SHIPPED_FILE).write_bytes(safetensors.numpy.save(arrays))


if __name__ == "__main__":
    main()
