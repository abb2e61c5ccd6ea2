import dataclasses

import numpy as np
import pytest
import safetensors.torch
import torch
from posed_heads import identity_of, photograph
from scipy.linalg import orthogonal_procrustes

from headsmith.errors import ModelError
from headsmith.formats.photos import Photo
from headsmith.models.deca import losses
from headsmith.models.deca.augmentation import Mirror
from headsmith.models.deca.backbones import identity_embedding
from headsmith.models.deca.codes import Codes
from headsmith.models.deca.crops import Crops, crop_square, resized
from headsmith.models.deca.encoder import CoarseEncoder
from headsmith.models.deca.expressions import random_expression
from headsmith.models.deca.face import FaceSpace
from headsmith.models.deca.fits import codes_of_fit, fit_from_codes
from headsmith.models.deca.painter import Painter, albedo_count
from headsmith.models.deca.weights import WEIGHTS, load_deca, weights_bytes
from headsmith.models.landmarks import topology as mp
from headsmith.render.cameras import Cameras
from headsmith.render.shading import white_light
from headsmith.schemas.deca import EncoderShape

SHAPE = EncoderShape(size_px=32, width=4, landmark_features=8, hidden=16)


@pytest.fixture(scope="module")
def space(head_model):
    return FaceSpace(head_model)


def codes_for(model, seed=0, yaw_deg=25.0, **expression):
    cameras = Cameras.looking_at(torch.tensor([0.0, 7, 95]), 1, 250, yaw_deg, 5)
    return Codes(
        model.identity_at(identity_of(model, seed))[None],
        model.expression_weights(expression)[None],
        torch.zeros(1, albedo_count(model)),
        white_light(0.3, (0.6, 0.2, 0.5))[None],
        cameras.K,
        cameras.R,
        cameras.t,
    )


def encoder_for(model, shape=SHAPE, disturbed=0.0):
    torch.manual_seed(0)
    encoder = CoarseEncoder(shape, model, albedo_count(model)).eval()
    torch.nn.init.normal_(encoder.output.weight, std=disturbed)
    return encoder


def seen(space, codes):
    return codes.project(space.points(codes))[..., :2]


def test_untrained_it_lays_the_mean_head_on_a_tilted_face_in_a_corner(head_model, space):
    photo, face = photograph(head_model, space.mean_identity, yaw_deg=20, distance_mm=1000)

    def moved(points):  # a quarter turn, and then 300 px to the right
        return [(y + 300, 511 - x) for x, y in points]

    photo = Photo(np.pad(np.rot90(photo.pixels), [(0, 0), (300, 0), (0, 0)]), photo.focal_length_px)
    update = {"landmarks": moved(face.landmarks), "irises": [moved(own) for own in face.irises]}
    face = face.model_copy(update=update)
    deca = load_deca({WEIGHTS: weights_bytes(encoder_for(head_model), head_model.name)}, head_model)
    fit = fit_from_codes(head_model, deca.encode([photo], [face]), [photo], [face])

    [view] = fit.views
    points = space.points(codes_of_fit(head_model, fit, [face]))
    pixels = Cameras.of_view(view.camera).project(points)[0, :, :2].numpy()
    assert np.linalg.norm(pixels - face.landmarks, axis=1).mean() < 0.01 * face.size_px
    assert view.camera.focal_source == "exif" and view.camera.K[0][0] == photo.focal_length_px
    assert fit.quality.measures["turn_deg"] == pytest.approx(20, abs=3)
    assert fit.identity == pytest.approx(space.mean_identity.tolist(), abs=1e-4)
    in_crop = codes_of_fit(head_model, fit, [face]).project(points)[0, :, :2].numpy()
    assert crop_square(face).to_picture(in_crop + 0.5) == pytest.approx(pixels, abs=0.01)


