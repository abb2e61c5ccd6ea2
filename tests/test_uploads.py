"""Which folders a sweep takes."""

import os
import time

import boto3
import pytest

from headsmith.flows import uploads as module
from headsmith.flows.uploads import MAX_ATTEMPTS, Uploads
from headsmith.store.locations import Location

QUIET_S = 600


class Prefix:
    def __init__(self, place, monkeypatch):
        self.root, self.out = Location.parse(place) / "in", Location.parse(place) / "in/heads"
        self.later_s = 0
        clock = type("Clock", (), {"time": staticmethod(lambda: time.time() + self.later_s)})
        monkeypatch.setattr(module, "time", clock)

    def add(self, *names):
        for name in names:
            (self.root / name).write(name.encode())

    def sweep(self, later_s=QUIET_S + 5, finish=True):
        self.later_s, self.uploads, taken = later_s, Uploads(self.root, self.out, QUIET_S), []
        for upload in self.uploads.due():
            self.uploads.begin(upload)
            if finish:
                self.uploads.finish(upload)
            taken.append(upload.name)
        return sorted(taken)


@pytest.fixture
def prefix(tmp_path, monkeypatch):
    return Prefix(tmp_path, monkeypatch)


def test_a_folder_is_taken_once_it_is_quiet_and_again_only_if_it_changes(place, monkeypatch):
    prefix = Prefix(place, monkeypatch)
    assert prefix.sweep() == []
    prefix.add("ann/1.jpg", "bo/trip/1.jpg", "loose.jpg", ".hidden/1.jpg")
    assert prefix.sweep(later_s=0) == []
    assert sorted(prefix.uploads.arriving) == ["ann", "bo"]
    assert prefix.sweep() == ["ann", "bo"]
    assert prefix.sweep() == []
    prefix.add("bo/2.jpg")
    assert prefix.sweep() == ["bo"]


def test_a_copy_that_keeps_old_dates_is_still_arriving(prefix):
    prefix.add("ann/1.jpg")
    os.utime((prefix.root / "ann/1.jpg").path, (1e9, 1e9))
    assert prefix.sweep(later_s=0) == []


def test_an_unfinished_file_holds_its_folder_back_until_it_is_abandoned(prefix):
    prefix.add("ann/1.jpg", "ann/2.jpg.part")
    assert prefix.sweep() == []
    assert prefix.sweep(later_s=2 * 86400) == ["ann"]


def test_an_upload_in_parts_holds_its_folder_back(bucket, s3_server, monkeypatch):
    prefix, client = Prefix(bucket, monkeypatch), boto3.client("s3", endpoint_url=s3_server)
    prefix.add("ann/1.jpg", "bo/1.jpg")
    client.create_multipart_upload(Bucket=bucket.removeprefix("s3://"), Key="in/ann/2.jpg")
    monkeypatch.setattr(module, "ABANDONED_S", 1e10)  # moto dates every such upload in 2010
    assert prefix.sweep() == ["bo"]


def test_a_folder_that_grows_while_it_waits_its_turn_is_left(prefix):
    prefix.add("ann/1.jpg", "bo/1.jpg")
    due = Uploads(prefix.root, prefix.out, 0).due()
    first = next(due).name
    prefix.add("bo/2.jpg" if first == "ann" else "ann/2.jpg")
    assert list(due) == []


def test_a_folder_that_never_finishes_is_given_up(prefix):
    prefix.add("ann/1.jpg")
    sweeps = [prefix.sweep(finish=False) for _ in range(MAX_ATTEMPTS + 1)]
    assert sweeps == [["ann"]] * MAX_ATTEMPTS + [[]]
    assert prefix.uploads.given_up == ["ann"]


def test_folders_with_like_names_get_outputs_of_their_own(prefix):
    prefix.add("a b/1.jpg", "a-b/1.jpg", "a+b/1.jpg")
    assert len({upload.out for upload in Uploads(prefix.root, prefix.out, 0).due()}) == 3
