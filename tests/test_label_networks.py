"""Crops, their labels, and the two networks, on pictures whose answer is known."""

import numpy as np
import pytest
import torch

from headsmith.errors import ModelError
from headsmith.formats.images import jpeg_bytes, png_bytes
from headsmith.formats.shards import Sample, normals_png
from headsmith.models.choice import model_ref
from headsmith.models.labelling.augmentation import Crops
from headsmith.models.labelling.framing import face_square, normal_example, point_example
from headsmith.models.labelling.lessons import cross_entropy
from headsmith.models.labelling.networks import LandmarkNetwork, NormalNetwork
from headsmith.models.labelling.photos import find_normals
from headsmith.models.labelling.presets import LANDMARK_PRESETS, NORMAL_PRESETS
from headsmith.models.labelling.translation import fit_translation
from headsmith.models.labelling.weights import load_network, new_network, weights_bytes
from headsmith.models.landmarks.crops import Pyramid, Square
from headsmith.models.synth.points import DENSE_COUNT, IBUG
from headsmith.schemas.labelling import Augmentation, LandmarkShape, NetworkShape
from headsmith.store.artifacts import Store

CPU = torch.device("cpu")
SMALL = LandmarkShape(size=32, depth=10, width=8, stages=2)


def shaken(count, **most):
    return Crops.shaken(count, Augmentation(**most), CPU, torch.Generator().manual_seed(0))


def test_a_label_stays_on_its_spot_through_cutting_shaking_and_mirroring():
    spot = np.array([[110.3, 84.6], [0, 0]])
    y, x = np.mgrid[:200, :200]
    glow = 255 * np.exp(-((x - spot[0, 0]) ** 2 + (y - spot[0, 1]) ** 2) / 50)
    pyramid = Pyramid(np.dstack([glow] * 3).round().astype(np.uint8))
    example = point_example(pyramid, Square(100, 100, 120, 0.5), spot, 64)
    pictures, points = (torch.tensor(np.stack([own] * 8)) for own in example.values())
    crops = shaken(8)
    assert 0 < crops.mirrored.sum() < 8

    seen, steps = crops.pictures(pictures, 64)[:, 0], torch.arange(64) + 0.5
    centres = torch.stack([seen.sum(1) @ steps, seen.sum(2) @ steps], 1) / seen.sum((1, 2))[:, None]
    labelled = crops.points(points, torch.tensor([1, 0]))[range(8), crops.mirrored.long()]
    assert (64 * labelled - centres).abs().max() < 0.1


def ball(x, y, radius):
    """The normals of a sphere about the origin, and where it is."""
    depth = 1 - (x**2 + y**2) / radius**2
    return np.stack([x / radius, y / radius, -np.sqrt(depth.clip(0))], -1), depth > 0.2


def test_a_balls_normals_are_a_balls_in_every_turned_and_mirrored_crop():
    corners = np.array([[-30.0, -30], [30, -30], [30, 30], [-30, 30]])
    landmarks = np.zeros((68, 2))
    landmarks[[36, 45, 0, 1]] = corners
    landmarks = landmarks @ Square(0, 0, 1, 0.6).axes + 80
    square = face_square(landmarks)
    y, x = np.mgrid[:160, :160]
    normals, inside = ball(x - square.x, y - square.y, square.side / 2)
    files = {
        "jpg": jpeg_bytes(np.zeros((160, 160, 3), np.uint8)),
        "json": f'{{"landmarks_2d": {landmarks.tolist()}}}'.encode(),
        "normals.png": normals_png(normals, inside),
        "regions.png": png_bytes(inside.astype(np.uint8)),
    }
    stored = torch.tensor(np.stack([normal_example(Sample("a", files), 64)["normals"]] * 8))
    found = shaken(8, shift=0, zoom=0, stretch=0, turn_deg=40).normals(stored, 64)
    y, x = np.mgrid[:64, :64] - 31.5
    expected, inside = ball(x, y, 32)
    middle = x**2 + y**2 < 24**2
    assert np.abs(found.permute(0, 2, 3, 1).numpy() - expected)[:, middle].max() < 0.06
    assert found.any(1).float().mean() == pytest.approx(inside.mean(), abs=0.02)


