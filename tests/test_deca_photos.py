"""How `photos` and `animate` use DECA."""

import json

import light_photos
import numpy as np
import pytest
import torch
from light_photos import Project, column, photo
from made_up_heads import made_up_fit

from headsmith.errors import InputError, ModelError
from headsmith.flows.encoding import PHOTOS_PER_BATCH, encode_ahead, waves
from headsmith.flows.photo_jobs import Job
from headsmith.formats.exr import exr_bytes, exr_pixels
from headsmith.formats.images import png_bytes, png_pixels
from headsmith.formats.weights.reading import typed_clip
from headsmith.models.choice import builtin_ref
from headsmith.models.deca.crops import Crops
from headsmith.models.deca.detail.layer import DetailLayer
from headsmith.models.deca.detail.networks import DetailNetworks
from headsmith.models.deca.detail.weights import DETAIL_FILE, DetailHeader, detail_bytes
from headsmith.models.deca.detail.window import window_for
from headsmith.models.deca.encoder import CoarseEncoder
from headsmith.models.deca.weights import WEIGHTS, Deca, weights_bytes
from headsmith.models.tension.folders import read_head
from headsmith.models.tension.head import normals_of
from headsmith.schemas.deca import EncoderShape
from headsmith.schemas.deca_detail import DetailShape
from headsmith.schemas.tension import TensionSettings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.store.registry import Registry
from headsmith.tasks import deca_photos as steps
from headsmith.tasks.animation import DECA_FOLDS, write_animation

SHAPE = DetailShape(size=64, width=8, code_size=4)
SMILE = {"mouthSmileLeft": 0.6, "mouthSmileRight": 0.6}


@pytest.fixture(scope="module")
def encoder(head_model):
    torch.manual_seed(0)
    shape = EncoderShape(size_px=32, width=4, landmark_features=0, hidden=8)
    return CoarseEncoder(shape, head_model, 3)


def promote(project, encoder, detail=b"detail", head=None):
    files = {WEIGHTS: weights_bytes(encoder, head or builtin_ref().name), DETAIL_FILE: detail}
    registry = Registry(Store(project.store))
    registry.promote("deca", registry.add("deca", files).version)


@pytest.fixture
def project(tmp_path, monkeypatch, encoder):
    def blank(photo, face, size):
        return Crops(torch.zeros(1, size, size, 3).byte(), torch.zeros(1, 478, 2), torch.zeros(1))

    def folds(step, store, device):
        return {"folds.exr": step.deca.read(DETAIL_FILE), DETAIL_FILE: b"code"}

    light_photos.replace_models(monkeypatch)
    monkeypatch.setattr(Crops, "of", blank)
    monkeypatch.setattr(steps.FitFromCodes, "make", light_photos.fit_files)
    monkeypatch.setattr(steps.DecodeFolds, "make", folds)
    project = Project(tmp_path)
    project.add({"a.png": photo(1), "b.png": photo(2, faces=2), "c.png": photo(3, faces=0)})
    promote(project, encoder)
    return project


def test_photos_are_encoded_as_one_batch_that_a_bad_one_does_not_spoil(project, monkeypatch):
    project.add({"bad.png": b"junk", "breaks.png": photo(light_photos.BREAKS_THE_SEARCH)})
    sizes, encode = [], Deca.encode_crops
    monkeypatch.setattr(Deca, "encode_crops", lambda d, c: sizes.append(len(c)) or encode(d, c))
    batch = project.plan(method="deca", faces="all")
    shared = (batch.settings, batch.store, batch.head, batch.deca, "cpu")
    batch.worked_on |= encode_ahead(batch.pending, *shared)
    for job in batch.pending:
        project.compute(batch, job)
    results = batch.finish().results
    assert sizes == [3]
    assert [own.status for own in results] == ["ok", "ok", "rejected", "failed", "no_face"]
    assert not any(own.cached for own in results)


def test_waves_keep_the_order_and_give_each_worker_one_batch():
    jobs = [Job(str(number), "", [None]) for number in range(2 * PHOTOS_PER_BATCH + 1)]
    found = list(waves(jobs, workers=2))
    assert [[len(own) for own in wave] for wave in found] == [[PHOTOS_PER_BATCH] * 2, [1]]
    assert [job for wave in found for own in wave for job in own] == jobs


