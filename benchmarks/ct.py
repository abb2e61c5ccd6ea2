"""Extraction on copies of a real CT and on a phantom, and registration of a deformed skull.

python -m benchmarks.ct [SECTION ...] [--ct FILE]
"""

import argparse
import dataclasses
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from benchmarks.support.data import CT, data_path
from benchmarks.support.measuring import parse_sections, timed
from headsmith.formats.volumes.reading import read_volume
from headsmith.geometry.proximity import MeshIndex, load_open3d
from headsmith.models.ct.extraction import Extraction, extract_skull
from headsmith.models.ct.registration import PARTS, register_skull
from headsmith.models.ct.surfaces import Shell
from headsmith.models.ct.target import Cloud
from headsmith.models.head.builtin import builtin_head
from headsmith.models.skull.template import BoneMesh, default_bones
from headsmith.reports.ct import extraction_picture
from tests.phantoms import make_phantom, write_dicom
from tests.simulated_people import waves

Writer = Callable[[sitk.Image, Path], Path]


def as_nifti(image: sitk.Image, folder: Path) -> Path:
    sitk.WriteImage(image, folder / "copy.nii")
    return folder / "copy.nii"


def flipped(image: sitk.Image, folder: Path) -> Path:
    """Sagittal, mirrored along two axes, and on voxels of 0.8 x 1.25 x 0.9 mm."""
    image, steps = sitk.DICOMOrient(image, "AIR"), np.array([0.8, 1.25, 0.9])
    size = (np.multiply(image.GetSize(), image.GetSpacing()) / steps).astype(int).tolist()
    grid = size, sitk.Transform(), sitk.sitkLinear, image.GetOrigin(), steps, image.GetDirection()
    return as_nifti(sitk.Resample(image, *grid, -1024), folder)


def thick(step_mm: int, tilt_deg: float = 0) -> Writer:
    return lambda image, folder: write_dicom(
        sitk.BinShrink(image, [1, 1, step_mm]), folder / "series", tilt_deg=tilt_deg
    )


COPIES: dict[str, Writer] = {
    "dicom": thick(1),
    "flipped": flipped,
    "3mm": thick(3),
    "5mm": thick(5),
    "tilted": thick(2, 15),
}


def extracted(write: Writer, image: sitk.Image, name: str, out: Path | None) -> Extraction:
    with tempfile.TemporaryDirectory() as scratch:
        source = write(image, Path(scratch))
        found, seconds = timed(lambda: extract_skull(read_volume(source)))
    print(f"{name}: {seconds:.1f} CPU seconds", *found.summary.warnings, sep="; ")
    if out:
        out.mkdir(parents=True, exist_ok=True)
        (out / f"{name}.jpg").write_bytes(extraction_picture(found))
    return found


def compare(found: Extraction, truth: dict[str, Shell], both_ways: bool = True) -> None:
    """Over what can be seen from outside."""
    for part, theirs in truth.items():
        pairs = [(theirs, found.parts[part]), (found.parts[part], theirs)][: 1 + both_ways]
        gaps = np.concatenate(
            [
                MeshIndex(b.vertices, b.triangles)
                .closest(Cloud.of_outside(a.vertices, a.scanned_triangles, 20_000).points)
                .distances
                for a, b in pairs
            ]
        )
        print(
            f"  {part:9} mean {gaps.mean():.2f} mm, 99% {np.percentile(gaps, 99):.1f}, "
            f"most {gaps.max():.1f}; {found.summary.parts[part].volume_ml} ml"
        )