def test_several_photos_share_the_mean_of_their_shapes_but_for_an_unreliable_one(head_model):
    photo, face = photograph(head_model)
    codes = Codes.joined([codes_for(head_model, seed, yaw_deg=0) for seed in range(3)])
    faces = [face, face, face.model_copy(update={"reliable": False})]
    fit = fit_from_codes(head_model, codes, [photo] * 3, faces, look=False)
    assert fit.identity == pytest.approx(codes.identity[:2].mean(0).tolist(), abs=0.15)
    assert len(fit.views) == 3
    with pytest.raises(ValueError, match="3 codes, 2 photos"):
        fit_from_codes(head_model, codes, [photo] * 2, faces)


def test_stored_weights_give_the_same_codes_alone_or_in_a_batch(head_model):
    encoder = encoder_for(head_model, disturbed=0.05)
    photos, faces = zip(*(photograph(head_model, yaw_deg=yaw) for yaw in (0, 30)), strict=True)
    crops = Crops.joined([Crops.of(*pair, 32) for pair in zip(photos, faces, strict=True)])
    encoder.calibrate(crops.landmarks)
    deca = load_deca({WEIGHTS: weights_bytes(encoder, head_model.name)}, head_model)
    together, alone = deca.encode(photos, faces), deca.encode(photos[1:], faces[1:])
    assert torch.allclose(together.identity, encoder(crops).identity, atol=0.01)
    assert torch.allclose(together.identity[1:], alone.identity, atol=1e-4)
    assert not torch.allclose(together.identity[:1], alone.identity, atol=0.05)
    assert together.expression.min() == 0 and together.expression.max() <= 1
    smaller = resized(Crops.of(photos[0], faces[0], 224).pictures, 32)
    assert (smaller.float() - crops.pictures[:1]).abs().mean() < 2


def test_missing_damaged_and_foreign_weights_are_errors_that_say_what_to_do(head_model):
    good = weights_bytes(encoder_for(head_model), head_model.name)
    broken = encoder_for(head_model)
    torch.nn.init.constant_(broken.output.bias, torch.nan)
    cases = {
        "no DECA weights": {},
        "damaged": {WEIGHTS: good[:-100]},
        "is damaged": {WEIGHTS: b"not weights"},
        "deca.safetensors is": {WEIGHTS: weights_bytes(broken, head_model.name)},
        "head model flame": {WEIGHTS: weights_bytes(encoder_for(head_model), "flame")},
    }
    for message, files in cases.items():
        with pytest.raises(ModelError, match=f"{message}.*headsmith train deca"):
            load_deca(files, head_model)


def test_the_papers_encoder_has_a_resnet_50_and_ignores_the_landmarks(head_model):
    shape = EncoderShape(backbone="resnet50", size_px=32, landmark_features=0, hidden=8)
    encoder = encoder_for(head_model, shape, disturbed=0.01)
    assert sum(own.numel() for own in encoder.backbone.parameters()) == 23_508_032
    crops = Crops.of(*photograph(head_model), 32)
    codes, blind = (
        encoder(crops),
        encoder(dataclasses.replace(crops, landmarks=0 * crops.landmarks)),
    )
    assert torch.equal(codes.identity, blind.identity) and torch.equal(codes.t, blind.t)


def test_a_face_network_that_is_no_resnet_50_is_refused_by_name(tmp_path):
    safetensors.torch.save_file({"conv1.weight": torch.zeros(1)}, tmp_path / "faces.safetensors")
    with pytest.raises(ModelError, match=r"faces\.safetensors is missing, or is not a ResNet-50"):
        identity_embedding(str(tmp_path / "faces.safetensors"), torch.device("cpu"))


