"""The registry, its commands, and the choice of models."""

import dataclasses
import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from light_photos import Project, photo, replace_models

from headsmith.errors import HeadsmithError, ModelError
from headsmith.models import choice
from headsmith.models.choice import SHIPPED_FOLDERS, builtin_ref, load_head, model_ref
from headsmith.models.flex.weights import SHIPPED, WEIGHTS
from headsmith.schemas.registry import Provenance
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, StorageError
from headsmith.store.registry import OvertakenError, Registry
from headsmith.tasks.folder_models import model_of_folder
from headsmith.tasks.scans import ShareModel


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "cache_folder", lambda: tmp_path / "cache")
    return Store(tmp_path / "store")


def added(store, kind, data, **fields):
    return Registry(store).add(kind, {f"{kind}.safetensors": data}, **fields)


def promoted(store, kind, data, **fields):
    record = added(store, kind, data, **fields)
    Registry(store).promote(kind, record.version)
    return record


def test_rollbacks_undo_promotions_in_turn(place):
    store, registry = Store(place), Registry(Store(place))
    one, two = (promoted(store, "flex", data) for data in (b"1", b"2"))
    assert model_ref(store, "flex").read() == b"2"
    assert registry.rollback("flex") == (two.version, one.version)
    assert pickle.loads(pickle.dumps(model_ref(store, "flex"))).read() == b"1"
    registry.rollback("flex")
    assert model_ref(store, "flex").read() == (SHIPPED / WEIGHTS).read_bytes()
    with pytest.raises(HeadsmithError, match="none can be rolled back"):
        registry.rollback("flex")


def test_a_promotion_that_comes_between_reading_and_writing_is_not_lost(place, monkeypatch):
    registry, create = Registry(Store(place)), Location.create

    def overtaken(self, data):
        monkeypatch.setattr(Location, "create", create)
        registry.promote("gan", "first")
        return create(self, data)

    monkeypatch.setattr(Location, "create", overtaken)
    with pytest.raises(OvertakenError):
        registry.promote("gan", "second", over="shipped")
    assert [entry.stack for entry in registry.history("gan")] == [["shipped", "first"]]


def test_promotions_at_once_all_reach_the_history(store):
    versions = [f"{number:04}" for number in range(40)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda version: Registry(store).promote("gan", version), versions))
    assert sorted(Registry(store).history("gan")[-1].stack[1:]) == versions


def test_a_model_is_chosen_by_version_name_or_path(store, monkeypatch):
    monkeypatch.setitem(SHIPPED_FOLDERS, "normals", "nothing is shipped")
    record = added(store, "gan", b"weights", artifact="abcdef" * 10 + "0000")
    folder = Registry(store).folder("gan", record.version)
    choices = ("abcd", record.name, str(folder), str(folder / "gan.safetensors"))
    assert {model_ref(store, "gan", own).name for own in choices} == {record.name}
    with pytest.raises(ModelError, match="neither a version"):
        model_ref(store, "gan", "abce")
    with pytest.raises(ModelError, match="headsmith train normals"):
        model_ref(store, "normals")


def test_other_files_beside_the_weights_do_not_change_a_models_name(store):
    files = {"deca.safetensors": b"coarse", "detail.safetensors": b"fine"}
    folder = Registry(store).folder("deca", (record := Registry(store).add("deca", files)).version)
    for other in ("._deca.safetensors", "gan.safetensors", "notes.txt"):
        (folder / other).write(b"other")
    ref = model_ref(store, "deca", str(folder))
    assert ref.name == record.name and ref.files == files


def test_damage_is_an_error_and_never_a_fall_back_to_other_weights(store):
    record = promoted(store, "flex", b"weights")
    (Registry(store).folder("flex", record.version) / WEIGHTS).write(b"weighty")
    with pytest.raises(ModelError, match="is damaged"):
        model_ref(store, "flex").read()
    place = store.root / f"registry/flex/versions/{record.version}.json"
    place.write(b'{"format_version": 2}')
    with pytest.raises(StorageError, match="Upgrade"):
        model_ref(store, "flex")
    place.remove()
    with pytest.raises(ModelError, match="has gone"):
        model_ref(store, "flex")


