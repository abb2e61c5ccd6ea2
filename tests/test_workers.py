import os
import signal

from prefect import task
from prefect.settings import PREFECT_API_URL, temporary_settings

from headsmith.flows.workers import Workers


@task
def process_id_unless_fatal(item):
    if item == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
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
    assert process_ids["fatal"] is None
    assert process_ids["third"] == process_ids["fourth"]
    assert len({os.getpid(), None, process_ids["first"], process_ids["third"]}) == 4