def test_mirrored_codes_draw_the_mirror_image(head_model, space):
    codes = codes_for(head_model, mouthSmileLeft=0.8, jawLeft=0.5, eyeBlinkRight=1)
    mirror, yes, painter = Mirror(head_model), torch.tensor([True]), Painter(space, 48)
    picture, other = (painter.draw(own, bare=True)[0] for own in (codes, mirror.codes(codes, yes)))
    assert (other - picture.flip(3)).abs().mean() < 0.1 * (other - picture).abs().mean()

    landmarks = torch.nn.functional.pad(seen(space, codes), (0, 0, 0, 10))
    crops = Crops(torch.arange(12).view(1, 2, 2, 3).byte(), landmarks, torch.zeros(1))
    flipped = mirror.crops(crops, yes)
    misses = flipped.landmarks[:, : mp.POINT_COUNT] - seen(space, mirror.codes(codes, yes))
    assert misses.abs().mean() < 0.001
    assert flipped.pictures[0, 0, 0, 0] == 3
    assert torch.equal(mirror.crops(crops, ~yes).landmarks, landmarks)


def test_the_distance_between_faces_is_that_after_procrustes(head_model, space):
    codes = Codes.joined([codes_for(head_model, seed) for seed in (1, 2)])
    a, b = space.vertices(codes).double().numpy()
    triangles = space.mesh().triangles.numpy()
    areas = np.linalg.norm(
        np.cross(*(a[triangles[:, i]] - a[triangles[:, 0]] for i in (1, 2))), axis=1
    )
    shares = np.bincount(triangles.ravel(), areas.repeat(3)) / areas.sum() / 3
    a, b = (np.sqrt(shares)[:, None] * (own - shares @ own) for own in (a, b))
    turn, scale = orthogonal_procrustes(a, b)
    expected = np.linalg.norm(a @ turn * scale / (a**2).sum() - b)
    ours = space.distance_mm(codes.identity[0] - codes.identity[1])
    assert float(ours) == pytest.approx(expected, rel=0.1)


def test_eye_closure_minds_a_blink_and_not_a_shift(head_model, space):
    codes = codes_for(head_model, yaw_deg=0)
    open_eyes = seen(space, codes)
    shut = seen(space, codes_for(head_model, yaw_deg=0, eyeBlinkLeft=1, eyeBlinkRight=1))
    assert losses.eye_closure_loss(open_eyes, open_eyes + 0.1) < 1e-6
    assert losses.eye_closure_loss(open_eyes, shut) > 0.01
    assert losses.landmark_loss(space, codes, open_eyes, open_eyes + 0.1) == pytest.approx(0.2)


def test_a_mouths_corner_counts_three_times_a_brow(head_model, space):
    codes = codes_for(head_model)
    points = seen(space, codes)

    def loss(ibug):
        moved = points.index_add(1, torch.tensor([mp.IBUG_68[ibug]]), torch.ones(1, 1, 2))
        return losses.landmark_loss(space, codes, points, moved)

    assert loss(48) == pytest.approx(3 * loss(19))


def test_the_photometric_loss_ignores_what_is_masked_and_reaches_every_code(head_model, space):
    painter, codes = Painter(space, 32), codes_for(head_model)
    target, face = painter.draw(codes)
    assert losses.photometric_loss(target, torch.where(face, target, 1), face) == 0
    other = codes_for(head_model, seed=1, yaw_deg=20)
    for own in other.tensors().values():
        own.requires_grad_()
    losses.photometric_loss(painter.draw(other)[0], target, face).backward()
    assert all(own.grad.abs().sum() > 0 for own in other.tensors().values())


def test_shapes_are_swapped_within_a_person_only(head_model):
    codes = Codes.joined([codes_for(head_model, seed, yaw_deg=seed) for seed in range(6)])
    swapped = losses.swapped(codes, 3)
    assert torch.equal(swapped.identity, codes.identity[[2, 0, 1, 5, 3, 4]])
    assert torch.equal(swapped.R, codes.R)


def test_random_expressions_are_seeded_varied_and_look_one_way(head_model):
    names = head_model.expression_names
    drawn = [random_expression(names, np.random.default_rng(seed)) for seed in range(100)]
    assert drawn[7] == random_expression(names, np.random.default_rng(7))
    assert 20 < sum(own["mouthSmileLeft"] > 0.1 for own in drawn) < 70
    assert all(own["eyeLookInLeft"] == own["eyeLookOutRight"] for own in drawn)
    assert all(0 <= weight <= 1 for own in drawn for weight in own.values())