def test_normals_are_painted_in_the_photos_place_and_frame():
    class Ball(NormalNetwork):
        def forward(self, pictures):
            y, x = np.mgrid[:32, :32] - 15.5
            normals, inside = map(torch.tensor, ball(x, y, 16))
            return normals.permute(2, 0, 1)[None].float(), inside[None].float() * 2 - 1

    network = Ball(NetworkShape(size=32, depth=10, width=8, stages=2))
    pyramid = Pyramid(np.zeros((150, 120, 3), np.uint8))
    painted = find_normals(network, pyramid, [Square(90, 60, 100, 1.0)])
    y, x = np.mgrid[:150, :120]
    expected, inside = ball(x - 90, y - 60, 50)
    middle = np.hypot(x - 90, y - 60) < 38
    assert np.abs(painted / 127.5 - 1 - expected)[middle].max() < 0.02
    assert (painted.any(-1) != inside).mean() < 0.02


def test_the_best_heatmap_has_its_mean_at_the_point():
    point, logits = torch.tensor([[[0.3, 0.71]]]), torch.zeros(1, 1, 16, requires_grad=True)
    (shares,) = torch.autograd.grad(-cross_entropy(logits, point).sum(), logits)
    shares, centres = shares.view(4, 4), torch.tensor([1, 3, 5, 7]) / 8
    assert [shares.sum(0) @ centres, shares.sum(1) @ centres] == pytest.approx([0.3, 0.71])


def test_translation_learns_another_scheme_and_leaves_unlabelled_points_alone():
    network, generator = new_network(SMALL), torch.Generator().manual_seed(0)
    modes = torch.randn(5, DENSE_COUNT, 2, generator=generator) / 50
    dense = 0.5 + torch.tensordot(torch.randn(60, 5, generator=generator), modes, 1)
    labels = torch.full((60, 68, 2), torch.nan)
    labels[:, 8] = (dense[:, 3] + dense[:, 200]) / 2 + 0.05
    labels[::2, 30] = dense[::2, IBUG][:, 30] - 0.02
    fit_translation(network, dense[:40], labels[:40])
    found = network.translated(dense[40:])
    assert (found - labels[40:]).nan_to_num().abs().max() < 1e-3
    assert torch.equal(found[:, 9], dense[40:, IBUG][:, 9])


def test_the_papers_networks_have_the_published_resnets():
    with torch.device("meta"):
        landmarks = LandmarkNetwork(LANDMARK_PRESETS["paper"].network)
        normals = NormalNetwork(NORMAL_PRESETS["paper"].network)
    counts = [sum(p.numel() for p in own.encoder.parameters()) for own in (landmarks, normals)]
    assert counts == [44_549_160 - 2_049_000, 11_689_512 - 513_000]  # less their classifiers


@pytest.mark.parametrize("readout", ["heatmaps", "linear"])
def test_weights_come_back_from_their_file_and_damage_is_named(tmp_path, readout):
    torch.manual_seed(0)
    network = LandmarkNetwork(SMALL.model_copy(update={"readout": readout})).eval()
    torch.nn.init.normal_(network.readout.weight)
    file, pictures = tmp_path / "landmarks.safetensors", torch.rand(2, 3, 32, 32)
    file.write_bytes(weights_bytes(network))
    store = Store(tmp_path / "store")
    loaded = load_network(model_ref(store, "landmarks", str(file)))
    assert torch.allclose(loaded(pictures)[0], network(pictures)[0], atol=1e-3)
    with pytest.raises(ModelError, match="is not a normals network"):
        load_network(model_ref(store, "normals", str(file)))
    file.write_bytes(file.read_bytes()[:-9])
    with pytest.raises(ModelError, match=r"landmarks\.safetensors is damaged"):
        load_network(model_ref(store, "landmarks", str(file)))
