"""Planning, caching, grafting and publishing, with steps that take no time."""

import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from light_scans import BREAKS, GRAIN, NO_HEAD, Project, scan, texture, use_light_steps

from headsmith.errors import HeadsmithError, UsageError
from headsmith.formats import datasets
from headsmith.formats.images import png_bytes
from headsmith.models.dataset.splits import split_of
from headsmith.schemas.dataset import SplitSettings
from headsmith.schemas.loading import load_settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.tasks.output import OutputFolder
from headsmith.tasks.people import AggregateWrinkles

ANNA = scan("anna/neutral", 200) | scan("anna/smile", 190)
BO = scan("bo/neutral", 100) | scan("bo/frown", 70)
CY = scan("cy/neutral", 110)
POINTS = b"36 0 0 0\n45 9 0 0\n30 4 -4 3\n8 4 -11 0\n"


@pytest.fixture(autouse=True, scope="module")
def light_steps():
    with pytest.MonkeyPatch.context() as patch:
        use_light_steps(patch)
        yield


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="module")
def first_build(tmp_path_factory):
    project = Project(root := tmp_path_factory.mktemp("built"))
    project.add(ANNA, BO, CY)
    project.run()
    return root


@pytest.fixture
def built(first_build, tmp_path):
    """Anna and Bo have expressions. Cy has none, and skin like Bo's."""
    return Project(shutil.copytree(first_build, tmp_path / "copy"))


def everything(root):
    return {path: path.read_bytes() for path in Path(root).rglob("*") if path.is_file()}


def test_a_version_is_published_and_an_unchanged_build_makes_none(place):
    project = Project(place)
    project.add(ANNA)
    first = project.run()
    assert (first.manifest.version, first.is_new) == (1, True)
    assert not any(result.cached for result in first.results)

    dataset = project.dataset()
    rows = {row.input: row for row in dataset.scans()}
    assert {name: row["heads"] for name, row in project.results().items()} == {
        name: [rows[name].folder] for name in ("anna/neutral.obj", "anna/smile.obj")
    }
    assert (dataset.maps(rows["anna/smile.obj"]).albedo == 190 + GRAIN).all()
    assert list(dataset.verify()) == []

    assert not project.plan().needs_workers
    second = project.run()
    assert (second.manifest, second.is_new) == (first.manifest, False)
    assert all(result.cached for result in second.results)
    assert datasets.list_versions(Location.parse(project.out)) == [1]


def test_the_index_is_plain_parquet(built):
    latest = json.loads(Path(built.out, "latest.json").read_text())
    index = pyarrow.parquet.read_table(f"{built.out}/{latest['folder']}/index.parquet")
    assert index.column_names[:4] == ["input", "person", "expression", "split"]
    assert index["expression"].to_pylist() == ["neutral", "smile", "frown", "neutral", "neutral"]
    assert index["distance_median_mm"].to_pylist() == [0.1] * 5
    assert all(
        Path(built.out, folder, "valid.png").exists() for folder in index["folder"].to_pylist()
    )


def test_a_new_expression_redoes_its_person_and_those_grafted_from_them(built):
    built.add(scan("bo/pout", 60))
    built.run()
    assert built.ran == [
        *((kind, "bo/pout.obj") for kind in ("registration", "maps", "quality")),
        ("mesh", "bo/pout.obj"),
        ("cleaned", "bo"),
        ("wrinkles", "bo"),
        ("graft", "cy"),
    ]
    assert [name for name, row in built.results().items() if not row["cached"]] == ["bo/pout.obj"]
    assert built.changes() == {("bo/pout.obj", "added"), ("bo", "changed"), ("cy", "changed")}


@pytest.mark.parametrize(
    "edit",
    [
        {"anna/smile.png": texture(150)},
        {"anna/smile.mtl": b"newmtl skin\nmap_Kd neutral.png\n"},
        {"anna/smile.landmarks.txt": POINTS},
        scan("anna/smile", 190, error_mm=0.2),
    ],
    ids=["texture", "material", "landmarks", "mesh"],
)
def test_each_of_a_scans_files_is_in_its_key(built, edit):
    built.add(edit)
    built.run()
    assert built.ran[0] == ("registration", "anna/smile.obj")
    assert {name for _, name in built.ran} <= {"anna/smile.obj", "anna"}
    assert ("anna/smile.obj", "changed") in built.changes()


