import hashlib
import json

import pytest

from headsmith.errors import HeadsmithError, UsageError
from headsmith.schemas.artifacts import Recipe
from headsmith.store.artifacts import DamagedArtifactError, Store
from headsmith.store.locations import Location, StorageError
from headsmith.store.remotes import without_secrets

RECIPE = Recipe(kind="fit", version=1, settings={"a": 1, "b": 2}, inputs={"photos": ["0" * 64]})
FILES = {"fit.json": b"{}", "viewer/data.js": b"some data"}


@pytest.fixture
def store(place):
    return Store(f"{place}/store")


def blob_place(store, data):
    digest = hashlib.sha256(data).hexdigest()
    return store.root / f"blobs/{digest[:2]}/{digest}"


def manifest_place(store, key):
    return store.root / f"artifacts/{key[:2]}/{key}.json"


def test_a_key_is_the_hash_of_the_recipes_canonical_json():
    text = (
        '{"inputs":{"photos":["' + "0" * 64 + '"]},"kind":"fit","models":{},'
        '"settings":{"a":1,"b":2},"version":1}'
    )
    reordered = RECIPE.model_copy(update={"settings": {"b": 2, "a": 1}})
    assert RECIPE.key == reordered.key == hashlib.sha256(text.encode()).hexdigest()


def test_what_was_put_is_found_by_key_and_by_prefix(store):
    assert store.get(RECIPE.key) is None
    parent = store.put(Recipe(kind="faces", version=1), {"faces.json": b"[]"})
    artifact = store.put(RECIPE, FILES, parents=[parent, parent])
    assert store.get(RECIPE.key) == store.find(RECIPE.key[:8].upper()) == artifact
    assert {name: store.read(artifact, name) for name in artifact.blobs} == FILES
    assert artifact.parents == [parent.key]
    assert {found.key for found in store} == {parent.key, artifact.key}
    assert list(store.verify()) == []
    with pytest.raises(UsageError, match="2 keys"):
        store.find("")
    with pytest.raises(HeadsmithError, match="No key"):
        store.find("xyz")


def test_content_is_each_files_name_and_bytes_and_not_how_it_was_made(store):
    def content(version, **files):
        return store.put(Recipe(kind="fit", version=version), files).content_hash

    assert content(1, a=b"1", b=b"2") == content(2, b=b"2", a=b"1") != content(1, a=b"2", b=b"1")


def test_an_interrupted_put_leaves_no_artifact(store, monkeypatch):
    write = Location.write

    def fail_on_the_last_blob(location, data):
        if data == FILES["viewer/data.js"]:
            raise StorageError("the disk is full")
        write(location, data)

    monkeypatch.setattr(Location, "write", fail_on_the_last_blob)
    with pytest.raises(StorageError):
        store.put(RECIPE, FILES)
    assert store.keys() == []


@pytest.mark.parametrize("reason", ["does not match", "is missing"])
def test_a_damaged_blob_is_reported_withdrawn_and_mended(store, reason):
    artifact = store.put(RECIPE, FILES)
    blob = blob_place(store, b"some data")
    blob.remove() if reason == "is missing" else blob.write(b"same size")
    [damage] = store.verify()
    assert damage.key == RECIPE.key
    assert f"viewer/data.js {reason}" in damage.reason
    with pytest.raises(DamagedArtifactError):
        store.read(artifact, "viewer/data.js")
    assert store.get(RECIPE.key) is None
    assert store.read(store.put(RECIPE, FILES), "viewer/data.js") == b"some data"


@pytest.mark.parametrize(
    "spoil", [lambda text: text[:50], lambda text: b"[]", lambda text: text.replace(b'"a"', b'"c"')]
)
def test_a_damaged_manifest_counts_as_absent(store, spoil):
    store.put(RECIPE, FILES)
    manifest = manifest_place(store, RECIPE.key)
    manifest.write(spoil(manifest.read()))
    assert store.get(RECIPE.key) is None
    assert [damage.key for damage in store.verify()] == [RECIPE.key]


def test_a_manifest_from_a_newer_version_is_refused(store):
    manifest_place(store, RECIPE.key).write(json.dumps({"format_version": 2}).encode())
    with pytest.raises(HeadsmithError, match=r"format version 2.*Upgrade"):
        store.get(RECIPE.key)


def test_a_folders_name_is_not_read_as_a_pattern_or_a_url(tmp_path):
    store = Store(tmp_path / "a [b]*::c")
    store.put(RECIPE, FILES)
    assert store.keys() == [RECIPE.key]
    assert [path.name for path in tmp_path.iterdir()] == ["a [b]*::c"]


def test_a_missing_bucket_is_named(s3_server):
    with pytest.raises(StorageError, match=r"s3://absent/store.*does not exist"):
        Store("s3://absent/store").put(RECIPE, FILES)


def test_an_unknown_protocol_is_wrong_usage():
    with pytest.raises(UsageError, match="nonsense://"):
        Store("nonsense://store")


def test_passwords_and_signatures_are_left_out_of_messages():
    text = "404, url='http://me:secret@127.0.0.1/a.jpg?signature=secret' failed"
    assert without_secrets(text) == "404, url='http://127.0.0.1/a.jpg' failed"