def test_a_promotion_recomputes_exactly_what_used_the_old_model(tmp_path, monkeypatch):
    replace_models(monkeypatch)
    project = Project(tmp_path)
    project.add({"a.png": photo(1)})
    store = Store(project.store)

    def computed(**settings):
        project.run(detail="pores", **settings)
        return set(project.ran)

    everything = computed()
    promoted(store, "gan", b"unused")
    assert computed() == set()
    promoted(store, "flex", b"other weights")
    assert computed() == {"recovery"}  # the stand-in's results are the same, so nothing follows
    promoted(store, "head", b"another head")
    assert computed() == everything - {"faces", "recovery"}  # and so are its patches
    assert computed(model="builtin") == set()
    Registry(store).rollback("head")
    Registry(store).rollback("flex")
    assert computed() == set()


def test_a_promotion_during_a_run_does_not_reach_it(tmp_path, monkeypatch):
    replace_models(monkeypatch)
    project = Project(tmp_path)
    project.add({"a.png": photo(1)})
    batch = project.plan(detail="pores")
    promoted(batch.store, "flex", b"other weights")
    promoted(batch.store, "head", b"another head")
    project.compute(batch, batch.pending[0])
    Registry(batch.store).rollback("head")
    Registry(batch.store).rollback("flex")
    assert project.plan(detail="pores").pending == []


@pytest.fixture
def learned(store, head_model):
    count = len(head_model.identity_basis)
    prior = {"identity_mean": torch.ones(count), "identity_factor": torch.eye(count)}
    data = dataclasses.replace(head_model, albedo_mean=None, albedo_basis=None, **prior).to_bytes()
    return promoted(store, "head", data, provenance=Provenance(geometry="builtin-1"))


def test_a_new_prior_leaves_registrations_alone(store, learned):
    ref = model_ref(store, "head")
    assert load_head(ref).name == learned.name and load_head(ref).identity_mean.min() == 1
    step = ShareModel(head=ref)
    assert step.recipe == ShareModel().recipe and step.recipe.models == {"head": "builtin-1"}
    assert step.head_model().identity_mean is None
    imported = model_ref(store, "head", added(store, "head", b"another mesh").version)
    assert ShareModel(head=imported).recipe != step.recipe


def test_a_heads_folder_finds_its_own_model_whichever_is_promoted(store, learned, tmp_path):
    folder, other_store = Location.parse(tmp_path / "head"), str(tmp_path / "other")

    def found(name, **settings):
        (folder / "head.json").write(json.dumps({"model": name}).encode())
        return model_of_folder(folder, Settings(**settings)).name

    for name in ("builtin-1", builtin_ref().name, learned.name):
        assert found(name, store=str(store.root)) == name
    with pytest.raises(ModelError, match="--store"):
        found(learned.name, store=other_store)
    files = str(Registry(store).folder("head", learned.version))
    assert found(learned.name, store=other_store, model=files) == learned.name
    choice.keep_on_this_machine(model_ref(store, "head"))
    assert found(learned.name, store=other_store) == learned.name


def test_a_person_finds_the_model_in_their_dataset(store, head_model, tmp_path):
    dataset, model = Location.parse(tmp_path / "data"), dataclasses.replace(head_model, name="own")
    (dataset / "models/own-1234/model.safetensors").write(model.to_bytes())
    (dataset / "people/ann-5678/head.json").write(b'{"model": "own"}')
    settings = Settings(store=str(store.root))
    assert model_of_folder(dataset / "people/ann-5678", settings).name == "own"


def test_the_commands_list_promote_and_roll_back(store):
    def run(*arguments):
        command = [
            sys.executable,
            "-m",
            "headsmith",
            "models",
            *arguments,
            "--store",
            store.root.path,
        ]
        return subprocess.run(command, capture_output=True, text=True)

    record = added(store, "flex", b"weights")
    assert f"now {record.version}" in run("promote", "flex", record.version[:5]).stdout
    [row] = json.loads(run("ls", "--json").stdout)
    assert (row["kind"], row["version"], row["promoted"]) == ("flex", record.version, True)
    assert "now shipped" in run("rollback", "flex").stdout
    refused = run("promote", "gan", record.version)
    assert refused.returncode == 1 and "has no gan version" in refused.stderr