def test_a_missing_texture_is_a_warning_until_it_is_back(built):
    built.remove("cy/neutral.png")
    assert built.run().warned_scans == 1
    row = built.dataset().scans()[-1]
    assert not row.has_albedo and "neutral.png" in row.warnings[0]
    built.add(CY)
    assert not built.plan().needs_workers
    assert built.run().manifest.digest == built.dataset(1).manifest.digest


def test_renaming_computes_nothing_and_the_store_holds_no_names(built):
    built.rename("bo", "robert")
    built.rename("robert/frown.obj", "robert/angry.obj")
    assert not built.plan().needs_workers
    built.run()
    record = built.dataset().wrinkles(built.people()["cy"]).record
    assert (record.donor, list(record.expressions)) == ("robert", ["robert/angry.obj"])
    assert not any(b"frown" in data or b"anna" in data for data in everything(built.store).values())


def test_removing_a_scan_leaves_the_old_version_whole(built):
    before = {
        p: data
        for p, data in everything(built.out).items()
        if len(p.relative_to(built.out).parts) > 2
    }
    built.remove("bo/frown.obj")
    built.run()
    assert built.ran == [("graft", "bo"), ("graft", "cy")]
    assert built.changes() == {("bo/frown.obj", "removed"), ("bo", "changed"), ("cy", "changed")}
    assert before.items() <= everything(built.out).items()
    shutil.rmtree(built.store)
    assert [len(built.dataset(version).scans()) for version in (1, 2)] == [5, 4]
    assert list(built.dataset(1).verify()) == []


def test_a_graft_adds_the_nearest_donors_wrinkles(built):
    cy = built.people()["cy"]
    assert (cy.wrinkles, cy.donor) == ("grafted", "bo")
    assert (built.dataset().wrinkles(cy).compressed.albedo == 110 + (70 - 100) + GRAIN).all()
    built.add(scan("di/neutral", 112), scan("di/smile", 90))
    built.run()
    assert built.people()["cy"].donor == "di"


@pytest.mark.parametrize(
    ("splits", "donor"),
    [
        ({"test": ["bo"]}, "anna"),
        ({"validation": ["bo"]}, "anna"),
        ({"validation": ["bo"], "test": ["cy"]}, "anna"),
        ({"test": ["bo", "cy"]}, "bo"),
        ({"test": ["cy"]}, "bo"),
        ({"test": ["bo"], "validation": ["anna"]}, None),
    ],
)
def test_no_held_out_person_gives_wrinkles_to_another_split(built, splits, donor):
    summary = built.run(splits=splits)
    cy = built.people()["cy"]
    assert (cy.donor, cy.wrinkles) == (donor, "grafted" if donor else "none")
    assert built.dataset().neutral(cy) is not None
    assert any("moved people" in warning for warning in summary.warnings)


def test_another_seed_draws_the_splits_anew():
    names = [f"person {number}" for number in range(1000)]
    first, second = (
        {name for name in names if split_of(name, SplitSettings(test_share=0.5, seed=s)) == "test"}
        for s in (0, 1)
    )
    assert len(first & second) == pytest.approx(250, abs=50)


def test_splits_have_their_shares_and_ignore_spelling():
    names = [f"person {number}" for number in range(4000)]
    splits = {name: split_of(name, SplitSettings()) for name in names}
    assert Counter(splits.values()) == pytest.approx(
        {"train": 3200, "validation": 400, "test": 400}, abs=60
    )
    wider = SplitSettings(test_share=0.3)
    assert all(split_of(name, wider) == split for name, split in splits.items() if split != "train")
    even = [SplitSettings(test_share=0.5, seed=seed) for seed in range(12)]
    assert [split_of("Zo\xeb", each) for each in even] == [
        split_of("ZOE\u0308", each) for each in even
    ]
    with pytest.raises(UsageError, match="two splits"):
        load_settings(dataset={"splits": {"train": ["Anna"], "test": ["anna"]}})


def test_splits_stay_put_as_people_come_and_go(project):
    shares = {"validation_share": 0.3, "test_share": 0.3}
    project.add(*(scan(f"p{number}/smile", number) for number in range(12)))
    project.run(splits=shares)
    before = {name: row.split for name, row in project.people().items()}
    assert len(set(before.values())) == 3
    project.add(*(scan(f"p{number}/smile", number) for number in range(12, 20)))
    project.remove("p0/smile.obj")
    project.run(splits=shares)
    del before["p0"]
    assert before.items() <= {row.person: row.split for row in project.dataset().scans()}.items()


