"""`headsmith synth`: its files as other libraries read them, reuse, and bad input."""

import json
import shutil

import numpy as np
import pytest
import trimesh
import webdataset
from PIL import Image
from pycocotools.coco import COCO
from test_cli import run
from wrinkled_heads import wrinkled

from headsmith.errors import HeadsmithError, InputError, UsageError
from headsmith.flows.synth_run import SynthRun
from headsmith.formats.images import png_bytes
from headsmith.formats.shards import read_samples
from headsmith.models.tension.files import wrinkle_files
from headsmith.schemas.loading import load_settings
from headsmith.schemas.synth import REGIONS

SMALL = {"size": 48, "pores": False}
VARIABLES = {
    "HEADSMITH_SYNTH__SHARD_SIZE": "3",
    "HEADSMITH_SYNTH__SAMPLES__PORES": "false",
}


def synth(folder, count, out=None, **own):
    """A run whose steps are made in this process."""
    own = {"shard_size": 3, "samples": SMALL} | own
    settings = load_settings(store=str(folder / ".headsmith"), synth=own)
    planned = SynthRun(count, 7, out or folder / "out", settings)
    for step in planned.shards:
        planned.keep_shard(step, step.run(planned.store, "cpu"))
    for step in planned.people:
        planned.keep_person(step, step.run(planned.store, "cpu"))
    return planned.finish()


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("synth")
    synth(folder, 5)
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_the_command_writes_the_same_bytes(finished, tmp_path, prefect_url):
    arguments = ("synth", "--count", "5", "--seed", "7", "--size", "48", "--out", "out")
    done = run(tmp_path, *arguments, "--workers", "1", PREFECT_API_URL=prefect_url, **VARIABLES)
    assert done.returncode == 0, done.stderr
    assert "5 drawn, 0 from the store" in done.stdout and "Textures: " in done.stdout
    assert files_in(tmp_path / "out") == files_in(finished / "out")


def test_webdataset_reads_the_shards(finished):
    shards = [str(path) for path in sorted(finished.glob("out/*.tar"))]
    read = list(webdataset.WebDataset(shards, shardshuffle=False).decode("rgb8"))
    assert [each["__key__"] for each in read] == [f"{index:09d}" for index in range(5)]
    for theirs, ours in zip(read, read_samples(finished / "out"), strict=True):
        assert (theirs["jpg"] == ours.image).all() and theirs["json"] == ours.labels
        assert np.shape(theirs["json"]["landmarks_2d"]) == (68, 2)
        assert {"normals.png", "depth.png", "regions.png", "uv.png"} <= set(theirs)


def test_pycocotools_reads_the_keypoints(finished):
    coco = COCO(str(finished / "out/coco.json"))
    assert len(coco.loadCats(1)[0]["keypoints"]) == 68 and len(coco.getImgIds()) == 5
    for image, sample in zip(coco.imgs.values(), read_samples(finished / "out"), strict=True):
        [face] = coco.loadAnns(coco.getAnnIds(image["id"]))
        points = np.reshape(face["keypoints"], (68, 3))
        assert image["file_name"] == f"{sample.key}.jpg"
        assert points[:, :2].tolist() == sample.labels["landmarks_2d"]
        assert (points[:, 2] == 2).tolist() == sample.labels["landmarks_visible"]


def test_the_card_says_what_was_used_and_what_is_left_out(finished):
    card, index = (
        (finished / "out" / name).read_text() for name in ("dataset-card.md", "dataset.json")
    )
    assert json.loads(index)["models"]["head"] in card and "Strand hair and clothes" in card
    assert sum(json.loads(index)["tallies"]["Eyes"].values()) == 5
    assert Image.open(finished / "out/contact_sheet.jpg").size == (5 * 256, 256)


def test_another_count_draws_only_what_is_new(copy, finished, tmp_path):
    before = [sample.files for sample in read_samples(copy / "out")]
    assert synth(copy, 7).rendered == 2
    grown = [sample.files for sample in read_samples(copy / "out")]
    assert grown[:5] == before
    synth(tmp_path, 7, shard_size=7)
    assert grown == [sample.files for sample in read_samples(tmp_path / "out")]
    assert synth(copy, 2).rendered == 0
    assert [path.name for path in copy.glob("out/*.tar")] == ["shard-000000.tar"]
    assert synth(copy, 5).rendered == 0
    assert files_in(copy / "out") == files_in(finished / "out")


