"""`store forget`, on stores and outputs that steps which take no time have made."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import light_photos
import light_scans
import pytest
from light_photos import photo
from light_scans import scan

from headsmith.errors import HeadsmithError, UsageError
from headsmith.flows.forgetting import erase, trace
from headsmith.formats.datasets import list_versions
from headsmith.models.choice import builtin_ref
from headsmith.models.training.people import person_hash
from headsmith.schemas.artifacts import Recipe
from headsmith.schemas.registry import Provenance
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store, blob_of
from headsmith.store.locations import Location
from headsmith.store.registry import Registry
from headsmith.tasks.casting import Casting
from headsmith.tasks.head_people import GatherAlbedo
from headsmith.tasks.synth import DrawShard

ANNA = scan("anna/neutral", 200) | scan("anna/smile", 190)
BO = scan("bo/neutral", 100) | scan("bo/frown", 70)
CY = scan("cy/neutral", 210)
"""Nearest to Anna, whose wrinkles are therefore grafted on."""


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    light_photos.replace_models(monkeypatch)
    light_scans.use_light_steps(monkeypatch)


def forget(project, *given, outs=()):
    erasure = trace([str(own) for own in given], Store(project.store), outs)
    erase(erasure, Store(project.store))
    assert list(Store(project.store).verify()) == []
    return erasure


def stored(project):
    """Its artifacts and blobs."""
    return {name for name in Store(project.store).root.sizes() if name.startswith(("art", "blo"))}


def texts(folder):
    root = Location.parse(folder)
    return " ".join(f"{name} {(root / name).read()}" for name in root.sizes())


def people_in_photos(root, *names):
    project = light_photos.Project(root)
    tags = {"anna": (1, 2), "bo": (3, 4)}
    project.add({f"{name}/{tag}.png": photo(tag) for name in names for tag in tags[name]})
    project.run(by_person=True)
    return project


@pytest.mark.parametrize("way", ["folder", "deleted folder", "moved folder", "name", "head"])
def test_the_store_and_the_heads_are_left_as_if_the_person_had_never_come(tmp_path, way):
    project = people_in_photos(tmp_path / "both", "anna", "bo")
    folder = Path(project.source, "anna")
    if way in ("deleted folder", "moved folder", "name"):
        folder.rename(tmp_path / "p17")
    given = {"moved folder": tmp_path / "p17", "name": "anna", "head": f"{project.out}/heads/anna"}
    forget(project, given.get(way, folder))
    assert stored(project) == stored(people_in_photos(tmp_path / "one", "bo"))
    assert project.head_folders() == {"bo"}
    assert "anna" not in texts(project.out)
    assert b"heads/bo/preview.jpg" in project.read("index.html")
    shutil.rmtree(folder, ignore_errors=True)
    assert all(row["cached"] for row in project.run(by_person=True).values())
    assert "edited" not in texts(project.out)


def test_a_person_is_forgotten_in_a_bucket_with_the_notes_on_their_objects(bucket):
    project = light_photos.Project(bucket)
    project.add({"anna/1.png": photo(1), "bo/1.png": photo(3)})
    project.run()
    forget(project, f"{project.source}/anna")
    assert project.head_folders() == {"bo-1"}
    assert len((Store(project.store).root / "seen").sizes()) == 1


def test_tracing_changes_nothing_and_an_edited_file_is_kept_and_named(tmp_path):
    project = people_in_photos(tmp_path, "anna", "bo")
    Path(project.out, "heads/anna/albedo.png").write_bytes(b"retouched")
    before = texts(tmp_path)
    assert not trace(["anna"], Store(project.store)).is_empty
    assert texts(tmp_path) == before
    assert list(map(str, forget(project, "anna").left)) == [f"{project.out}/heads/anna/albedo.png"]


@pytest.fixture
def built(tmp_path):
    """Version 1 has Bo alone. In 3, Anna's smile is replaced."""
    project = light_scans.Project(tmp_path)
    for files in (BO, ANNA | CY, scan("anna/smile", 180)):
        project.add(files)
        project.run()
    assert project.people()["cy"].donor == "anna"
    return project


@pytest.mark.parametrize("way", ["folder", "deleted folder", "name"])
def test_the_versions_that_held_a_person_are_withdrawn_with_all_their_scans(built, way, tmp_path):
    folder = Path(built.source, "anna")
    if way != "folder":
        shutil.rmtree(folder)
    erasure = forget(built, "Anna" if way == "name" else folder)
    kinds = [artifact.recipe.kind for artifact in erasure.lineage.artifacts]
    assert (kinds.count("registration"), kinds.count("graft")) == (3, 2)
    assert list_versions(Location.parse(built.out)) == [1]
    assert json.loads(Path(built.out, "latest.json").read_text())["version"] == 1
    assert list(built.dataset().verify()) == []
    assert "anna" not in texts(built.out)
    assert not list(Path(built.out).glob("people/cy-*"))
    with pytest.raises(HeadsmithError, match=r"Version 2 of .* was withdrawn"):
        built.dataset(2)

    shutil.rmtree(folder, ignore_errors=True)
    assert built.run().manifest.version == 4
    assert built.ran == [("graft", "cy")]
    fresh = light_scans.Project(tmp_path / "fresh")
    fresh.add(BO, CY)
    fresh.run()
    assert stored(built) == stored(fresh)