def test_a_scan_under_two_people_is_pointed_out(built):
    built.add(scan("di/neutral", 110))
    assert any("cy/neutral.obj, di/neutral.obj" in warning for warning in built.run().warnings)


def test_bad_scans_are_set_aside_and_only_failures_are_tried_again(built):
    bad = {
        "anna/empty.ply": b"",
        "anna/nan.obj": b"v nan 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n",
        "anna/range.obj": b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 9\n",
        "anna/other.fbx": b"Kaydara",
        "bo/pout.landmarks.csv": b"1,2",
    }
    built.add(bad, scan("bo/pout", 5), scan("loose", 6), scan("zed/cup", 7, tag=NO_HEAD))
    built.add(scan("zed/odd", 8, tag=BREAKS))
    summary = built.run()
    aside = {result.input: result for result in summary.results if result.status != "ok"}
    assert aside.pop("zed/odd.obj").status == "failed"
    assert {result.status for result in aside.values()} == {"rejected"}
    assert len(aside) == 7 and not any(result.heads for result in aside.values())
    for name, words in (
        ("bo/pout.obj", "landmark file"),
        ("loose.obj", "PERSON/"),
        ("zed/cup.obj", "no head"),
    ):
        assert words in aside[name].reason
    assert not summary.is_new
    built.run()
    assert built.ran == [("registration", "zed/odd.obj")]


def test_a_corrupt_file_alone_needs_no_workers_and_publishes_nothing(project):
    project.add({"anna/neutral.obj": b"f 1 2 3"})
    assert not project.plan().needs_workers
    assert project.run().manifest is None
    with pytest.raises(HeadsmithError, match="holds no dataset"):
        project.dataset()


def test_a_scan_that_changes_during_the_run_leaves_nothing_in_the_store(place):
    project = Project(place)
    project.add(CY)
    build = project.plan()
    project.add({"cy/neutral.png": texture(1)})
    project.compute(build, build.scans)
    assert "changed during the run" in build.publish().results[0].reason
    assert build.store.keys() == []


def test_a_damaged_scan_is_used_and_a_poor_fit_gives_no_wrinkles(built):
    built.add(scan("anna/holed", 180, valid=0.5), scan("anna/wrong", 10, error_mm=3))
    built.run()
    flags = {row.expression: row.flags for row in built.dataset().scans() if not row.quality_ok}
    assert flags == {"holed": ["damaged"], "wrong": ["poor_fit"]}
    record = built.dataset().wrinkles(built.people()["anna"]).record
    assert set(record.expressions) == {"anna/holed.obj", "anna/smile.obj"}
    built.run(dataset={"quality": {"face_valid_share": 0.4}})
    assert (built.ran, built.changes()) == ([], {("anna/holed.obj", "changed")})


@pytest.mark.parametrize(
    ("name", "is_neutral"),
    [("01_Neutral", True), ("p7NEUTRAL2", True), ("neutral/mesh", True), ("neutralised", False)],
)
def test_a_person_has_maps_only_with_a_neutral_scan(project, name, is_neutral):
    project.add(scan(f"neutral/{name}", 100), scan("neutral/smile", 90))
    project.run()
    person = project.people()["neutral"]
    assert person.scan_count == 2
    assert person.wrinkles == ("measured" if is_neutral else "none")
    assert is_neutral or "no usable neutral" in person.notes[0]


@pytest.mark.parametrize(
    "files",
    [
        {"anna/Neutral.clean.PNG": png_bytes(np.repeat(210 + GRAIN, 3, 2))},
        scan("anna/neutral_clean", 210),
    ],
    ids=["albedo", "scan"],
)
def test_a_cleaned_neutral_replaces_the_raw_one(built, files):
    assert built.people()["anna"].notes == ["Coarse masks only."]
    built.add(files)
    built.run()
    anna = built.people()["anna"]
    assert (anna.cleaned, anna.notes, anna.scan_count) == (True, [], 2)
    assert (built.dataset().neutral(anna).albedo == 210 + GRAIN).all()
    assert {name for _, name in built.ran} == {"anna"}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"anna/neutral.clean.png": b"nothing"}, "not a JPEG"),
        ({"anna/neutral.clean.png": png_bytes(np.repeat(210 - GRAIN, 3, 2))}, "baked albedo"),
        (scan("anna/neutral.clean", 210, valid=0), "same frame"),
        ({"anna/neutral.clean.ply": b""}, "empty"),
    ],
)
def test_an_unusable_cleaned_neutral_is_left_out_with_its_reason(built, files, words):
    built.add(files)
    assert any(words in warning for warning in built.run().warnings)
    anna = built.people()["anna"]
    assert (anna.cleaned, anna.wrinkles) == (False, "measured")
    assert words in " ".join(anna.notes)
    assert not built.plan().needs_workers


