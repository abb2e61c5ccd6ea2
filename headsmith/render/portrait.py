"""Anti-aliased pictures with highlights and shadows, and exact labels. Fast, with no gradients.

Each pixel is shaded at its centre, which also gives its labels. One with an edge in it is shaded
at four more places, whose mean is its colour.
"""

# Warp compiles its kernels by its own rules of types.
# mypy: disable-error-code="assignment, attr-defined, index, misc, return-value, arg-type"

from dataclasses import dataclass

import torch
import warp as wp
from jaxtyping import Bool, Float, Int
from torch import Tensor

from headsmith.render.kernels import launch
from headsmith.render.lamps import radiance_of
from headsmith.render.rasterise import nearest_triangles
from headsmith.render.scene import Scene
from headsmith.render.surfaces import surfaces_at
from headsmith.schemas.synth import Lighting

wp.set_module_options({"enable_backward": False})

STEP_PX = 1.5
"""A change of depth within a pixel, in pixels' widths, that counts as an edge."""
HIDDEN_MM = 2.5
"""A point is hidden if all that is seen around it is at least this much nearer."""


@dataclass(frozen=True, eq=False)
class Portrait:
    """All but `colour` and `coverage` hold what is at each pixel's centre, and else zero."""

    colour: Float[Tensor, "size size 3"]
    """Linear RGB, times the coverage."""
    coverage: Float[Tensor, "size size"]
    triangle: Int[Tensor, "size size"]
    """-1 for none."""
    normals: Float[Tensor, "size size 3"]
    """With the relief, in the camera's frame."""
    depth_mm: Float[Tensor, "size size"]
    uvs: Float[Tensor, "size size 2"]
    fine_depth_mm: Float[Tensor, "twice twice"]
    """At four places in each pixel. Infinite where nothing is."""

    def shows(self, screen: Float[Tensor, "point 3"]) -> Bool[Tensor, " point"]:
        """Whether points, given as pixel and depth, are inside the picture and not hidden."""
        side = len(self.fine_depth_mm)
        places = 2 * screen[:, :2] + 0.5
        inside = ((places >= -0.5) & (places <= side - 0.5)).all(1)
        x, y = places.floor().long().clamp(0, side - 2).unbind(1)
        around = [self.fine_depth_mm[y + row, x + column] for row in (0, 1) for column in (0, 1)]
        return inside & (screen[:, 2] < torch.stack(around).amax(0) + HIDDEN_MM)


@wp.kernel
def _mark_edges(
    nearest: wp.array2d[int],
    depths: wp.array2d[float],
    fine: wp.array2d[int],
    fine_depths: wp.array2d[float],
    finishes: wp.array[int],
    step: float,
    edges: wp.array2d[wp.bool],
) -> None:
    """`finishes` begins with the background's, and is negative for those that sparkle."""
    row, column = wp.tid()
    own, depth = finishes[nearest[row, column] + 1], depths[row, column]
    found = own < 0
    for corner in range(4):
        y, x = 2 * row + corner // 2, 2 * column + corner % 2
        stepped = own != 0 and wp.abs(fine_depths[y, x] - depth) > step * depth
        if stepped or finishes[fine[y, x] + 1] != own:
            found = True
    edges[row, column] = found


def portrait(
    scene: Scene, K: Float[Tensor, "3 3"], size: int, light: Lighting, centre: Float[Tensor, " 3"]
) -> Portrait:
    """`scene` and its subject's `centre` are in the frame of a camera with square pixels."""
    device, focal, middle = scene.vertices.device, float(K[0, 0]), K[:2, 2].to(scene.vertices)
    pixels = focal * scene.vertices[:, :2] / scene.vertices[:, 2:] + middle
    depth = scene.vertices[:, 2:] + scene.yield_mm[:, None]
    (nearest, depths), (fine, fine_depths) = (
        [each[0] for each in nearest_triangles(screen[None], scene.triangles, (side, side))]
        for screen, side in (
            (torch.cat([pixels, depth], 1), size),
            (torch.cat([2 * pixels + 0.5, depth], 1), 2 * size),
        )
    )
    numbers = [
        torch.full((count,), -number if finish.sparkles else number, dtype=torch.int32)
        for number, (finish, count) in enumerate(scene.finishes, 1)
    ]
    finishes = torch.cat([torch.zeros(1, dtype=torch.int32), *numbers]).to(device)
    edges = torch.empty(size, size, dtype=torch.bool, device=device)
    buffers = (nearest, depths, fine, fine_depths)
    launch(_mark_edges, (size, size), *buffers, finishes, STEP_PX / focal, edges)

    rows, columns = edges.nonzero(as_tuple=True)
    fine_rows = (2 * rows[:, None] + rows.new_tensor([0, 0, 1, 1])).flatten()
    fine_columns = (2 * columns[:, None] + rows.new_tensor([0, 1, 0, 1])).flatten()
    count = size * size
    rays = pixels.new_full((count + len(fine_rows), 3), 1 / focal)
    steps = torch.arange(size, device=device)
    rays[:count].view(size, size, 3)[..., 0] = (steps - middle[0]) / focal
    rays[:count].view(size, size, 3)[..., 1] = (steps[:, None] - middle[1]) / focal
    rays[count:, :2] = (torch.stack([fine_columns, fine_rows], 1) / 2 - 0.25 - middle) / focal
    rays[count:, 2] /= 2
    seen = torch.cat([nearest.flatten(), fine[fine_rows, fine_columns]])

    surfaces = surfaces_at(scene, rays, seen)
    radiance = radiance_of(surfaces, scene, light, centre.to(device))
    colour, coverage = radiance[:count].view(size, size, 3), (nearest >= 0).float()
    # A highlight far above white would make a jagged edge of its pixel.
    colour[rows, columns] = radiance[count:].clamp(max=4).view(-1, 4, 3).mean(1)
    coverage[rows, columns] = (seen[count:] >= 0).float().view(-1, 4).mean(1)
    return Portrait(
        colour=colour,
        coverage=coverage,
        triangle=nearest,
        normals=surfaces.normals[:count].view(size, size, 3),
        depth_mm=surfaces.points[:count, 2].view(size, size),
        uvs=surfaces.uvs[:count].view(size, size, 2),
        fine_depth_mm=fine_depths,
    )
