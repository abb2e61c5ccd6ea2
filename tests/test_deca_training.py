"""The DAG of `train deca`, without Prefect, on pictures of made-up people."""

import shutil

import pytest
import torch
from posed_heads import identity_of, photograph

from headsmith.errors import HeadsmithError
from headsmith.flows.kinds.base import Run
from headsmith.flows.kinds.deca import prepared
from headsmith.flows.kinds.people_photos import cleaned_views, unusable
from headsmith.flows.retrain_dag import retrained
from headsmith.formats.images import png_bytes
from headsmith.models.choice import builtin_ref, model_ref
from headsmith.models.deca.face import FaceSpace
from headsmith.models.deca.presets import PRESETS
from headsmith.models.deca.weights import load_deca
from headsmith.models.fit.landmark_terms import FEATURES
from headsmith.schemas.findings import PhotoFindings
from headsmith.schemas.fitting import FitSettings
from headsmith.schemas.plan_changes import changed
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.store.registry import Registry
from headsmith.tasks.deca_training import TrainEncoder
from headsmith.tasks.photos import FindFaces
from headsmith.tasks.training import read_curves

PLAN = changed(
    PRESETS["tiny"],
    [
        *("renders.shards=1", "renders.heads_per_shard=4", "held_out_renders.heads_per_shard=1"),
        *("pretraining.loop.steps=2", "coarse.loop.steps=3", "detail.loop.steps=1"),
        "coarse.renders_per_person=2",
    ],
)
SIX_LOSSES = {
    *("landmark", "eye_closure", "photometric"),
    *("identity", "shape_consistency", "regularisation"),
}


def run_on(source, store, faces):
    """The search for faces is skipped: `faces` has them by file name."""

    def made(step):
        if not isinstance(step, FindFaces) or step.rejection():
            return step.run(store, "cpu")
        findings = PhotoFindings(faces=faces[step.photo.file.name])
        return store.put(step.recipe, {"faces.json": findings.model_dump_json().encode()})

    def make(activity, steps):
        return [store.get(step.recipe.key) or made(step) for step in steps]

    settings = Settings(fit=FitSettings(landmark_iterations=2, pixel_iterations=0))
    return Run(Location.parse(source), settings, store, builtin_ref(), make, 1, Progress())


@pytest.fixture(scope="module")
def people(tmp_path_factory, head_model):
    folder, faces = tmp_path_factory.mktemp("people"), {}
    for name, seed, yaw_deg in (("ann/a", 0, 0), ("bob/a", 1, 0), ("bob/b", 1, 25)):
        identity = head_model.identity_at(identity_of(head_model, seed))
        photo, face = photograph(head_model, identity, yaw_deg=yaw_deg)
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / f"{name}.png").write_bytes(png_bytes(photo.pixels))
        faces[f"{name}.png"] = [face]
    return folder, faces


@pytest.fixture(scope="module")
def run(people, tmp_path_factory):
    return run_on(people[0], Store(tmp_path_factory.mktemp("store")), people[1])


@pytest.fixture(scope="module")
def data(run):
    return prepared(PLAN, run)


def stage(run, data, name, *changes):
    held_out = data.judging(data.people.held_out)
    return TrainEncoder(name, changed(PLAN, changes), run.head, data.training, held_out)


def test_a_barely_trained_model_is_registered_with_all_its_files_and_not_promoted(run, head_model):
    version = retrained("deca", PLAN, run, promote=True)
    assert not version.verdict.better and Registry(run.store).current("deca") == "shipped"
    assert {"detail.safetensors", "model-card.md", "coarse-curves.png"} < set(version.files)
    load_deca(model_ref(run.store, "deca", version.version).files, head_model)
    assert len(version.provenance.people) == len(version.data["held_out_people"]) == 1

    networks = (own for own in run.store if "coarse" in own.recipe.settings and own.parents)
    curves = [read_curves(run.store, own) for own in networks if own.recipe.kind == "network"]
    assert {f"loss/{name}" for name in (*SIX_LOSSES, "renders", "fits")} < set(curves[0])


