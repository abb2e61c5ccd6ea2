"""`--dask`, on a real cluster of two workers on loopback, and the GPU stages' way through it."""

import os
import signal
import socket
import time

import dask
import pytest
from distributed import Client, LocalCluster, get_worker
from light_photos import Project, photo, replace_models
from prefect import task
from prefect.settings import PREFECT_API_URL, temporary_settings

from headsmith.errors import HeadsmithError, UsageError
from headsmith.flows import cluster as module
from headsmith.flows import photos
from headsmith.flows.cluster import WORKER_LOST, Cluster
from headsmith.flows.pool import Call, Pool
from headsmith.schemas.settings import Settings
from headsmith.tasks.skin import RecoverPatches


@task
def address_unless_fatal(item):
    if item == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(600 if item == "endless" else 0)
    return get_worker().address


@pytest.fixture(scope="module")
def client(prefect_url):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        # LocalCluster would give up a worker that takes over 15 s to start again.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
        temporary_settings({PREFECT_API_URL: prefect_url}),
    ):
        yield client


def test_gpu_calls_go_to_the_worker_with_the_resource_and_a_fatal_input_costs_only_itself(
    client, tmp_path
):
    settings = Settings(dask=client.scheduler.address, store=str(tmp_path))
    with pytest.raises(UsageError, match="--resources GPU=1"):
        Cluster(settings.model_copy(update={"device": "cuda"}))
    with_gpu, other = client.nthreads()

    async def declare_a_gpu(dask_worker):
        await dask_worker.set_resources(GPU=1)

    client.run(declare_a_gpu, workers=[with_gpu])
    with Cluster(settings) as pool:
        calls = (Call(address_unless_fatal, n, on_gpu=n % 2 == 1) for n in range(8))
        places = {call.item: address for call, address in pool.run(calls)}
        assert {places[number] for number in (1, 3, 5, 7)} == {with_gpu}
        assert places[0] == other

        results = dict(pool.map(address_unless_fatal, ["fatal", "a", "b", "c"]))
        assert [item for item, address in results.items() if address is None] == ["fatal"]
        assert (len(results), pool.loss) == (4, WORKER_LOST)

        [(_, result)] = pool.run([Call(address_unless_fatal, "endless", minutes=0.02)])
        assert (result, "time limit" in pool.loss) == (None, True)
    assert list(tmp_path.iterdir()) == []


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(module, "CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(HeadsmithError, match=f"{address} does not answer"):
            Cluster(Settings(dask=address))


class TwoKinds(Pool):
    """A CPU worker and a GPU worker, which are both this process."""

    has_gpu_workers = True

    def __init__(self):
        super().__init__(None)
        self.ran = []

    def __exit__(self, *_):
        pass

    def _places(self):
        return ["cpu", "gpu"]

    def _suits(self, place, call):
        return call.on_gpu == (place == "gpu")

    def _start(self, place, call):
        self.ran.append((place, type(call.item).__name__))

    def _wait(self):
        call = self._running.pop(next(iter(self._running)))
        return call, call.task.fn(**call.parameters)


@pytest.mark.parametrize("broken", [False, True])
def test_a_job_hands_its_recoveries_to_the_gpu_workers_and_goes_on(tmp_path, monkeypatch, broken):
    replace_models(monkeypatch)
    monkeypatch.setattr(photos, "run_in_slot", lambda step, store, _: step.run(store, "cpu"))
    if broken:
        monkeypatch.setattr(RecoverPatches, "make", lambda *_: 1 / 0)
    project, pool = Project(tmp_path), TwoKinds()
    project.add({"a.png": photo(1), "cat.png": photo(2, faces=0)})
    batch = project.plan(detail="pores", device="cpu", patches={"count": 5, "batch_size": 2})
    models = {"settings": batch.settings, "head": batch.head, "deca": None}
    for job, outcome in photos._outcomes(batch, pool, batch.pending, models):
        batch.finish_job(job, outcome)
    head, cat = batch.finish().results
    assert pool.ran.count(("gpu", "RecoverPatches")) == 3
    assert (cat.status, head.cached) == ("no_face", False)
    if broken:
        assert (head.status, head.reason) == ("failed", "ZeroDivisionError: division by zero")
    else:
        assert project.read("heads/a/normal.png").split() == [
            b"patch_%03d.png" % n for n in range(5)
        ]