def as_template(bones: dict[str, Shell]) -> BoneMesh:
    """The CT's own outer surface, thinned, with the default template's regions and landmarks."""
    named, o3d, vertices, triangles = default_bones(), load_open3d(), [], []
    named = dataclasses.replace(named, vertices=register_skull(named, bones).vertices)
    for part, count in zip(PARTS, (24_000, 4000), strict=True):
        own = bones[part]
        mesh = o3d.geometry.TriangleMesh(
            o3d.utility.Vector3dVector(own.vertices), o3d.utility.Vector3iVector(own.triangles)
        ).simplify_vertex_clustering(np.sqrt(3e5 if part == "cranium" else 3e4) / np.sqrt(count))
        points, faces = np.asarray(mesh.vertices), np.asarray(mesh.triangles)
        outside = KDTree(Cloud.of_outside(own.vertices, own.triangles, 200_000).points)
        faces = faces[(outside.query(points)[0] < 1.5)[faces].all(1)]
        used, faces = np.unique(faces, return_inverse=True)
        triangles.append(faces.reshape(-1, 3) + sum(map(len, vertices)))
        vertices.append(MeshIndex(own.vertices, own.triangles).closest(points[used]).points)
    points = np.concatenate(vertices)
    lower = np.arange(len(points)) >= len(vertices[0])
    nearest = KDTree(named.vertices).query(points)[1]
    regions = {name: own[nearest] for name, own in named.regions.items()} | {
        "mandible": 1.0 * lower
    }
    apart = KDTree(np.c_[points, 99 * lower])
    landmarks = {
        name: int(apart.query([*named.vertices[at], 99 * named.is_mandible[at]])[1])
        for name, at in named.landmarks.items()
    }
    return BoneMesh(points, np.concatenate(triangles), regions, landmarks)


@functools.cache
def original(file: Path | None, out: Path | None) -> tuple[sitk.Image, Extraction]:
    image = sitk.ReadImage(file or data_path(CT))
    return image, extracted(as_nifti, image, "original", out)


def copies(given: argparse.Namespace) -> None:
    image, ct = original(given.ct, given.out)
    for name in given.only:
        compare(extracted(COPIES[name], image, name, given.out), ct.parts)


def phantom(given: argparse.Namespace) -> None:
    made = make_phantom(builtin_head(), fillings=True)
    truth = {part: Shell(*made.truth[part]) for part in PARTS}
    for step_mm in (1, 3):
        compare(extracted(thick(step_mm), made.image(), f"phantom-{step_mm}mm", given.out), truth)


def registration(given: argparse.Namespace) -> None:
    _, ct = original(given.ct, given.out)
    bones = {part: ct.parts[part].moved(ct.frame) for part in PARTS}
    found, seconds = timed(register_skull, default_bones(), bones)
    print(f"The default template on the CT: {seconds:.1f} CPU seconds")
    for part, fit in found.fits.items():
        print(f"  {part:9} {fit.to_bone_mm}; back {fit.to_template_mm}; {fit.matched_share:.0%}")
    template = as_template(bones)
    print(f"The CT's skull, as {len(template.vertices)} vertices, on deformed copies of itself:")
    for seed in range(given.deformations):
        random = np.random.default_rng(seed)
        points = np.concatenate([template.vertices, *(own.vertices for own in bones.values())])
        turn = Rotation.from_rotvec(random.normal(0, 0.04, 3))
        bent = points * random.normal(1, 0.04, 3) + waves(points, 1, 3.0, 60, random)[0].numpy()
        ends = np.cumsum([len(template.vertices), len(bones["cranium"].vertices)])
        true, *moved = np.split(turn.apply(bent) + random.normal(0, 3, 3), ends)
        targets = {p: Shell(own, bones[p].triangles) for p, own in zip(PARTS, moved, strict=True)}
        found, seconds = timed(register_skull, template, targets)
        gaps = np.linalg.norm(found.vertices - true, axis=1)
        start = np.linalg.norm(template.vertices - true, axis=1).mean()
        print(
            f"  vertex to true vertex: {start:.1f} mm before; mean {gaps.mean():.2f}, 95% "
            f"{np.percentile(gaps, 95):.2f} after; to the surface "
            f"{max(own.to_bone_mm.mean for own in found.fits.values()):.2f}; {seconds:.1f} CPU s"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ct", type=Path, help="a NIfTI file, in place of the test data's")
    parser.add_argument("--only", nargs="+", default=[*COPIES], choices=[*COPIES])
    parser.add_argument("--deformations", type=int, default=2)
    parser.add_argument("--out", type=Path, help="a folder for pictures")
    given, sections = parse_sections(parser, [copies, phantom, registration])
    for section in sections:
        section(given)


if __name__ == "__main__":
    main()
