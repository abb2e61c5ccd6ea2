"""The fast simulator against the reference, and what a whole head's maps cost, on one core.

    python -m benchmarks.skin_maps [--size 4096] [--pore-distance MM]
    python -m benchmarks.skin_maps --close-ups PHOTO HEAD_FOLDER OUT.png

The second form draws cheek, forehead and nose under raking light, below the photo's own.
"""

import argparse
import resource
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from benchmarks.support.measuring import timed
from headsmith import HeadFit, builtin_head, read_photo
from headsmith.formats.exr import exr_bytes
from headsmith.formats.images import png_bytes, png_pixels
from headsmith.formats.srgb import linear_to_bytes
from headsmith.models.flex.graph import patch_graph
from headsmith.models.flex.maps import skin_maps
from headsmith.models.flex.simulator import from_scaled, settle, simulate
from headsmith.render.cameras import Cameras
from headsmith.reports.close_up import raking_close_up
from headsmith.reports.preview import CHEEKS, CLOSE_UP_SPAN_MM, PANEL_PX
from headsmith.schemas.skin import PlacedSkin, SkinMapSettings, SkinParameters


def compare_simulators() -> None:
    graph = patch_graph(20, seed=0)
    parameters = from_scaled(torch.rand(32, 9, generator=torch.Generator().manual_seed(0)))
    simulate(graph, parameters[:1], 0, 1)
    reference, reference_s = timed(simulate, graph, parameters, 1)
    rivals = {
        "Each run's mean depth": (reference.mean(1, keepdim=True), None),
        "Reference, another seed": timed(simulate, graph, parameters, 2),
        **{f"Fast form, {n} steps": timed(settle, graph, parameters, n) for n in (16, 4)},
    }
    print(f"{len(parameters)} random sets of parameters, {len(graph.edges)} edges")
    for name, (depths, seconds) in rivals.items():
        speed = f", {reference_s / seconds:.0f} times the reference's speed" if seconds else ""
        print(f"{name}: RMS difference {(depths - reference).square().mean().sqrt():.3f}{speed}")


def time_head(size: int, pore_distance_mm: float | None) -> None:
    """With a pore distance, 16 patches on the face all measure it."""
    model, patches = builtin_head(), []
    if pore_distance_mm:
        skin = SkinParameters(pore_distance_mm=pore_distance_mm)
        place = {"point_mm": (0, 0, 0), "x_axis": (1, 0, 0), "source": "measured"}
        patches = [
            PlacedSkin(uv=(u, v), parameters=skin, confidence=0.9, **place)
            for u in (0.2, 0.35, 0.65, 0.8)
            for v in (0.22, 0.32, 0.52, 0.68)
        ]
    fit = HeadFit.model_construct(identity=[0.0] * len(model.identity_basis))
    folds = np.zeros((1024, 1024), np.float32)
    skin_maps(model, fit, settings=SkinMapSettings(size=256))
    before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    maps, maps_s = timed(skin_maps, model, fit, patches, folds, SkinMapSettings(size=size))
    (exr, exr_s), (png, png_s) = (
        timed(exr_bytes, maps.displacement_mm),
        timed(png_bytes, maps.normal),
    )
    extra_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb
    print(
        f"{size} px: maps {maps_s:.1f} s; EXR {exr_s:.1f} s, {len(exr) / 1e6:.0f} MB; "
        f"PNG {png_s:.1f} s, {len(png) / 1e6:.0f} MB; in all {maps_s + exr_s + png_s:.1f} s "
        f"and {extra_kb / 1e6:.2f} GB of extra memory"
    )


def draw_close_ups(photo: Path, head: Path, out: Path) -> None:
    model, fit = builtin_head(), HeadFit.model_validate_json((head / "head.json").read_bytes())
    albedo, normal = (png_pixels((head / f"{n}.png").read_bytes()) for n in ("albedo", "normal"))
    vertices, marks = model.vertices(torch.tensor(fit.identity)), torch.tensor(fit.landmarks_3d)
    picture, camera = Image.fromarray(read_photo(photo).pixels), fit.views[0].camera
    columns = []
    for target in (marks[CHEEKS[0]].mean(0), marks[27] + torch.tensor([0, 35, 0]), marks[29]):
        x, y, depth = Cameras.of_view(camera).project(target[None, None])[0, 0].tolist()
        half = CLOSE_UP_SPAN_MM / 2 * camera.K[0][0] / depth
        real = picture.resize((PANEL_PX,) * 2, box=(x - half, y - half, x + half, y + half))
        drawn = raking_close_up(model, vertices, albedo, normal, target, CLOSE_UP_SPAN_MM, PANEL_PX)
        columns.append(np.vstack([real, linear_to_bytes(drawn)]))
    out.write_bytes(png_bytes(np.hstack(columns)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=4096)
    parser.add_argument("--pore-distance", type=float)
    parser.add_argument("--close-ups", type=Path, nargs=3, metavar=("PHOTO", "HEAD", "OUT"))
    options = parser.parse_args()
    torch.set_num_threads(1)
    if options.close_ups:
        draw_close_ups(*options.close_ups)
    else:
        time_head(options.size, options.pore_distance)
        compare_simulators()


if __name__ == "__main__":
    main()
