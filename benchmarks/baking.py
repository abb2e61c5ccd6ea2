"""Baking of the real scans, and of a holed, a hairy, a dense and two point-cloud copies of one.

python -m benchmarks.baking [--size 2048] [--out DIR]

Each map is set beside what a user has without it: the registered mesh alone, in one colour.
"""

import argparse
import dataclasses
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch

from benchmarks.support.data import INFINITE, MESHMONK, data_path
from benchmarks.support.made_up_scans import subdivided
from headsmith.formats.meshes import Scan, read_scan
from headsmith.geometry.proximity import MeshIndex
from headsmith.geometry.triangles import (
    area_vectors,
    blend,
    dot,
    scatter,
    unit,
    vertex_area_vectors,
)
from headsmith.models.baking.bake import bake_scan
from headsmith.models.baking.geometry_image import geometry_image_to_vertices
from headsmith.models.baking.layout import sampler
from headsmith.models.baking.maps import ScanMaps, map_files
from headsmith.models.baking.skin import fine_skin
from headsmith.models.head.builtin import builtin_head
from headsmith.models.head.model import HeadModel
from headsmith.models.registration.register import register_scan
from headsmith.models.registration.result import Registration
from headsmith.render.shading import bend_normals, vertex_tangents
from headsmith.schemas.baking import BakeSettings

SAMPLES = 50_000


def cloud(scan: Scan, count: int) -> Scan:
    areas = np.linalg.norm(area_vectors(scan.vertices, scan.triangles), axis=1)
    chosen, weights = scatter(areas, count, np.random.default_rng(0))
    colours = np.rint(255 * scan.colour_at(chosen, weights)).astype(np.uint8)
    points = blend(scan.vertices, scan.triangles[chosen], weights)
    return Scan(points, np.empty((0, 3), np.int32), vertex_colours=colours)


def holed(scan: Scan, registration: Registration) -> Scan:
    """Without the back of the head, and with two holes in the face."""
    points = registration.in_model_frame(scan.vertices)
    marks = registration.in_model_frame(np.array(registration.summary.landmarks_3d))
    lost = points[:, 2] < -20
    for centre, radius in ((marks[[4, 31, 41]].mean(0), 16), (marks[24], 12)):
        lost |= np.linalg.norm(points - centre, axis=1) < radius
    kept = ~lost[scan.triangles].any(1)
    names = ("triangles", "corner_uvs", "triangle_textures")
    return dataclasses.replace(scan, **{name: getattr(scan, name)[kept] for name in names})


def hair_share(points: np.ndarray, registration: Registration) -> np.ndarray:
    """From 0 to 1 across a hairline that runs from above the brows down to the nape."""
    brow = registration.in_model_frame(np.array(registration.summary.landmarks_3d))[17:27].mean(0)
    _, y, z = (points - brow).T
    return ((y - 35 - 0.55 * z) / 8).clip(0, 1)


def hairy(scan: Scan, registration: Registration) -> Scan:
    """With brown, uneven hair 8 mm deep."""
    scan, random = subdivided(scan, 1), np.random.default_rng(0)
    colours = np.zeros(scan.vertices.shape)
    for corner, weights in enumerate(np.eye(3)):
        everywhere = np.arange(len(scan.triangles)), np.tile(weights, (len(scan.triangles), 1))
        colours[scan.triangles[:, corner]] = 255 * scan.colour_at(*everywhere)
    points = registration.in_model_frame(scan.vertices)
    share = hair_share(points, registration)[:, None]
    points += share * unit(points) * random.normal(8, 0.5, share.shape)
    colours += share * (random.uniform(0.6, 1.2, share.shape) * [90, 65, 45] - colours)
    return Scan(
        registration.in_scan_frame(points), scan.triangles, vertex_colours=colours.astype(np.uint8)
    )


def cases(model: HeadModel) -> Iterator[tuple[str, Scan, Registration, Scan]]:
    """A name, a scan, its registration, and the mesh that its maps are measured against."""
    bare = read_scan(data_path(MESHMONK))
    scan = read_scan(data_path(INFINITE))
    yield "infinite", scan, (whole := register_scan(model, scan)), scan
    yield "meshmonk", bare, register_scan(model, bare), bare
    for name, damaged in (("holed", holed(scan, whole)), ("hairy", hairy(scan, whole))):
        yield name, damaged, register_scan(model, damaged), damaged
    dense = subdivided(scan, 4)
    yield "4.5M triangles", dense, whole, dense
    yield "100k points", cloud(dense, 100_000), whole, dense
    yield "2M points", cloud(dense, 2_000_000), whole, dense


