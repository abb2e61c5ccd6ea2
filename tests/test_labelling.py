"""The DAGs of `train landmarks` and `train normals` without Prefect, and labelling photos."""

import json
import shutil

import numpy as np
import pytest
from PIL import Image

from headsmith.errors import HeadsmithError, InputError, UsageError
from headsmith.flows.kinds.base import Run, trainer_for
from headsmith.flows.retrain_dag import retrained
from headsmith.formats.images import png_pixels
from headsmith.formats.photos import read_photo
from headsmith.formats.samples import sample_portraits
from headsmith.formats.shards import Sample, samples_in, shard_bytes
from headsmith.models.choice import builtin_ref, model_ref
from headsmith.models.labelling import metrics
from headsmith.models.landmarks.faces import find_faces
from headsmith.models.landmarks.topology import IBUG_68
from headsmith.schemas.loading import load_settings
from headsmith.schemas.plan_changes import changed
from headsmith.schemas.results import Progress
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.labelling import Labeller
from headsmith.tasks.synth import SHARD_FILE

SMALL = ["network.size=32", "loop.steps=60", "loop.batch_size=8"]


def trained(store, kind, source=None, changes=()):
    """The registered version, and the run's warnings."""

    def make(activity, steps):
        return [store.get(step.recipe.key) or step.run(store, "cpu") for step in steps]

    settings, place = load_settings(store=str(store.root)), source and Location.parse(source)
    run = Run(place, settings, store, builtin_ref(), make, 1, Progress())
    plan = changed(trainer_for(kind).presets["tiny"], [*SMALL, *changes])
    return retrained(kind, plan, run, promote=True), run.warnings


def dataset(folder, shards):
    folder.mkdir()
    for number, shard in enumerate(shards):
        (folder / f"{number}.tar").write_bytes(shard)
    names = [f"{number}.tar" for number in range(len(shards))]
    (folder / "dataset.json").write_text(json.dumps({"shards": names}))
    return folder


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return Store(tmp_path_factory.mktemp("store"))


@pytest.fixture(scope="module")
def normals(store):
    return trained(store, "normals", changes=["count=24", "samples.pores=false"])[0]


@pytest.fixture(scope="module")
def shard(store, normals):
    return next(store.read(own, SHARD_FILE) for own in store if SHARD_FILE in own.blobs)


def test_normals_are_learned_from_images_that_the_run_makes(store, normals):
    assert (normals.data["images"], normals.data["held_out_images"]) == (21, 3)
    untrained, _ = trained(
        store, "normals", changes=["count=24", "samples.pores=false", "loop.steps=1"]
    )
    assert normals.metrics[0].value < 0.8 * untrained.metrics[0].value
    assert not untrained.verdict.better


def test_landmarks_are_learned_from_a_dataset_with_a_damaged_shard(store, shard, tmp_path):
    source = dataset(tmp_path / "faces", [shard, b"not a tar file"])
    model, [warning] = trained(store, "landmarks", source, ["network.size=64"])
    assert model.metrics[0].value < 0.8 * model.metrics[0].baseline
    assert "1.tar: it is damaged" in warning
    assert model.verdict.rival == "shipped" and not model.verdict.better


def test_a_source_that_cannot_teach_says_what_is_needed(store, shard, tmp_path):
    samples = list(samples_in(shard))
    bare = [Sample(own.key, {name: own.files[name] for name in ("jpg", "json")}) for own in samples]
    with pytest.raises(InputError, match="headsmith synth"):
        trained(store, "landmarks", tmp_path)
    with pytest.raises(HeadsmithError, match="at least 2 synthetic people"):
        trained(store, "landmarks", dataset(tmp_path / "one", [shard_bytes(samples[:1])]))
    with pytest.raises(HeadsmithError, match=r"synth\.samples\.maps"):
        trained(store, "normals", dataset(tmp_path / "bare", [shard_bytes(bare)]))


@pytest.fixture(scope="module")
def portrait():
    """A real face at 256 px."""
    picture = Image.open(sample_portraits()[1]).convert("RGB")
    return picture.crop((100, 0, 356, 256))


def detected(file):
    return np.array(find_faces(read_photo(file))[0].landmarks)[list(IBUG_68)]


def test_real_labels_of_another_scheme_move_the_translation_and_decide(
    store, shard, portrait, tmp_path
):
    photos = tmp_path / "photos"
    photos.mkdir()
    for number in range(5):
        portrait.rotate(4 * number).save(photos / f"Face{number}.PNG")
        right, left, nose = detected(photos / f"Face{number}.PNG")[[36, 45, 30]]
        np.savetxt(photos / f"face{number}.txt", [right, left, nose + (left - right)])
    portrait.save(photos / "unlabelled.png")
    changes = [f"translation.folder={photos}", "translation.points=[[36,0],[45,1],[30,2]]"]
    source = dataset(tmp_path / "faces", [shard])
    model, warnings = trained(store, "landmarks", source, ["network.size=64", *changes])
    assert warnings == ["unlabelled.png: no point file is named like it"]
    assert model.metrics[0].name.endswith("real photos") and model.metrics[0].value < 10
    assert model.verdict.better and model.verdict.rival_scores[0].value > 25


def test_photos_are_labelled_in_their_own_pixels_and_bad_ones_set_aside(
    store, normals, portrait, tmp_path
):
    photos, out = tmp_path / "photos", tmp_path / "photos/out"
    photos.mkdir()
    portrait.save(photos / "a.jpg")
    portrait.resize((384, 384)).rotate(120, expand=True).save(photos / "a.png")
    Image.new("RGB", (64, 64)).save(photos / "empty.png")
    (photos / "cut.jpg").write_bytes((photos / "a.jpg").read_bytes()[:200])
    models = model_ref(store, "landmarks", "shipped"), model_ref(store, "normals", normals.version)
    labeller = Labeller(*models, load_settings(device="cpu"))
    results = labeller.label_all(Location.parse(photos), Location.parse(out), Progress())
    assert [result.status for result in results] == ["ok", "ok", "rejected", "no_face"]

    for photo, key in (("a.jpg", "a"), ("a.png", "a.png")):
        found = np.array(json.loads((out / f"{key}.json").read_text())["landmarks_2d"])
        truth = detected(photos / photo)
        truth[:27] = np.nan  # schemes differ on the jaw and the brows
        assert metrics.normalised_mean_error(found, truth) < 6
        painted, (x, y) = png_pixels((out / f"{key}.normals.png").read_bytes()), truth[30]
        assert painted.shape == read_photo(photos / photo).pixels.shape
        assert painted[int(y), int(x)].any() and not painted[-1, -1].any()

    shutil.copy(photos / "empty.png", photos / "a.jpg")
    labeller.label_all(Location.parse(photos / "a.jpg"), Location.parse(out), Progress())
    assert not (out / "a.json").exists()
    with pytest.raises(UsageError, match="holds the photos"):
        labeller.label_all(Location.parse(photos), Location.parse(photos), Progress())
