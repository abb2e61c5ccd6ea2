"""`nearest_triangles` by pytorch3d's rasteriser."""

import torch
from jaxtyping import Float, Int
from torch import Tensor

from headsmith.errors import UsageError
from headsmith.render.backends import INSTALL_PAGE

BLUR_PX = 1e-3
"""With none, pytorch3d leaves out a pixel whose centre lies exactly on an edge."""


@torch.no_grad()
def nearest_by_pytorch3d(
    screen: Float[Tensor, "batch vertex 3"],
    triangles: Int[Tensor, "triangle 3"],
    size: tuple[int, int],
    perspective: bool,
    near_mm: float,
) -> tuple[Int[Tensor, "batch height width"], Float[Tensor, "batch height width"]]:
    try:
        from pytorch3d.renderer.mesh.rasterize_meshes import rasterize_meshes
        from pytorch3d.structures import Meshes
    except ImportError as error:
        problem = f"pytorch3d does not load with PyTorch {torch.__version__} ({error})."
        raise UsageError(f"{problem} See {INSTALL_PAGE}") from error

    # Its x runs to the left and its y upwards, from -1 to 1 along the picture's shorter side.
    unit_px, points = min(size) / 2, screen.float()
    middle = points.new_tensor([size[1] - 1, size[0] - 1]) / 2
    usable = points.isfinite().all(-1)
    if perspective:
        usable &= points[..., 2] >= near_mm
    # It draws nothing at a negative depth, which an orthographic camera allows.
    shift = 0.0 if perspective else 1 - float(torch.where(usable, points[..., 2], 0).min())
    vertices = torch.cat([(middle - points[..., :2]) / unit_px, points[..., 2:] + shift], -1)
    # A triangle that must not be drawn gets no area, and the others keep their numbers.
    corners = triangles.long() * usable[:, triangles].all(-1, keepdim=True)
    found, depth, _, _ = rasterize_meshes(
        Meshes(torch.where(usable[..., None], vertices, 1), corners),
        image_size=size,
        blur_radius=(BLUR_PX / unit_px) ** 2,
        faces_per_pixel=1,
        max_faces_per_bin=len(triangles),  # on CUDA, a bin that overflows drops triangles
        perspective_correct=perspective,
        clip_barycentric_coords=True,
    )
    covered = found[..., 0] >= 0
    nearest = torch.where(covered, found[..., 0] % max(1, len(triangles)), -1)
    return nearest.int(), torch.where(covered, depth[..., 0] - shift, torch.inf)
