"""Finding the triangle at each pixel of a head, against Open3D's ray casting, on one core.

    python -m benchmarks.rasteriser

It needs the `bench` extra. Both sides start from vertices and a camera, as a moving head does;
Open3D is also timed with its scene and rays built beforehand. If pytorch3d is installed, it is
timed once at 224 px.
"""

import argparse
import importlib.util
import time
from collections.abc import Callable

import numpy as np
import open3d
import torch

from headsmith import builtin_head
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import NEAR_MM, nearest_triangles
from headsmith.render.with_pytorch3d import nearest_by_pytorch3d

Scene = open3d.t.geometry.RaycastingScene


def fastest_ms(*functions: Callable[[], object]) -> list[float]:
    """Each one's best time. They take turns, so that a busy spell slows them alike."""
    times = np.zeros((12, len(functions), 3))
    for turn, index, repeat in np.ndindex(times.shape):
        start = time.process_time()
        functions[index]()
        times[turn, index, repeat] = time.process_time() - start
    return (1000 * times.min((0, 2))).tolist()


def head_in_view(size: int) -> tuple[torch.Tensor, torch.Tensor, Cameras]:
    model = builtin_head()
    middle = (model.template.amax(0) + model.template.amin(0)) / 2
    return model.template, model.triangles, Cameras.looking_at(middle, size, 320, 20)


def compare(size: int) -> None:
    vertices, triangles, cameras = head_in_view(size)

    def ours() -> np.ndarray:
        screen = cameras.project(vertices[None])
        return nearest_triangles(screen, triangles, (size, size))[0][0].numpy()

    def prepare() -> tuple[Scene, open3d.core.Tensor]:
        scene = Scene(nthreads=1)
        scene.add_triangles(vertices.numpy(), triangles.numpy().astype(np.uint32))
        K, pose = cameras.K[0].double().numpy(), np.eye(4)
        K[:2, 2] += 0.5  # Open3D's rays pass through half pixels
        pose[:3, :3], pose[:3, 3] = cameras.R[0].numpy(), cameras.t[0].numpy()
        return scene, Scene.create_rays_pinhole(K, pose, size, size)

    def cast(scene: Scene, rays: open3d.core.Tensor) -> np.ndarray:
        return scene.cast_rays(rays, nthreads=1)["primitive_ids"].numpy().view(np.int32)

    prepared = prepare()
    same = np.mean(ours() == cast(*prepared))
    ours_ms, whole_ms, cast_ms = fastest_ms(ours, lambda: cast(*prepare()), lambda: cast(*prepared))
    print(
        f"{size} px, {len(triangles)} triangles: ours {ours_ms:.2f} ms; "
        f"Open3D {whole_ms:.1f} ms ({whole_ms / ours_ms:.1f} times), "
        f"its casting alone {cast_ms:.1f} ms ({cast_ms / ours_ms:.1f} times); "
        f"same triangle at {same:.2%} of pixels"
    )


def compare_pytorch3d(size: int = 224) -> None:
    vertices, triangles, cameras = head_in_view(size)
    arguments = cameras.project(vertices[None]), triangles, (size, size)
    nearest_by_pytorch3d(*arguments[:2], (1, 1), True, NEAR_MM)  # its import is not to be timed
    start = time.process_time()
    theirs, _ = nearest_by_pytorch3d(*arguments, True, NEAR_MM)
    theirs_ms = 1000 * (time.process_time() - start)
    same = (nearest_triangles(*arguments)[0] == theirs).float().mean()
    [ours_ms] = fastest_ms(lambda: nearest_triangles(*arguments))
    print(
        f"{size} px: ours {ours_ms:.2f} ms; pytorch3d {theirs_ms:.0f} ms "
        f"({theirs_ms / ours_ms:.0f} times); same triangle at {same:.2%} of pixels"
    )


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    torch.set_num_threads(1)
    for side in (224, 1024):
        compare(side)
    if importlib.util.find_spec("pytorch3d"):
        compare_pytorch3d()