def test_a_failure_in_one_person_spares_the_others(built, monkeypatch):
    built.add(scan("anna/pout", 50))
    monkeypatch.setattr(AggregateWrinkles, "make", lambda *_: 1 / 0)
    assert list(built.run().failed_people) == ["anna"]
    assert [row.wrinkles for row in built.people().values()] == ["none", "measured", "grafted"]


def test_a_run_that_dies_while_publishing_leaves_no_version(place, monkeypatch):
    project = Project(place)
    project.add(scan("di/smile", None, tag=1))

    def dying(write):
        def patched(self, data):
            if str(self).endswith("index.parquet"):
                raise KeyboardInterrupt
            return write(self, data)

        return patched

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Location, "write", dying(Location.write))
        patch.setattr(Path, "write_bytes", dying(Path.write_bytes))
        project.run()
    with pytest.raises(HeadsmithError, match="holds no dataset"):
        project.dataset()
    assert not project.plan().needs_workers
    assert project.run().is_new
    assert len(project.dataset().scans()) == 1


def test_two_runs_cannot_publish_under_one_number(first_build, place, monkeypatch):
    manifest, root = Project(first_build).dataset().manifest, Location.parse(place)
    # As if both had looked before either wrote.
    monkeypatch.setattr(Location, "sizes", lambda _: {})
    written = [datasets.write_version(root, manifest, {"file": data}) for data in (b"1", b"2")]
    assert (written, (root / "versions/0001/file").read()) == ([True, False], b"1")


def test_lost_and_altered_files_come_back_and_an_edit_is_kept(built):
    dataset = built.dataset()
    first, second = (Path(built.out, row.folder, "albedo.png") for row in dataset.scans()[:2])
    first.unlink()
    second.write_bytes(b"mine")
    assert len(list(dataset.verify())) == 2
    with pytest.raises(HeadsmithError, match="has changed"):
        dataset.maps(dataset.scans()[1])
    assert not built.run().is_new
    assert list(dataset.verify()) == []
    assert [path.read_bytes() for path in second.parent.glob("*.edited-*")] == [b"mine"]


def test_a_damaged_store_is_mended_in_the_same_run(built):
    digest = built.dataset().manifest.digest
    for blob in Path(built.store).glob("blobs/*/*"):
        blob.write_bytes(b"damaged")
    shutil.rmtree(built.out)
    assert built.run().manifest.digest == digest
    assert list(built.dataset().verify()) == list(Store(built.store).verify()) == []


def test_a_damaged_version_is_followed_by_a_whole_one_and_a_newer_format_is_refused(built):
    Path(built.out, "versions/0001/index.parquet").write_bytes(b"")
    assert built.run().manifest.version == 2
    file = Path(built.out, "versions/0002/dataset.json")
    file.write_text(json.dumps({"format_version": 2}))
    for use in (built.dataset, built.run):
        with pytest.raises(HeadsmithError, match="format version 2"):
            use()


def test_any_name_stays_inside_the_output_and_apart_from_the_others(project):
    names = ["Zoë <3", "zoë 3", "CON", "顔", "a b", "a-b", "%"]
    project.add(*(scan(f"{name}/neutral", level) for level, name in enumerate(names)))
    project.run()
    dataset = project.dataset()
    assert {row.person: dataset.maps(row).albedo.min() for row in dataset.scans()} == {
        name: level for level, name in enumerate(names)
    }


def test_another_commands_output_is_left_alone(built):
    root = Location.parse(built.out)
    with pytest.raises(UsageError, match="from `dataset`"):
        OutputFolder(root, root, "register").check([])


def test_the_output_may_lie_in_the_source_but_replaces_none_of_the_users_files(project):
    project.add(CY)
    project.out = f"{project.source}/out"
    assert [len(project.run().results) for _ in range(2)] == [1, 1]
    project.out = project.source
    with pytest.raises(UsageError, match="folder of its own"):
        project.run()
    project.source = str(Path(project.source).rename(Path(project.source).with_name("scans")))
    project.out = str(Path(project.source).parent)
    with pytest.raises(UsageError, match="would write into"):
        project.run()
    project.add({"site/index.html": b"mine"})
    project.out = f"{project.source}/site"
    with pytest.raises(UsageError, match="would be replaced"):
        project.run()
