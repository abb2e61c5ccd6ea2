"""`store forget` and `store gc` on CTs, and the skull commands as parts of a service."""

import shutil
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import light_cts
import light_photos
import pytest
from light_cts import UNUSABLE, Project, slices
from light_scans import scan
from test_forgetting import forget, stored, texts

from headsmith.errors import UsageError
from headsmith.flows import cts, skull
from headsmith.flows.cts import CtRun
from headsmith.flows.forgetting import trace
from headsmith.flows.skull import SkullRun
from headsmith.formats.datasets import list_versions, read_withdrawn
from headsmith.models.training.people import person_hash
from headsmith.schemas.artifacts import Recipe
from headsmith.schemas.ct import CT_SHAPE_FILE
from headsmith.schemas.registry import Provenance
from headsmith.schemas.results import Progress
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store, blob_of
from headsmith.store.collecting import delete_garbage, find_garbage
from headsmith.store.locations import Location
from headsmith.store.notes import noted_outputs
from headsmith.store.registry import Registry
from headsmith.tasks import skull_sources, skull_uses
from headsmith.tasks.forgetting.origins import Origin, note_origins
from headsmith.tasks.head_skulls import GatherCts
from headsmith.tasks.output import TOP, OutputFile, OutputFolder

POINTS = b"the same for all"
ANNA = slices("anna/ct_before", "anna 1") | {"anna/ct_after.nii": b"anna 2"}
ANNA |= {"anna/ct_before.landmarks.txt": POINTS}
BO = scan("bo/neutral", 100) | slices("bo/ct", "bo") | {"bo/ct.landmarks.txt": POINTS}


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    def opened(place, *_):
        return str(place).encode()

    def used(*sources):
        return skull_uses.Result({}, {"rig.safetensors": repr(sources).encode()})

    light_photos.replace_models(monkeypatch)
    light_cts.use_light_steps(monkeypatch)
    for name in ("from_photo", "from_folder", "from_registration"):
        monkeypatch.setattr(skull_sources, name, opened)
    for name in ("infer", "fuse"):
        monkeypatch.setattr(skull_uses, name, used)


def built(root, *additions):
    project = Project(root)
    for files in additions:
        project.add(files)
        project.run()
    return project


def ct_run(project, name, series=None):
    settings = Settings(store=project.store, device="cpu")
    return CtRun(f"{project.source}/{name}", series, settings, Progress())


def skull_run(project, use, out):
    return SkullRun(use, str(out), Settings(store=project.store, device="cpu"))


@pytest.mark.parametrize("way", ["folder", "deleted folder", "moved folder", "name"])
@pytest.mark.parametrize("scans", [{}, scan("anna/neutral", 200)], ids=["only CTs", "with a scan"])
def test_a_dataset_and_its_store_are_left_as_if_the_cts_had_never_come(tmp_path, way, scans):
    project = built(tmp_path / "both", BO, ANNA | scans, {"anna/ct_after.nii": b"anna 3"})
    folder = Path(project.source, "anna")
    if way == "moved folder":
        folder = shutil.copytree(folder, tmp_path / "elsewhere/anna")
    if way != "folder":
        shutil.rmtree(f"{project.source}/anna")
    forget(project, "Anna" if way == "name" else folder)
    assert stored(project) == stored(built(tmp_path / "one", BO))
    assert "anna" not in texts(project.out)
    root = Location.parse(project.out)
    assert list_versions(root) == [1]
    assert [row.person for row in read_withdrawn(root)[3].cts] == ["bo"]
    assert list(project.dataset().verify()) == []


def test_a_second_patient_is_forgotten_from_a_withdrawn_version(tmp_path):
    project = built(tmp_path, ANNA | BO | slices("cy/ct", "cy"))
    shutil.rmtree(project.source)
    forget(project, "anna")
    forget(project, "cy")
    assert [path.name for path in Path(project.out).glob("cts/*")] == ["bo"]
    assert sum(own.recipe.kind == "extraction" for own in Store(project.store)) == 1


def test_a_ct_that_got_no_row_goes_too(tmp_path):
    """One was rejected after its extraction, and the other's build was stopped."""
    project = Project(tmp_path)
    project.add(ANNA, BO, {"anna/ct_before.landmarks.txt": UNUSABLE})
    build = project.plan()
    project.compute(build, build.cts)
    forget(project, f"{project.source}/anna")
    assert "anna" not in texts(project.out) + texts(project.store)
    assert [path.name for path in Path(project.out).glob("cts/*")] == ["bo"]


def test_the_cts_of_several_people_are_refused(tmp_path):
    project = built(tmp_path, ANNA | slices("cy/ct", "cy"))
    for given in (project.source, shutil.copytree(project.source, tmp_path / "copy")):
        with pytest.raises(UsageError, match="one person's folder"):
            trace([str(given)], Store(project.store))


@pytest.mark.parametrize("lost", ["the dataset", "the extractions"])
def test_shards_of_their_cts_go_and_the_model_is_listed(tmp_path, lost):
    project = built(tmp_path, ANNA | BO)
    store, shards = Store(project.store), {}
    earlier = store.keys()
    for row in project.dataset().cts():
        file = Location.parse(project.out) / row.folder / CT_SHAPE_FILE
        step = GatherCts({row.stage: (file, blob_of(file.read()).sha256)}, False)
        shards[row.input] = step.run(store, "cpu")
    files = {"head.safetensors": b"learned"}
    key = store.put(Recipe(kind="model", version=1), files, list(shards.values())).key
    model = Registry(store).add("head", files, Provenance(people=[person_hash("anna")]), key)
    if lost == "the dataset":
        shutil.rmtree(project.out)
    else:
        for old in earlier:
            store.withdraw(old)
        delete_garbage(store, find_garbage(store, grace_s=-5))
    assert forget(project, f"{project.source}/anna").models == [(model, "trained on them")]
    assert [name for name, shard in shards.items() if store.get(shard.key)] == ["bo/ct"]
    assert "anna" not in texts(f"{project.store}/blobs")


