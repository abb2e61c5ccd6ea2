"""Wrinkle maps through the photo flow's own steps, from rendered photos whose fit is known."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from painted_heads import Groove, origin, photograph

from headsmith.flows.photo_batch import PhotoBatch
from headsmith.flows.photo_jobs import heads_of
from headsmith.formats.images import png_bytes
from headsmith.formats.srgb import bytes_to_linear
from headsmith.models.tension.folders import read_head
from headsmith.models.tension.resampling import painted
from headsmith.schemas.findings import PhotoFindings
from headsmith.schemas.settings import Settings
from headsmith.store.locations import Location
from headsmith.tasks import photos as steps

SMILE = {"mouthSmileLeft": 0.5, "mouthSmileRight": 0.5}
LINE = Groove(38, -48, 110, depth_mm=0.4, width_mm=1.0, length_mm=24, darkening=0.25)
SIZE = 512


@pytest.fixture(scope="module")
def smiling(head_model):
    return replace(
        head_model, template=head_model.vertices(None, head_model.expression_weights(SMILE))
    )


@pytest.fixture(scope="module")
def head(head_model, smiling, tmp_path_factory):
    folder, shots = tmp_path_factory.mktemp("person"), {}
    for name, model, grooves, weights in (("a", smiling, [LINE], SMILE), ("b", head_model, [], {})):
        fit, (photo,), (face,) = photograph(model, grooves, px_per_mm=3.0)
        (Location.parse(folder) / f"photos/ann/{name}.png").write(png_bytes(photo.pixels))
        shots[f"ann/{name}.png"] = face, fit.views[0].model_copy(update={"expression": weights})

    def true_face(step, store, device):
        found = PhotoFindings(faces=[shots[step.photo.file.name][0]])
        return {"faces.json": found.model_dump_json().encode()}

    def true_fit(step, store, device):
        views = [shots[view.photo.file.name][1] for view in step.views]
        return {"fit.json": fit.model_copy(update={"views": views}).model_dump_json().encode()}

    sizes = {"texture": {"size": SIZE}, "maps": {"size": SIZE}}
    settings = Settings(store=str(folder / "store"), by_person=True, detail="wrinkles", **sizes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(steps.FindFaces, "make", true_face)
        patch.setattr(steps.FitHead, "make", true_fit)
        patch.setattr(steps.ExportHead, "make", lambda *_: {})
        batch = PhotoBatch(folder / "photos", folder / "out", settings)
        (job,) = batch.pending
        outcome = heads_of(job, settings, batch.store, lambda step: step.run(batch.store, "cpu"))
        assert not outcome.set_aside
        batch.finish_job(job, outcome)
    return read_head(head_model, Location.parse(folder / "out/heads/ann"))


def line_in(pose, smiling):
    """How much of the line's depth and of its darkness a pose's maps hold."""
    places = painted(smiling, (smiling.template - origin(smiling)).numpy(), SIZE)
    places = torch.from_numpy(np.where(places[..., 2:] > -50, places, 1e3))
    light = np.log(bytes_to_linear(pose.albedo)[..., 1] + 1e-4)
    true, height, light = LINE.section(places, pose.displacement_mm, light)
    return height @ true / (true @ true), light @ true / (
        true @ true
    ) * LINE.depth_mm / LINE.darkening


def test_a_smiles_line_shows_when_the_head_smiles(head_model, smiling, head):
    depth, darkness = line_in(head.pose(head_model.expression_weights(SMILE).numpy()), smiling)
    assert 0.4 < depth < 1.6
    assert 0.5 < darkness < 1.5
    assert head.wrinkles.record.source == "photos"


@pytest.mark.parametrize("weights", [{}, {"browInnerUp": 1.0, "jawOpen": 0.5}])
def test_it_is_not_in_the_neutral_maps_nor_in_another_expression(
    head_model, smiling, head, weights
):
    shown = line_in(head.pose(head_model.expression_weights(weights).numpy()), smiling)
    assert shown == pytest.approx((0, 0), abs=0.1)