@pytest.mark.parametrize(
    ("settings", "stages"),
    [
        ({}, {"folds"}),
        ({"method": "deca"}, {"codes", "detail"}),
        ({"method": "deca", "folds": "shading"}, {"codes", "folds"}),
        ({"start": "deca"}, {"codes", "folds"}),
        ({"folds": "deca"}, {"detail"}),
    ],
)
def test_a_promotion_recomputes_only_what_used_deca(project, encoder, settings, stages):
    project.run(detail="wrinkles", **settings)
    assert set(project.ran) & {"codes", "detail", "folds"} == stages
    assert project.read(f"heads/a/{DETAIL_FILE}") == (b"code" if "detail" in stages else None)
    promote(project, encoder, b"better detail")
    cached = column(project.run(detail="wrinkles", **settings), "cached")
    assert cached == {"a.png": not settings, "b.png": not settings, "c.png": True}
    assert set(project.ran) & {"faces", "codes", "detail"} == stages - {"folds"}


def test_weights_for_another_head_are_refused_before_any_photo(project, encoder):
    promote(project, encoder, head="head-0123")
    with pytest.raises(ModelError, match=r"head model head-0123.*--method fit"):
        project.plan(method="deca")
    assert project.plan().pending


@pytest.fixture(scope="module")
def layer(head_model):
    torch.manual_seed(0)
    decoder = DetailNetworks(SHAPE).decoder.half().float()
    decoder.depth.weight.data *= 32
    return DetailLayer(window_for(head_model, 64), decoder, torch.randn(1, 4, 8, 8).half().float())


def head_folder(folder, model, detail):
    files = {
        "head.json": made_up_fit(model).model_dump_json().encode(),
        "albedo.png": png_bytes(np.full((16, 16, 3), 150, np.uint8)),
        "displacement.exr": exr_bytes(np.full((256, 256), 0.25, np.float32)),
        DETAIL_FILE: detail,
    }
    for name, data in files.items():
        (Location.parse(folder) / name).write(data)
    return Location.parse(folder)


def test_animate_decodes_the_heads_code_in_the_given_expression(
    head_model, layer, tmp_path, monkeypatch
):
    monkeypatch.setattr("headsmith.reports.animation.preview_gif", lambda *_: b"")
    head = read_head(head_model, head_folder(tmp_path / "head", head_model, layer.to_bytes()))
    clip, out = typed_clip(["mouthSmile=0.6"], head_model.expression_names), tmp_path / "out"
    write_animation(head, clip, Location.parse(out), TensionSettings(), 0, 256)
    record = json.loads((out / "animation.json").read_text())
    assert (record["detail"], record["notes"]) == ("deca", [DECA_FOLDS])

    change = layer.folds_mm(head_model.expression_weights(SMILE)) - layer.neutral_mm
    change = change.reshape(256, 4, 256, 4).mean((1, 3))
    height = exr_pixels((out / "displacement.exr").read_bytes())
    assert np.abs(change).max() > 0.1
    assert np.linalg.norm(height - 0.25 - change) < 0.1 * np.linalg.norm(change)
    normal = png_pixels((out / "normal.png").read_bytes()).astype(int)
    assert (
        np.abs(normal - normals_of(head.rig, height)).max()
        <= 2
        < np.abs(normal[..., 0] - 128).max()
    )
    still = head.pose(clip.weights[0], TensionSettings(strength=0))
    assert still.displacement_mm is head.displacement_mm


@pytest.mark.parametrize(
    ("model", "code", "words"),
    [
        ("head-0123", torch.zeros(1, 4, 8, 8), "head model head-0123"),
        (None, torch.full((1, 4, 8, 8), torch.nan), "not a number"),
        (None, torch.zeros(1, 3, 8, 8), ""),
    ],
)
def test_a_wrong_detail_file_is_refused_by_name(head_model, layer, tmp_path, model, code, words):
    header = DetailHeader(head_model=model or head_model.name, shape=SHAPE)
    data = detail_bytes(header, layer.decoder.state_dict() | {"code": code})
    with pytest.raises(InputError, match=rf"detail\.safetensors cannot be used.*{words}"):
        read_head(head_model, head_folder(tmp_path, head_model, data))