def test_a_second_person_can_be_forgotten_from_versions_that_are_already_withdrawn(built):
    shutil.rmtree(built.source)
    forget(built, "anna")
    forget(built, "cy")
    assert {path.name for path in Path(built.out).glob("scans/*")} == {"bo"}
    assert sum(own.recipe.kind == "registration" for own in Store(built.store)) == 2


def test_what_a_stopped_build_had_placed_goes_too(tmp_path):
    project = light_scans.Project(tmp_path)
    project.add(ANNA, BO)
    build = project.plan()
    project.compute(build, build.scans)
    forget(project, f"{project.source}/anna")
    assert {path.name for path in Path(project.out).glob("scans/*")} == {"bo"}


def test_a_landmark_file_that_people_share_takes_nobody_else_along(tmp_path):
    project, points = light_scans.Project(tmp_path), b"36 0 0 0\n45 9 0 0\n30 4 -4 3\n8 4 -11 0\n"
    project.add(ANNA, BO, {f"{name}/neutral.landmarks.txt": points for name in ("anna", "bo")})
    project.run()
    forget(project, f"{project.source}/anna")
    shutil.rmtree(f"{project.source}/anna")
    project.run()
    assert project.ran == []


def test_training_data_logs_and_samples_go_and_the_models_are_listed(built):
    store, root = Store(built.store), Location.parse(built.out)
    shards, models = {}, {}
    for row in built.dataset().scans():
        files = (root / row.folder / name for name in ("albedo.png", "valid.png"))
        step = GatherAlbedo(*((file, blob_of(file.read()).sha256) for file in files), 8)
        shards[row.person] = store.put(step.recipe, {"tensors": row.input.encode()})
    for name in ("anna", "bo"):
        recipe = Recipe(kind="model", version=1, inputs={"shards": [shards[name].content_hash]})
        files = {"normals.safetensors": name.encode()}
        key = store.put(recipe, files, [shards[name]]).key
        provenance = Provenance(people=[person_hash(name)])
        models[name] = Registry(store).add("normals", files, provenance, key)
        (store.root / f"runs/normals-{key[:16]}/events").write(b"pictures")
        note = json.dumps({"parents": [shards[name].key]}).encode()
        (store.root / f"runs/unfinished-{name}/unfinished.json").write(note)
    settings = Settings(store=built.store, synth={"wrinkles_from": built.out})
    casting = Casting.of(store, settings, 0, head=builtin_ref())
    samples = store.put(DrawShard(casting, 0, 1).recipe, {"samples.tar": b"wrinkled"})

    erasure = forget(built, "anna")
    assert erasure.models == [(models["anna"], "trained on them")]
    assert [name for name, shard in shards.items() if store.get(shard.key)] == ["bo", "cy"]
    assert store.get(samples.key) is None
    assert (store.root / "runs").names() == [f"normals-{key[:16]}", "unfinished-bo"]
    assert len(Registry(store).versions()) == 2


def test_a_whole_source_or_an_ambiguous_name_is_refused(built, tmp_path):
    store = Store(built.store)
    shutil.copytree(built.source, tmp_path / "elsewhere/copy")
    other = light_photos.Project(tmp_path / "other")
    other.store = built.store
    other.add({"anna/1.png": photo(1)})
    other.run()
    refusals = {
        built.source: "whole source",
        str(tmp_path / "elsewhere/copy/../copy"): "several people",
        str(tmp_path): "holds the store",
        "anna": "Several sources",
    }
    for given, words in refusals.items():
        with pytest.raises(UsageError, match=words):
            trace([given], store)


def test_the_command_says_what_went_and_fails_on_an_unknown_person(built):
    def run(*arguments):
        command = [sys.executable, "-m", "headsmith", "store", "forget", "--store", built.store]
        return subprocess.run([*command, *arguments], capture_output=True, text=True)

    done = run(f"{built.source}/anna")
    assert done.returncode == 0, done.stderr
    assert f"Withdrew versions 2, 3 of {built.out}." in done.stdout
    assert f"Delete {built.source}/anna yourself" in done.stdout
    done = run("nobody")
    assert (done.returncode, "comes from nobody" in done.stderr) == (1, True)
