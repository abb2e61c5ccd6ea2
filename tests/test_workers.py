import os
import signal
import time
from contextvars import ContextVar

import psutil
from prefect import flow, runtime, task
from prefect.settings import PREFECT_API_URL, temporary_settings

from headsmith.flows.pool import WORKER_DIED, Call
from headsmith.flows.workers import Workers


@task
def process_id_unless_fatal(item):
    if item == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(600 if item == "endless" else 0)
    return os.getpid()


def test_a_worker_that_dies_costs_one_item_and_items_are_taken_as_needed(prefect_url):
    taken = []

    def items():
        for item in ("first", "fatal", "third", "fourth"):
            taken.append(item)
            yield item

    process_ids = {}
    with temporary_settings({PREFECT_API_URL: prefect_url}), Workers(1) as workers:
        for item, process_id in workers.map(process_id_unless_fatal, items()):
            process_ids[item] = process_id
            assert len(taken) <= len(process_ids) + 1
    assert (process_ids["fatal"], workers.loss) == (None, WORKER_DIED)
    assert process_ids["third"] == process_ids["fourth"]
    assert len({os.getpid(), None, process_ids["first"], process_ids["third"]}) == 4


def test_a_worker_that_hangs_is_stopped_and_one_that_dies_while_idle_costs_nothing(prefect_url):
    with temporary_settings({PREFECT_API_URL: prefect_url}), Workers(1) as workers:
        [(_, first)] = workers.map(process_id_unless_fatal, ["first"])
        os.kill(first, signal.SIGKILL)
        while psutil.pid_exists(first) and psutil.Process(first).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)
        time.sleep(0.5)  # for its other threads
        [(_, second)] = workers.map(process_id_unless_fatal, ["second"])
        assert second not in (None, first)
        [(_, result)] = workers.run([Call(process_id_unless_fatal, "endless", minutes=0.01)])
        assert (result, psutil.pid_exists(second)) == (None, False)
        assert "time limit of 0.01 min" in workers.loss


@task
def flow_run_id(item):
    return runtime.flow_run.id


lent = ContextVar("workers")


@flow
def ask():
    return runtime.flow_run.id, {own for _, own in lent_workers().map(flow_run_id, [1, 2])}


def lent_workers():
    return lent.get()


def test_a_worker_reports_to_the_flow_run_that_gave_it_the_task(prefect_url):
    with temporary_settings({PREFECT_API_URL: prefect_url}), Workers(1) as workers:
        lent.set(workers)
        (first, first_seen), (second, second_seen) = ask(), ask()
    assert (first_seen, second_seen) == ({first}, {second})
    assert first != second