def errors(model: HeadModel, maps: ScanMaps, registration: Registration, truth: Scan) -> str:
    """At random valid points of the face: mean errors with the maps, and without in brackets."""
    skin, vertices = fine_skin(model), registration.vertices.astype(float)
    areas = np.linalg.norm(area_vectors(vertices, skin.triangles), axis=1)
    on_face = skin.region("face")[skin.triangles].min(1) > 0.5
    chosen, weights = scatter(areas * on_face, SAMPLES, np.random.default_rng(0))
    samples = sampler(np.einsum("pc,pck->pk", weights, skin.corner_uvs[chosen]), len(maps.valid))
    valid = np.flatnonzero(samples @ maps.valid.ravel() > 0.99)
    samples, corners, weights = samples[valid], skin.triangles[chosen[valid]], weights[valid]

    points = blend(vertices, corners, weights)
    normals = unit(blend(unit(vertex_area_vectors(vertices, skin.triangles)), corners, weights))
    moved = points + normals * (samples @ maps.displacement_mm.ravel())[:, None]
    scanned = registration.in_model_frame(truth.vertices)
    index = MeshIndex(scanned, truth.triangles)
    hits = index.closest(moved)
    text = f"{hits.distances.mean():.4f} ({index.closest(points).distances.mean():.3f}) mm"

    true = unit(vertex_area_vectors(scanned, truth.triangles))
    true = unit(blend(true, truth.triangles[hits.triangle], hits.weights))
    tangents = vertex_tangents(
        *map(torch.tensor, (vertices, skin.triangles, skin.corner_uvs.astype(float)))
    )
    bends = samples @ maps.normal.reshape(-1, 3) / 127.5 - 1
    parts = (normals, blend(tangents.numpy(), corners, weights), bends.astype(float))
    bent = unit(bend_normals(*map(torch.tensor, parts)).numpy())
    mapped, plain = (
        np.degrees(np.arccos(np.abs(dot(n, true)).clip(max=1))) for n in (bent, normals)
    )
    text += f"  {mapped.mean():.2f} ({plain.mean():.2f}) deg"
    if maps.albedo is not None:
        colours = 255 * truth.colour_at(hits.triangle, hits.weights)
        error = np.abs(samples @ maps.albedo.reshape(-1, 3) - colours).mean()
        text += f"  {error:.2f} ({np.abs(colours - colours.mean(0)).mean():.1f}) levels"
    return text


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=BakeSettings().size)
    parser.add_argument("--out", type=Path, help="where to write each case's maps")
    arguments, model = parser.parse_args(), builtin_head()
    skin, hairline = fine_skin(model), None
    for name, scan, registration, truth in cases(model):
        start = time.process_time()
        maps = bake_scan(model, scan, registration, BakeSettings(size=arguments.size))
        files = map_files(maps)
        seconds = time.process_time() - start
        print(f"{name:15} {seconds:4.1f} s  {errors(model, maps, registration, truth)}")
        print(f"{'':15} {maps.summary}")
        hairline = hairline or registration
        if name in ("infinite", "meshmonk"):
            back = geometry_image_to_vertices(model, maps.geometry)
            gaps = np.linalg.norm(back - registration.vertices[: len(back)], axis=1)
            outer = gaps[skin.hidden[: len(gaps)] == 0].max()
            print(
                f"{'':15} geometry image: mean {gaps.mean():.4f} mm; largest {outer:.2f} outside,"
                f" {gaps.max():.2f} in the mouth and eye sockets"
            )
        if name == "hairy":
            points = hairline.in_model_frame(registration.in_scan_frame(registration.vertices))
            hair = hair_share(points, hairline)[skin.split.sources]
            masked = sampler(skin.split.uvs, arguments.size) @ maps.valid.ravel() < 0.5
            areas = (skin.smoother.areas_mm2 * (skin.hidden == 0))[skin.split.sources]
            shares = (np.average(masked, weights=areas * part) for part in (hair == 1, hair == 0))
            print("{:15} masked: {:.1%} of the hair, {:.1%} of the skin".format("", *shares))
        for file, content in files.items() if arguments.out else ():
            (arguments.out / name).mkdir(parents=True, exist_ok=True)
            (arguments.out / name / file).write_bytes(content)


if __name__ == "__main__":
    main()
