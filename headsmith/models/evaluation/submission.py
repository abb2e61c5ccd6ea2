"""Heads in the layout that the NoW benchmark takes."""

import io
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np

from headsmith.errors import InputError, UsageError
from headsmith.formats.obj import encode_bare
from headsmith.models.evaluation import meshes
from headsmith.store.locations import Location

DEPTH = 3
"""NoW names a picture by SUBJECT/CHALLENGE/IMAGE."""


@dataclass
class Submission:
    written: list[str] = field(default_factory=list)
    """Relative to the output, without a suffix."""
    set_aside: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def write_submission(heads: Location, out: Location) -> Submission:
    """For each photo, the neutral mesh as `.obj` and its seven landmarks as `.npy`, in mm."""
    listed, set_aside = meshes.list_predictions(heads)
    listed = [each for each in listed if each.photos]
    if not listed and not set_aside:
        raise UsageError(f"{heads} holds no head: give the output of `headsmith photos`.")
    done = Submission(set_aside=set_aside)
    for head in listed:
        try:
            mesh = meshes.load(head).mesh
        except InputError as error:
            done.set_aside[head.file.name] = str(error)
            continue
        landmarks = io.BytesIO()
        np.save(landmarks, mesh.landmarks)
        for photo in head.photos:
            parts = [part for part in photo.split("/") if part.strip(".")][-DEPTH:]
            name = str(PurePosixPath(*parts or ["head"]).with_suffix(""))
            if name in done.written:
                done.set_aside[photo] = f"another photo has given {name}.obj"
                continue
            (out / f"{name}.obj").write(encode_bare(mesh.vertices, mesh.triangles))
            (out / f"{name}.npy").write(landmarks.getvalue())
            done.written.append(name)
    if any(name.count("/") < DEPTH - 1 for name in done.written):
        done.notes.append("NoW's code finds only photos that lie in SUBJECT/CHALLENGE/ folders.")
    if any(len(head.photos) > 1 for head in listed):
        done.notes.append("Some heads come from several photos; NoW's ranking is for one.")
    return done
