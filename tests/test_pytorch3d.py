"""pytorch3d as the rasteriser. The comparisons are skipped unless it is installed."""

import importlib.util

import pytest
import torch

from headsmith.errors import UsageError
from headsmith.render.backends import VARIABLE
from headsmith.render.cameras import Cameras
from headsmith.render.rasterise import nearest_triangles

INSTALLED = importlib.util.find_spec("pytorch3d") is not None
needs_pytorch3d = pytest.mark.skipif(not INSTALLED, reason="pytorch3d is not installed")


def by_both(monkeypatch, *arguments):
    monkeypatch.delenv(VARIABLE, raising=False)
    ours = nearest_triangles(*arguments)
    monkeypatch.setenv(VARIABLE, "pytorch3d")
    return ours, nearest_triangles(*arguments)


@needs_pytorch3d
@pytest.mark.parametrize(("perspective", "size"), [(True, (40, 56)), (False, (56, 40))])
def test_it_finds_the_same_triangles_and_depths(monkeypatch, perspective, size):
    """In two pictures of crossing triangles, some behind the camera and one with no position."""
    screen = torch.rand(2, 90, 3, generator=torch.Generator().manual_seed(0))
    screen = screen * torch.tensor([70, 70, 500]) - torch.tensor([7, 7, 50])
    screen[0, 0] = torch.nan
    ours, theirs = by_both(monkeypatch, screen, torch.arange(90).view(-1, 3), size, perspective)
    same = ours[0] == theirs[0]
    assert same.float().mean() > 0.998
    assert len(ours[0].unique()) > 20
    torch.testing.assert_close(ours[1][same], theirs[1][same], rtol=1e-3, atol=0.05)


@needs_pytorch3d
def test_it_draws_the_same_head(monkeypatch, head_model):
    vertices = head_model.template
    cameras = Cameras.looking_at((vertices.amax(0) + vertices.amin(0)) / 2, 48, 320, 20)
    arguments = cameras.project(vertices[None]), head_model.triangles, (48, 48)
    (ours, _), (theirs, _) = by_both(monkeypatch, *arguments)
    assert (ours == theirs)[ours >= 0].float().mean() > 0.99


@needs_pytorch3d
def test_an_edge_through_pixel_centres_leaves_no_crack(monkeypatch):
    square = torch.tensor([[[-0.5, -0.5, 9], [7.5, -0.5, 9], [7.5, 7.5, 9], [-0.5, 7.5, 9]]])
    _, (theirs, _) = by_both(monkeypatch, square, torch.tensor([[0, 1, 2], [0, 2, 3]]), (8, 8))
    assert (theirs >= 0).all()


@pytest.mark.parametrize("name", ["opengl"] if INSTALLED else ["opengl", "pytorch3d"])
def test_a_rasteriser_that_is_not_there_is_wrong_usage(monkeypatch, name):
    monkeypatch.setenv(VARIABLE, name)
    with pytest.raises(
        UsageError, match="INSTALL.md" if name == "pytorch3d" else "warp, pytorch3d"
    ):
        nearest_triangles(torch.ones(1, 3, 3), torch.tensor([[0, 1, 2]]), (2, 2))