def test_a_stopped_run_keeps_its_shards_and_lists_none(finished, tmp_path):
    settings = load_settings(
        store=str(tmp_path / ".headsmith"), synth={"shard_size": 3, "samples": SMALL}
    )
    stopped = SynthRun(5, 7, tmp_path / "out", settings)
    stopped.keep_shard(stopped.shards[0], stopped.shards[0].run(stopped.store, "cpu"))
    assert list(files_in(tmp_path / "out")) == ["shard-000000.tar"]
    with pytest.raises(InputError, match="no finished"):
        next(read_samples(tmp_path / "out"))
    assert synth(tmp_path, 5).rendered == 2
    assert files_in(tmp_path / "out") == files_in(finished / "out")


def test_a_bucket_gets_the_same_files(copy, finished, bucket):
    synth(copy, 4, bucket)
    assert synth(copy, 5, bucket).rendered == 0
    assert [each.files for each in read_samples(bucket)] == [
        each.files for each in read_samples(finished / "out")
    ]


def test_the_users_files_are_kept(copy, tmp_path):
    (copy / "out/coco.json").write_text("mine")
    synth(copy, 3)
    assert [path.read_text() for path in copy.glob("out/coco.edited-*.json")] == ["mine"]
    (tmp_path / "shard-000000.tar").write_text("mine")
    with pytest.raises(UsageError, match="not written by headsmith"):
        synth(copy, 3, tmp_path)


def test_a_head_is_the_person_of_its_sample(copy, head_model):
    assert synth(copy, 1, gltf=True).rendered == 0
    labels = next(read_samples(copy / "out")).labels
    expected = head_model.vertices(head_model.template.new_tensor(labels["identity"])).numpy()
    bounds = trimesh.load(copy / "out/heads/000000000/head.glb").bounds
    assert 1000 * bounds == pytest.approx(np.array([expected.min(0), expected.max(0)]), abs=0.01)
    synth(copy, 1)
    assert not list(copy.glob("out/heads/*"))


def test_the_users_backgrounds_and_wrinkles_are_used_and_bad_ones_named(tmp_path, head_model):
    (photos := tmp_path / "photos").mkdir()
    Image.new("RGB", (300, 40), (20, 40, 220)).save(photos / "blue.png")
    (photos / "a <b>.jpg").write_bytes(b"no picture")
    _, neutral, maps = wrinkled(head_model)
    for person in ("anna", "bo"):
        (folder := tmp_path / "people/heads" / person).mkdir(parents=True)
        for name, data in (wrinkle_files(maps) | {"albedo.png": png_bytes(neutral.albedo)}).items():
            (folder / name).write_bytes(data)
    (folder / "compressed_offset.exr").write_bytes(b"cut off")
    summary = synth(tmp_path, 4, backgrounds=str(photos), wrinkles_from=str(tmp_path / "people"))
    assert len(summary.warnings) == 2
    assert "a <b>.jpg was left out" in summary.warnings[0] and "of bo were" in summary.warnings[1]
    assert "a &lt;b&gt;.jpg" in (tmp_path / "out/index.html").read_text()
    for sample in read_samples(tmp_path / "out"):
        assert (sample.labels["background"], sample.labels["wrinkle_donor"]) == ("blue.png", "anna")
        red, _, blue = np.median(
            sample.image[sample.regions == REGIONS.index("background")], axis=0
        )
        assert blue > 150 > 60 > red


@pytest.mark.parametrize(
    ("count", "own", "words"),
    [
        (0, {}, "at least 1"),
        (10**9, {}, "at most"),
        (1, {"backgrounds": "empty"}, "no JPEG"),
        (1, {"wrinkles_from": "empty"}, "a neutral face and another expression"),
        (1, {"wrinkles_from": "absent"}, "does not exist"),
    ],
)
def test_a_run_that_cannot_work_says_what_it_needs(tmp_path, monkeypatch, count, own, words):
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(HeadsmithError, match=words):
        synth(tmp_path, count, **own)
    assert not (tmp_path / "out").exists()
