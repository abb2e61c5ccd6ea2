"""Reading a large textured scan in each format, beside trimesh, and refusing one that is too large.

python -m benchmarks.scan_files [--subdivisions 3] [--without-trimesh]

Each read has a process of its own. Memory is the growth of its peak during the read.
"""

import argparse
import multiprocessing
import shutil
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import trimesh
from PIL import Image

from benchmarks.support.data import INFINITE, data_path
from benchmarks.support.measuring import timed
from benchmarks.support.processes import peak_bytes
from headsmith.errors import InputError
from headsmith.formats.meshes import read_scan
from headsmith.formats.obj import encode_obj, encode_surface
from headsmith.formats.scans.limits import MAX_TRIANGLES


def files(source: Path, subdivisions: int, folder: Path) -> Iterator[Path]:
    from benchmarks.support.made_up_scans import subdivided
    from headsmith.geometry.seams import split_at_seams

    scan = subdivided(read_scan(source / "head.obj"), subdivisions)
    print(f"{len(scan.triangles)} triangles")
    for name in ("head.mtl", "colour.jpg"):
        shutil.copyfile(source / name, folder / name)
    surface = encode_surface(scan.triangles, scan.corner_uvs, {"skin": np.s_[:]})
    (folder / "scan.obj").write_bytes(encode_obj(1000 * scan.vertices, surface, "head.mtl"))
    yield folder / "scan.obj"
    plain = trimesh.Trimesh(scan.vertices, scan.triangles, process=False)
    split = split_at_seams(scan.triangles, scan.corner_uvs)
    visual = trimesh.visual.TextureVisuals(split.uvs, image=Image.fromarray(scan.textures[0]))
    textured = trimesh.Trimesh(
        scan.vertices[split.sources], split.triangles, visual=visual, process=False
    )
    for name, mesh, options in (
        ("binary.ply", plain, {}),
        ("ascii.ply", plain, {"encoding": "ascii"}),
        ("scan.stl", plain, {}),
        ("scan.glb", textured, {}),
        ("scan.xyz", trimesh.PointCloud(scan.vertices), {}),
    ):
        mesh.export(folder / name, **options)
        yield folder / name


def cost(path: Path, with_trimesh: bool) -> tuple[float, float]:
    """Seconds and megabytes."""
    Path("/proc/self/clear_refs").write_text("5")
    before = psutil.Process().memory_info().rss
    _, seconds = timed(trimesh.load if with_trimesh else read_scan, path)
    return seconds, (peak_bytes(psutil.Process()) - before) / 1e6


def refusal(folder: Path) -> None:
    path, rows = folder / "large.obj", 100_000
    with path.open("wb") as file:
        for line, count in (
            (b"v 12.345678 -23.456789 34.567890\n", MAX_TRIANGLES // 2),
            (b"f 1234567 2345678 3456789\n", MAX_TRIANGLES + rows),
        ):
            file.writelines([line * rows] * (count // rows))
    start = time.process_time()
    try:
        read_scan(path)
    except InputError as error:
        print(f"{error} ({path.stat().st_size / 1e6:.0f} MB, {time.process_time() - start:.1f} s)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subdivisions", type=int, default=3)
    parser.add_argument("--without-trimesh", action="store_true")
    arguments, spawn = parser.parse_args(), multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        for path in files(data_path(INFINITE).parent, arguments.subdivisions, Path(scratch)):
            seconds, megabytes = pool.submit(cost, path, False).result()
            line = f"{path.name:11}{path.stat().st_size / 1e6:4.0f} MB: {seconds:5.2f} s"
            line += f" {megabytes:4.0f} MB"
            if not arguments.without_trimesh:
                theirs = pool.submit(cost, path, True).result()
                ratios = np.divide(theirs, (seconds, megabytes))
                line += "; trimesh x{:.1f} time, x{:.1f} memory".format(*ratios)
            print(line)
            path.unlink()
        refusal(Path(scratch))


if __name__ == "__main__":
    main()