@pytest.mark.parametrize("way", ["moved", "deleted"])
def test_what_the_ct_commands_made_goes_and_a_template_is_listed(tmp_path, way):
    project = Project(tmp_path)
    project.add(slices("anna/study/7", "anna"), scan("anna/face", 9), slices("bo/study", "bo"))
    ct_run(project, "bo/study").register(tmp_path / "made/bo", None, None)
    before = stored(project), texts(tmp_path / "made")
    ct_run(project, "anna/study", 7).extract(tmp_path / "made/extracted")
    face = f"{project.source}/anna/face.obj"
    ct_run(project, "anna/study").register(tmp_path / "made/registered", None, face)
    template = ct_run(project, "anna/study", 7).template(None)
    moved = Path(project.source, "anna").rename(tmp_path / "p17")
    if way == "moved":
        shutil.rmtree(tmp_path / "made/extracted")
    erasure = forget(project, moved if way == "moved" else f"{project.source}/anna")
    assert (stored(project), texts(tmp_path / "made")) == before
    assert erasure.models == [(template, "its skull is from their CT")]


@pytest.mark.parametrize("way", ["moved", "deleted"])
def test_skulls_and_animations_go_that_were_made_from_their_photo_scan_or_head(tmp_path, way):
    project, made = Project(tmp_path), tmp_path / "made"
    project.add({"anna/1.png": b"a", "bo/1.png": b"b"}, scan("anna/face", 9))
    skull_run(project, "infer", made / "bo").infer(f"{project.source}/bo/1.png")
    before = texts(made)
    for name in ("1.png", "face.obj"):
        skull_run(project, "infer", made / name).infer(f"{project.source}/anna/{name}")
    skull_run(project, "fuse", made / "fused").fuse(str(made / "bo"), str(made / "1.png"))
    skull_run(project, "infer", made / "again").infer(str(made / "fused"))
    assert len(list(noted_outputs(Store(project.store)))) == 5
    frames = OutputFolder(*[Location.parse(made / "moving")] * 2, "animate")
    note_origins(
        Store(project.store), frames.root, [Origin.of_head(Location.parse(made / "again"))]
    )
    for folder in (TOP, "frames/0"):
        frames.publish(folder, "animate", {"posed.obj": OutputFile.of(b"posed")})
    moved = Path(project.source, "anna").rename(tmp_path / "p17")
    forget(project, moved if way == "moved" else f"{project.source}/anna")
    assert texts(made) == before
    assert list(made.iterdir()) == [made / "bo"]
    assert list(noted_outputs(Store(project.store))) == [Location.parse(made / "bo")]
    assert stored(project) == set()


def test_in_a_bucket_an_unchanged_ct_is_not_downloaded_again_and_can_be_forgotten(bucket, s3):
    project = Project(bucket)
    project.add(slices("anna/ct", "anna"), {"anna/points.txt": POINTS, "anna/1.png": b"a"})
    for _ in range(2):
        s3.reset()
        ct_run(project, "anna/ct").register(
            f"{bucket}/made/ct", f"{project.source}/anna/points.txt", None
        )
    assert s3.downloads(project.source) == []
    skull_run(project, "infer", f"{bucket}/made/skull").infer(f"{project.source}/anna/1.png")
    forget(project, f"{project.source}/anna")
    assert Location.parse(f"{bucket}/made").sizes() == {}


def test_the_skull_commands_compute_in_a_gpu_slot_and_never_hold_two(tmp_path, monkeypatch):
    slot = SimpleNamespace(held=False, taken=0)

    @contextmanager
    def device_slot(settings):
        assert not slot.held
        slot.held, slot.taken = True, slot.taken + 1
        yield "cpu"
        slot.held = False

    for module in (cts, skull):
        monkeypatch.setattr(module, "device_slot", device_slot)
    project = Project(tmp_path)
    project.add({"a.nii": b"a", "a.png": b"a"})
    ct_run(project, "a.nii").register(tmp_path / "ct", None, None)
    assert slot.taken == len(Store(project.store).keys()) - 1  # all but the extraction
    monkeypatch.setattr(skull_sources, "from_photo", lambda *_: slot.held)
    monkeypatch.setattr(skull_uses, "infer", lambda fit: skull_uses.Result([fit, slot.held], {}))
    assert (
        skull_run(project, "infer", tmp_path / "x").infer(f"{project.source}/a.png") == [True] * 2
    )


def test_an_old_extraction_outlives_a_collection_while_a_young_skull_needs_it(tmp_path):
    project = built(tmp_path, slices("anna/ct", "anna"))
    store, start = Store(project.store), time.time()
    coarse = {"skull_registration": {"nodes_mm": [50]}}
    project.run(**coarse)
    garbage = find_garbage(store, grace_s=-5, max_age_s=time.time() - start)
    assert {store.get(key).recipe.kind for key in garbage.expired} == {"skull", "topology"}
    delete_garbage(store, garbage)
    assert project.plan(**coarse).cts.pending == []
    assert list(store.verify()) == []
