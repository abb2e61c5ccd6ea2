"""Does a wrinkle that is planted in one expression's scan come back there, and nowhere else?

    python -m benchmarks.planted_wrinkles [--work DIR] [--person SEED]

Made-up scans get a dark groove across the forehead when surprised, and one in a cheek when
smiling. They go through `headsmith dataset`, and the person's head is then posed. A
figure is the groove's depth in the blended maps, over the planted depth.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import trimesh
from PIL import Image
from scipy import ndimage

from benchmarks.support.made_up_scans import ict_scan
from benchmarks.support.measuring import print_table
from benchmarks.support.processes import run
from headsmith import Dataset
from headsmith.models.tension.folders import read_head
from headsmith.models.tension.head import RiggedHead
from headsmith.models.tension.resampling import painted
from headsmith.store.locations import Location

DEPTH_MM, WIDTH_MM, LENGTH_MM, DARKENING = 0.8, 1.5, 14.0, 0.35
"""Width and length are standard deviations."""
GROOVES = {"surprise": ((21, 22), (0, 18), 0), "smile": ((35, 54), (16, 4), 1)}
"""The landmarks between which it lies, its shift from there in x and y, and its long axis."""
OTHERS = {
    "neutral": {},
    "pucker": {"mouthPucker": 0.8},
    "blink": {"eyeBlinkLeft": 1.0, "eyeBlinkRight": 1.0},
    "jaw open": {"jawOpen": 0.5},
    "frown": {"browDownLeft": 0.8, "browDownRight": 0.8},
}


def groove(points: np.ndarray, landmarks: np.ndarray, name: str, aside_mm: float = 0) -> np.ndarray:
    """From 0 to 1."""
    between, shift, axis = GROOVES[name]
    apart = points - landmarks[list(between)].mean(0) - (*shift, 0)
    along, across = apart[..., axis] / LENGTH_MM, (apart[..., 1 - axis] - aside_mm) / WIDTH_MM
    return np.exp(-(along**2 + across**2) / 2) * (np.abs(apart[..., 2]) < 35)


def write_scans(folder: Path, person: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("neutral", *GROOVES):
        sample = ict_scan(person, name, coloured=True)
        mesh = trimesh.Trimesh(sample.scan.vertices, sample.scan.triangles, process=False)
        colours = sample.scan.vertex_colours
        if name in GROOVES:
            depth = groove(mesh.vertices, sample.landmarks, name)[:, None]
            mesh.vertices = mesh.vertices - DEPTH_MM * depth * mesh.vertex_normals
            colours = np.rint(colours * (1 - DARKENING * depth)).astype(np.uint8)
        mesh.visual.vertex_colors = colours
        mesh.export(folder / f"{name}.ply")


def depths(
    head: RiggedHead, baked: Path, name: str, poses: dict[str, dict], selective: bool
) -> dict[str, tuple]:
    """Relief and darkening by pose. The groove is sought where its own scan's albedo has it."""
    model, size = head.rig.model, len(head.albedo)
    places = painted(model, head.rig.rest.numpy(), size)
    landmarks = model.landmarks["ibug68"].on(head.rig.rest).numpy()
    near = sum(groove(places, landmarks, name, aside) for aside in range(-9, 10, 3)) > 0.5
    darker = 1 - np.asarray(Image.open(baked))[..., 0] / head.albedo[..., 0].clip(1)
    floor = near & (darker > 0.7 * np.quantile(darker[near], 0.995))
    texel_mm = np.linalg.norm(np.diff(places, axis=0), axis=-1)[floor[1:]].mean()
    away_mm = ndimage.distance_transform_edt(~floor) * texel_mm
    rim, planted = (away_mm > 3) & (away_mm < 5), darker[floor].mean() / DARKENING
    found = {}
    for pose, weights in poses.items():
        settings = head.tension_settings.model_copy(update={"selective": selective})
        posed = head.pose(model.expression_weights(weights).numpy(), settings)
        height = (posed.displacement_mm - head.displacement_mm) / DEPTH_MM
        if GROOVES[name][2]:  # a smile has a fold of its own there, as it has in the other cheek
            height = height - height[:, ::-1]
        light = posed.albedo[..., 0] / head.albedo[..., 0].clip(1) / DARKENING
        found[pose] = tuple((m[rim].mean() - m[floor].mean()) / planted for m in (height, light))
    return found


def report(out: Path, person: str) -> None:
    def newest(pattern: str) -> Path:
        return max(out.glob(pattern), key=lambda path: path.stat().st_mtime)

    head = read_head(Dataset(out).model(), Location.parse(newest(f"people/{person}-*")))
    show(head, {name: newest(f"scans/{person}/{name}-*") / "albedo.png" for name in GROOVES})


def show(head: RiggedHead, baked: dict[str, Path]) -> None:
    fitted = {Path(name).stem: own for name, own in head.wrinkles.record.expressions.items()}
    poses = fitted | OTHERS
    for selective in (True, False):
        rows = {}
        for name, albedo in baked.items():
            found = depths(head, albedo, name, poses, selective)
            for index, kind in enumerate(("relief", "colour")):
                rows[f"{name}, {kind}"] = [found[pose][index] for pose in poses]
        print_table("selective" if selective else "tension alone", poses, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, help="a folder to work in, which is kept")
    parser.add_argument("--person", type=int, default=1, help="a seed")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        work, person = given.work or Path(scratch), f"p{given.person}"
        if not (work / "scans" / person).exists():
            write_scans(work / "scans" / person, given.person)
        (work / "settings.toml").write_text("baking.size = 1024\n")
        places = ["--out", work / "out", "--store", work / "store"]
        run("dataset", work / "scans", *places, "--workers", 1, "--config", work / "settings.toml")
        report(work / "out", person)


if __name__ == "__main__":
    main()
