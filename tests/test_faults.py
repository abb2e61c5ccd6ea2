"""Kills, a full disk and rival runs, with steps that take no time.

`benchmarks/faults.py` does the same to the real command.
"""

import errno
import multiprocessing
import os
import random
import signal
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from light_photos import Project, column, photo, replace_models

from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location, StorageError
from headsmith.tasks.locks import device_slot, one_run_at_a_time, slot

STEPS = 4 * 3
FORK = multiprocessing.get_context("fork")


@pytest.fixture
def project(tmp_path, monkeypatch):
    replace_models(monkeypatch)
    project = Project(tmp_path)
    project.add({f"{tag}.png": photo(tag) for tag in (1, 2, 3)})
    return project


def finishes_without_redoing(project):
    store = Store(project.store)
    assert list(store.verify()) == []
    kept = sum(artifact.recipe.kind != "viewer" for artifact in store)
    assert set(column(project.run(), "status").values()) == {"ok"}
    assert len(project.ran) == STEPS - kept
    assert project.read("heads/3/head.glb") == b"head.glb [3.0]"
    assert not list(Path(project.out).rglob("*.edited-*"))


def breaking_at(number, fault):
    """A `Path.write_bytes` that gets half way through its so-manieth file."""
    write, count = Path.write_bytes, iter(range(10**6))

    def write_bytes(path, data):
        if next(count) >= number:
            write(path, data[: len(data) // 2])
            fault()
        return write(path, data)

    return write_bytes


@pytest.mark.parametrize("number", random.Random(0).sample(range(50), 8))
def test_a_run_that_is_killed_in_a_write_loses_nothing_finished(project, number):
    def doomed():
        Path.write_bytes = breaking_at(number, lambda: os.kill(os.getpid(), signal.SIGKILL))
        project.run()

    (process := FORK.Process(target=doomed)).start()
    process.join()
    assert process.exitcode == -signal.SIGKILL
    finishes_without_redoing(project)


@pytest.mark.parametrize("number", [3, 12, 30])
def test_a_full_disk_ends_the_run_with_its_cause(project, monkeypatch, number):
    def full():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", breaking_at(number, full))
        with pytest.raises(StorageError, match=r"Cannot write .*No space left on device"):
            project.run()
    assert not list(Path(project.store).parent.rglob(".partial-*"))
    finishes_without_redoing(project)


def test_two_runs_at_once_share_a_store(project):
    rival = Project(Path(project.store).parent)
    rival.out += "-rival"
    processes = [FORK.Process(target=own.run) for own in (project, rival)]
    for action in ("start", "join"):
        for process in processes:
            getattr(process, action)()
    assert [process.exitcode for process in processes] == [0, 0]
    finishes_without_redoing(project)
    assert project.ran == []


def most_at_once(enter, threads=5):
    inside, counts = [], []

    def work():
        with enter():
            inside.append(1)
            time.sleep(0.2)
            counts.append(len(inside))
            inside.pop()

    workers = [threading.Thread(target=work) for _ in range(threads)]
    for action in ("start", "join"):
        for worker in workers:
            getattr(worker, action)()
    assert len(counts) == threads
    return max(counts)


def test_runs_into_one_output_take_turns(tmp_path):
    assert most_at_once(lambda: one_run_at_a_time(tmp_path), threads=3) == 1


def test_no_more_tasks_than_the_limit_are_on_a_gpu(monkeypatch, tmp_path):
    """torch is told of a GPU, which nothing then uses."""
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    properties = SimpleNamespace(uuid=str(tmp_path))
    monkeypatch.setattr("torch.cuda.get_device_properties", lambda _: properties)
    assert most_at_once(lambda: device_slot(Settings(limits={"tasks_per_gpu": 2}))) == 2
    assert most_at_once(lambda: device_slot(Settings(device="cpu"))) > 2


def test_a_slot_holds_between_processes_and_is_freed_by_a_kill(tmp_path):
    name, taken, waited = str(Location.parse(tmp_path)), FORK.Event(), []

    def hold():
        with slot(name, 1):
            taken.set()
            time.sleep(60)

    (holder := FORK.Process(target=hold)).start()
    assert taken.wait(30)
    with slot(name, 1, on_wait=lambda: (waited.append(True), holder.kill())):
        holder.join()
    assert waited