def test_the_detector_finds_a_renders_landmarks_where_its_codes_put_them(run, data, head_model):
    examples = data.training.opened(run.store)
    crops, truth = examples.rendered(range(len(examples.renders)), 48)
    points = truth.project(FaceSpace(head_model).points(truth))[..., :2]
    assert len(crops) >= 5
    assert (points[:, FEATURES] - crops.landmarks[:, FEATURES]).norm(dim=-1).median() < 0.015


def test_the_skin_mask_leaves_out_the_green_backdrop(run, data):
    crops = data.training.opened(run.store).photo_crops([0], 224)
    skin, green = crops.skin[..., 0] > 127, crops.pictures[..., 1] > crops.pictures[..., 0] + 50.0
    assert skin.float().mean() > 0.15 and green.float().mean() > 0.15
    assert not (skin & green).any()


def test_each_loss_moves_the_encoder_and_the_sum_falls(run, data):
    step = stage(run, data, "coarse", "coarse.loop.precision=fp32")
    torch.manual_seed(0)
    lesson = step.lesson(run.store)(torch.device("cpu"))
    batch, optimiser = lesson.batch([0], 0), torch.optim.Adam(lesson.networks.parameters(), 1e-3)
    sums = []
    for _ in range(6):
        optimiser.zero_grad()
        sums.append(sum(lesson.terms(batch).values()))
        sums[-1].backward()
        optimiser.step()
    assert sums[-1] < 0.95 * sums[0]
    for name, term in lesson.terms(batch).items():
        [gradient] = torch.autograd.grad(term, lesson.networks.output.weight, retain_graph=True)
        assert gradient.abs().sum() > 0, name


def test_a_change_to_the_coarse_stage_reuses_the_pretraining(run, data):
    changes = ("coarse.weights.shape_consistency=0", "drawing_px=64", "detail.loop.steps=9")
    for name, same in (("pretraining", True), ("coarse", False)):
        keys = {stage(run, data, name, *own).recipe.key for own in ((), changes)}
        assert (len(keys) == 1) == same


def test_photos_that_cannot_be_used_are_named_with_their_reasons(people, tmp_path):
    folder = shutil.copytree(people[0], tmp_path / "photos")
    shutil.copy(folder / "ann/a.png", folder / "bob/copy.png")
    shutil.copy(folder / "ann/a.png", folder / "loose.png")
    (folder / "ann/broken.jpg").write_bytes(b"no picture")
    run = run_on(folder, Store(tmp_path / "store"), people[1] | {"bob/b.png": []})
    views = cleaned_views(run, most_photos=16)
    assert {person: len(own) for person, own in views.items()} == {"ann": 1, "bob": 1}
    reasons = dict(line.split(": ", 1) for line in run.warnings)
    assert set(reasons) == {"bob/copy.png", "loose.png", "ann/broken.jpg", "bob/b.png"}
    assert "copy of ann/a.png" in reasons["bob/copy.png"] and "no face" in reasons["bob/b.png"]


def test_a_face_that_moves_between_two_crops_or_has_a_rival_is_not_used(people):
    [face] = people[1]["ann/a.png"]
    moving = face.model_copy(update={"reliable": False, "doubt": "the landmarks move"})
    far = face.model_copy(update={"landmarks": [(x / 3, y / 3) for x, y in face.landmarks]})
    assert unusable(PhotoFindings(faces=[moving])) == "the landmarks move"
    assert "several people" in unusable(PhotoFindings(faces=[face, face]))
    assert unusable(PhotoFindings(faces=[face, far])) is None


def test_a_source_without_people_or_with_one_says_what_is_needed(people, tmp_path):
    store = Store(tmp_path)
    with pytest.raises(HeadsmithError, match="needs a folder for each person"):
        prepared(PLAN, run_on(people[0] / "bob", store, {}))
    with pytest.raises(HeadsmithError, match=r"(?s)at least 2 usable people.*ann/a.png: no face"):
        prepared(PLAN, run_on(people[0], store, people[1] | {"ann/a.png": []}))


def test_a_trait_branch_is_trained_on_renders_with_traits(run, head_model):
    version = retrained("deca", changed(PLAN, ["shape.traits=true"]), run, promote=False)
    deca = load_deca(model_ref(run.store, "deca", version.version).files, head_model)
    traits = deca.traits(*photograph(head_model, head_model.identity_mean))
    # The output layer starts at zero.
    assert traits.shape == (10,) and traits.abs().min() > 0
