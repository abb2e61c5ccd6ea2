"""Sources, outputs and stores in a bucket that is watched, and that fails."""

import random
import traceback

import light_photos
import light_scans
import pytest
from light_photos import column, photo

from headsmith.errors import UsageError
from headsmith.flows.preflight import shown_settings
from headsmith.formats.sources import list_photos
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, StorageError
from headsmith.store.remotes import without_secrets

SECRET = "wJalrXUtnFEMI/K7MDENG/bPxRfiCY"


@pytest.fixture(autouse=True)
def stand_ins(monkeypatch):
    light_photos.replace_models(monkeypatch)
    light_scans.use_light_steps(monkeypatch)


def in_a_bucket(module, bucket, tmp_path):
    """Only the source, which spares the requests for the rest."""
    project = module.Project(tmp_path)
    project.source = f"{bucket}/source"
    return project


def test_a_photo_is_downloaded_once_and_again_only_when_it_changes(s3, bucket, tmp_path):
    project = in_a_bucket(light_photos, bucket, tmp_path)
    project.add({"a.png": photo(1), "bo/1.png": photo(2), "bo/2.png": photo(3)})
    project.run(by_person=True)
    # The planner hashes the first itself, to see whether workers are needed at all.
    assert s3.downloads(project.source) == ["a.png", "a.png", "bo/1.png", "bo/2.png"]
    s3.reset()
    assert all(column(project.run(by_person=True), "cached").values())
    assert s3.downloads(project.source) == []
    project.add({"a.png": photo(4)})
    project.run(by_person=True)
    assert set(s3.downloads(project.source)) == {"a.png"}
    assert project.tags("heads/a") == {"a.png": 4}
    assert not any(b"bo/" in path.read_bytes() for path in tmp_path.glob("store/seen/*/*"))


def test_a_scan_is_read_again_only_when_one_of_its_files_changes_or_appears(s3, bucket, tmp_path):
    project = in_a_bucket(light_scans, bucket, tmp_path)
    late = light_scans.scan("bo/neutral", 90)
    texture = {"bo/neutral.png": late.pop("bo/neutral.png")}
    project.add(light_scans.scan("ann/neutral", 200), late)
    project.run()
    s3.reset()
    assert not project.run().is_new
    assert s3.downloads(project.source) == []

    project.add(texture)
    assert project.run().is_new
    assert {name.partition("/")[0] for name in s3.downloads(project.source)} == {"bo"}
    assert all(row.has_albedo for row in project.dataset().scans())
    project.add({"ann/neutral.png": light_scans.texture(7)})
    project.run()
    assert project.changes() >= {("ann/neutral.obj", "changed")}


@pytest.mark.parametrize("name", ["a.png", "b.png", "c"])
def test_a_failed_download_is_our_failure_and_is_tried_again(s3, bucket, tmp_path, name):
    project = in_a_bucket(light_photos, bucket, tmp_path)
    project.add({"a.png": photo(1), "b.png": photo(2), "c": photo(3), "empty": b""})
    s3.fault = lambda method, path: 403 if method == "GET" and path.endswith(f"/{name}") else None
    results = project.run()
    assert column(results, "status") == {"a.png": "ok", "b.png": "ok", "c": "ok", name: "failed"}
    assert results[name]["reason"] == f"Cannot download {project.source}/{name}: {s3.message}"
    s3.reset()
    assert set(column(project.run(), "status").values()) == {"ok"}


def test_a_scan_whose_texture_is_withheld_has_failed(s3, bucket, tmp_path):
    project = in_a_bucket(light_scans, bucket, tmp_path)
    project.add(light_scans.scan("ann/neutral", 200))
    s3.fault = lambda method, path: 403 if method == "GET" and path.endswith(".png") else None
    [result] = project.run().results
    assert (result.status, bucket in result.reason) == ("failed", True)


def test_errors_on_a_tenth_of_requests_change_nothing(s3, bucket):
    project, chance = light_photos.Project(bucket), random.Random(0)
    project.add({"a.png": photo(1)})
    s3.fault = lambda *_: chance.choice([500, 503]) if chance.random() < 0.1 else None
    assert project.run()["a.png"]["status"] == "ok"
    assert s3.errors >= 5
    s3.reset()
    assert project.read("heads/a/head.glb") == b"head.glb [1.0]"
    assert list(Store(project.store).verify()) == []


def test_a_listing_goes_on_through_its_pages_and_an_error(s3, bucket, monkeypatch):
    source, names = Location.parse(bucket) / "in", [f"{number}.png" for number in range(7)]
    for name in names:
        (source / name).write(b"x")
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "2")
    s3.reset()
    s3.fault = lambda *_: 500 if len(s3.requests) == 4 else None
    assert [file.name for file in list_photos(source).photos] == names
    assert (s3.errors, len(s3.requests) >= 7) == (1, True)


def test_a_lasting_error_names_the_bucket_and_the_cause_and_no_secret(s3, bucket, monkeypatch):
    monkeypatch.setenv("AWS_SESSION_TOKEN", SECRET)
    s3.fault, s3.message = lambda *_: 403, f"The token {SECRET} has expired"
    with pytest.raises(StorageError, match=f"{bucket}/store/.*The token ... has expired") as caught:
        Store(f"{bucket}/store").get("0" * 64)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_a_store_in_a_missing_bucket_is_not_taken_for_an_empty_one(s3):
    with pytest.raises(StorageError, match=r"s3://absent/store.*does not exist"):
        Store("s3://absent/store").get("0" * 64)


def test_credentials_in_a_url_are_refused_and_never_shown():
    with pytest.raises(UsageError, match=r"^s3://faces/in has credentials") as caught:
        Location.parse(f"s3://AKIA:{SECRET}@faces/in")
    assert SECRET[-8:] not in str(caught.value)
    assert without_secrets(f"at ftp://me:{SECRET}@127.0.0.1:21/a") == "at ftp://127.0.0.1:21/a"
    assert without_secrets("http://127.0.0.1:80/me@home.jpg") == "http://127.0.0.1:80/me@home.jpg"
    settings = Settings(model=f"https://me:{SECRET}@127.0.0.1/head?key={SECRET}")
    assert SECRET[-8:] not in shown_settings(settings).model_dump_json()
