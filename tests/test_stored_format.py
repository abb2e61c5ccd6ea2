"""What release 0.1.0 stored must open, whole, in every later release.

That release wrote `stored/format-1.zip`, which is never made anew. Its store has the real `faces`,
`fit` and `textures` of matplotlib's public-domain portrait of Grace Hopper. The rest is a dataset
in two versions, of the one-triangle scans in `light_scans.py`.
"""

import hashlib
import shutil
import zipfile
from pathlib import Path

import pytest

from headsmith.flows.forgetting import erase, trace
from headsmith.formats.images import png_pixels
from headsmith.models.dataset.reader import Dataset
from headsmith.store.artifacts import Store
from headsmith.store.collecting import find_garbage
from headsmith.tasks.photos import read_findings, read_fit

SAMPLE = Path(__file__).parent / "stored/format-1.zip"
SHA256 = "a9d4278c993e685aece5e027294af15346952f6f5803e1643b7558d46aa2c3d1"


@pytest.fixture
def folder(tmp_path):
    assert hashlib.sha256(SAMPLE.read_bytes()).hexdigest() == SHA256
    with zipfile.ZipFile(SAMPLE) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_every_artifact_opens_and_none_is_garbage(folder):
    store = Store(folder / "store")
    by_kind = {artifact.recipe.kind: artifact for artifact in store}
    assert (len(list(store)), list(store.verify())) == (21, [])
    assert not find_garbage(store, grace_s=-5).blobs
    assert len(read_findings(store, by_kind["faces"]).faces[0].landmarks) == 468
    assert len(read_fit(store, by_kind["fit"]).landmarks_3d) == 68
    assert png_pixels(store.read(by_kind["textures"], "albedo.png")).shape == (256, 256, 3)


def test_both_versions_of_the_dataset_open(folder):
    first, latest = Dataset(folder / "dataset", 1), Dataset(folder / "dataset")
    assert [row.input for row in first.scans()] == ["ann/neutral.obj", "ann/smile.obj"]
    assert [*first.verify(), *latest.verify()] == []
    ann, bob = latest.people()
    assert (ann.wrinkles, bob.donor) == ("measured", "ann")
    assert latest.maps(latest.scans()[0]).albedo[0, 0].tolist() == [100, 100, 100]
    assert latest.wrinkles(bob).compressed.albedo.shape == (8, 8, 3)


def test_a_person_can_be_forgotten_from_it(folder):
    store = Store(folder / "store")
    shutil.move(folder / "scans/bob", folder / "bob")
    erase(trace([str(folder / "bob")], store, [str(folder / "dataset")]), store)
    assert Dataset(folder / "dataset").manifest.version == 1
    assert (len(list(store)), list(store.verify())) == (15, [])
