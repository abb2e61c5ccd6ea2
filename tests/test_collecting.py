"""`store gc`."""

import json
import os
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import pytest

from headsmith.schemas.artifacts import Recipe
from headsmith.store import collecting
from headsmith.store.artifacts import Store
from headsmith.store.collecting import delete_garbage, find_garbage
from headsmith.store.locations import StorageError
from headsmith.store.registry import Registry

DAY_S = 86400


def put(store, name, *contents, parents=(), days_ago=0):
    recipe = Recipe(kind="fit", version=1, settings={"name": name})
    artifact = store.put(recipe, {f"{n}.bin": data for n, data in enumerate(contents)}, parents)
    artifact = artifact.model_copy(update={"created": datetime.now(UTC) - timedelta(days_ago)})
    manifest(store, artifact).write(artifact.model_dump_json().encode())
    return artifact


def manifest(store, artifact):
    return store.root / f"artifacts/{artifact.key[:2]}/{artifact.key}.json"


def contents(store):
    return {(store.root / "blobs" / name).read() for name in (store.root / "blobs").sizes()}


def age(store):
    for name in store.root.sizes():
        os.utime((store.root / name).path, (time.time() - DAY_S,) * 2)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


def test_unused_blobs_go_once_they_are_old_enough_and_shared_ones_stay(place):
    store = Store(f"{place}/store")
    put(store, "kept", b"kept", b"shared")
    store.withdraw(put(store, "gone", b"unused", b"shared").key)
    (store.root / "notes of mine.txt").write(b"mine")
    young = find_garbage(store)
    assert (young.blobs, young.too_young) == ({}, 1)
    garbage = find_garbage(store, grace_s=-5)
    assert len(contents(store)) == 3
    assert delete_garbage(store, garbage) == len(b"unused")
    assert contents(store) == {b"kept", b"shared"}
    assert (store.root / "notes of mine.txt").read() == b"mine"


@pytest.mark.parametrize("moment", ["after the listing", "after the last look"])
def test_a_blob_that_a_flow_takes_up_again_meanwhile_is_kept(store, monkeypatch, moment):
    store.withdraw(put(store, "first", b"data").key)
    age(store)
    garbage, rename = find_garbage(store), os.rename
    assert len(garbage.blobs) == 1

    def overtaken(*paths):
        monkeypatch.undo()
        put(store, "second", b"data")
        rename(*paths)

    if moment == "after the listing":
        put(store, "second", b"data")
    else:
        monkeypatch.setattr(collecting.os, "rename", overtaken)
    assert delete_garbage(store, garbage) == 0
    assert (len(store.keys()), list(store.verify())) == (1, [])


def test_old_artifacts_expire_unless_a_young_one_or_a_model_derives_from_them(store):
    parent, trained = put(store, "parent", b"a", days_ago=9), put(store, "model", b"b", days_ago=9)
    young, old = put(store, "young", b"c", parents=[parent]), put(store, "old", b"d", days_ago=9)
    Registry(store).add("normals", {"normals.safetensors": b"b"}, artifact=trained.key)
    age(store)
    assert find_garbage(store).expired == []
    garbage = find_garbage(store, max_age_s=7 * DAY_S)
    assert garbage.expired == [old.key]
    delete_garbage(store, garbage)
    assert set(store.keys()) == {parent.key, trained.key, young.key}
    assert contents(store) == {b"a", b"b", b"c"}


@pytest.mark.parametrize("novelty", [{"format_version": 2}, {"signature": "new"}, "kind"])
def test_a_newer_releases_manifest_is_refused_rather_than_taken_for_garbage(store, novelty):
    artifact = put(store, "new", b"data")
    fields = json.loads(manifest(store, artifact).read())
    if novelty == "kind":
        recipe = artifact.recipe.model_copy(update={"kind": "hairstyle"})
        artifact = artifact.model_copy(update={"key": recipe.key})
        novelty = {"key": recipe.key, "recipe": fields["recipe"] | {"kind": "hairstyle"}}
    manifest(store, artifact).write(json.dumps(fields | novelty).encode())
    for action in (find_garbage, lambda store: list(store.verify())):
        with pytest.raises(StorageError, match="Upgrade, or use another store"):
            action(store)


def test_the_command_is_a_dry_run_unless_told_otherwise(store, tmp_path):
    store.withdraw(put(store, "gone", b"x" * 2000).key)
    (store.root / "blobs/00/.partial-abc/file").write(b"y" * 1000)
    age(store)

    def gc(*flags):
        command = [sys.executable, "-m", "headsmith", "store", "gc", "--store", tmp_path, *flags]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    assert gc().startswith(f"Would delete 1 unused blob, 1 partial file from {tmp_path}: 3.0 kB.")
    assert len(contents(store)) == 2
    assert gc("--delete").startswith("Deleted 1 unused blob, 1 partial file")
    assert not list(tmp_path.glob("blobs/*/*"))
