"""DECA's codes for many photos at once, ahead of the jobs that need them."""

import logging
from collections.abc import Iterator, Sequence

from headsmith.flows.photo_jobs import Job, PhotoWalker
from headsmith.formats.downloads import keeping_downloads
from headsmith.models.choice import ModelRef
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.tasks.deca_photos import EncodeFace, encode_together
from headsmith.tasks.steps import Latest

logger = logging.getLogger(__name__)

PHOTOS_PER_BATCH = 16
"""More would hold back the first heads, since each photo's face must be found first."""


def waves(jobs: Sequence[Job], workers: int) -> Iterator[list[list[Job]]]:
    """The jobs in order, as batches of which there is at most one for each worker at a time."""
    wave: list[Job] = []
    for number, job in enumerate(jobs, 1):
        wave.append(job)
        photos = sum(len(own.photos) for own in wave)
        if number == len(jobs) or (photos >= workers * PHOTOS_PER_BATCH and len(wave) >= workers):
            count = min(workers, len(wave))
            yield [
                wave[n * len(wave) // count : (n + 1) * len(wave) // count] for n in range(count)
            ]
            wave = []


def encode_ahead(
    jobs: Sequence[Job],
    settings: Settings,
    store: Store,
    head: ModelRef,
    deca: ModelRef,
    device: str,
) -> set[str]:
    """Store these jobs' faces, and their codes from one batch. Returns the inputs worked on."""
    walk = PhotoWalker(settings, store, lambda step: step.run(store, device), head=head, deca=deca)
    views = (view for job in jobs for views in walk.subjects(job) for view in views)
    steps = (EncodeFace(view, deca, head=head) for view in views)
    try:
        with keeping_downloads():
            encode_together((step for step in steps if not walk.stored(step)), store, device)
    except Exception:
        # Each job then encodes its own photos, and the one at fault reports it.
        logger.info("A batch of photos could not be encoded", exc_info=True)
    finally:
        Latest.clear_all()
    return walk.outcome.computed
