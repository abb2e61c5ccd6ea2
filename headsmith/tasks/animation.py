"""From a head and a clip to the files of `headsmith animate`."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from headsmith.errors import UsageError
from headsmith.formats.images import png_bytes
from headsmith.formats.photos import Photo
from headsmith.formats.weights.clip import Clip
from headsmith.schemas.detection import Face
from headsmith.schemas.head import HeadFit
from headsmith.schemas.settings import Settings
from headsmith.schemas.tension import TensionSettings
from headsmith.store.locations import Location
from headsmith.tasks.one_photo import photo_with_faces
from headsmith.tasks.output import TOP, OutputFile, OutputFolder
from headsmith.tasks.steps import resolve_device

if TYPE_CHECKING:
    from torch import Tensor

    from headsmith.models.head.model import HeadModel
    from headsmith.models.tension.head import Pose, RiggedHead

RECORD = "animation.json"
TOP_FILES = (
    *("animation.glb", "preview.gif", "posed.glb", "posed.obj", "head.mtl", "displacement.exr"),
    *(f"{name}.png" for name in ("albedo", "eyes", "normal", "tension")),
)
NO_WRINKLE_MAPS = (
    "This head has no wrinkle maps, so it keeps its neutral maps. They come from "
    "`photos --by-person` with neutral and expressive photos of a person, or from `dataset`. "
    "`photos --folds deca` predicts moving folds from one photo."
)
DECA_FOLDS = (
    "The folds are DECA's prediction from this head's detail code and the expression, and are not "
    "measured in that expression."
)


def check_folders(head: Location, out: Location) -> None:
    """Refuse at once what is no head, and an output folder with files that would be replaced."""
    if not any((head / name).info() for name in ("head.json", "rig.safetensors")):
        raise UsageError(
            f"{head} is not a head's folder. Give one like DIR/heads/NAME from `photos`, "
            "or a person's folder from `dataset`."
        )
    OutputFolder(out, out, "animate").check([RECORD, *TOP_FILES, "frames"])


def photo_clip(model: "HeadModel", photo: Location, settings: Settings) -> Clip:
    """The expression of a photo's largest face. Its identity is fitted too, and set aside."""
    picture, faces = photo_with_faces(photo, settings)
    fit = _fitted(model, picture, faces[0], settings)
    notes = [f"The photo's fit is poor: {flag.reason}" for flag in fit.quality.flags]
    if len(faces) > 1:
        notes.append(f"The photo has {len(faces)} faces, and the largest gave the expression.")
    weights = model.expression_weights(fit.views[0].expression).numpy().clip(0, 1)
    return Clip(np.zeros(1), weights[None].astype(float), tuple(notes))


def write_animation(
    head: "RiggedHead",
    clip: Clip,
    out: Location,
    settings: TensionSettings,
    frame_count: int,
    frame_px: int,
) -> dict[str, Any]:
    """Write the folder, and return the content of its `animation.json`."""
    from headsmith.formats.gltf_animation import animated_glb
    from headsmith.reports.animation import preview_gif

    names, played = head.rig.model.expression_names, clip.played()
    strongest = _strongest(head.rig.model, clip)
    count = min(frame_count, len(clip.times_s)) if len(clip.times_s) > 1 else 0
    chosen = np.linspace(0, len(clip.times_s) - 1, count).round().astype(int).tolist()
    folders = {frame: f"frames/{frame:05}" for frame in chosen}
    record = {
        "format_version": 1,
        "frame_count": len(clip.times_s),
        "duration_s": round(float(played.times_s[-1]), 4),
        "wrinkle_maps": head.wrinkles.record.source if head.wrinkles else None,
        "detail": "deca" if head.detail else None,
        "tension": settings.model_dump(),
        "posed": _frame_record(clip, strongest, names),
        "frames": [_frame_record(clip, n, names) | {"folder": at} for n, at in folders.items()],
        "notes": [*clip.notes, *_notes(head)],
    }
    pose = head.pose(clip.weights[strongest], settings)
    files = {RECORD: (json.dumps(record, indent=1) + "\n").encode(), **_pose_files(head, pose)}
    files["posed.glb"] = _glb(head, pose.vertices, files)
    neutral = _pngs(albedo=head.albedo, normal=head.normal) if head.has_moving_maps else files
    files["animation.glb"] = animated_glb(
        _glb(head, head.rig.rest, neutral), played.times_s, played.weights
    )
    files["preview.gif"] = preview_gif(head, played, settings)

    output = OutputFolder(out, out, "animate")
    _publish(output, TOP, files)
    small = head.reduced(frame_px) if folders else head
    for frame, folder in folders.items():
        _publish(output, folder, _pose_files(small, small.pose(clip.weights[frame], settings)))
    output.remove_stale(folders.values())
    (out / "frames").remove_if_empty()
    return record


def _fitted(model: "HeadModel", photo: Photo, face: Face, settings: Settings) -> HeadFit:
    from headsmith.models.choice import chosen_model
    from headsmith.models.deca.fits import fit_from_codes
    from headsmith.models.deca.weights import load_deca
    from headsmith.models.fit.head import fit_head

    device = resolve_device(settings.device)
    if settings.method == "fit":
        return fit_head(model, [photo], [face], settings.fit, device)
    deca = load_deca(chosen_model(settings, "deca").files, model, device)
    return fit_from_codes(model, deca.encode([photo], [face]), [photo], [face])


def _strongest(model: "HeadModel", clip: Clip) -> int:
    """The frame that moves the face most."""
    basis = model.expression_basis[:, model.regions["face"] > 0.5].flatten(1).numpy()
    return int(((clip.weights @ (basis @ basis.T)) * clip.weights).sum(1).argmax())


def _frame_record(clip: Clip, frame: int, names: Sequence[str]) -> dict[str, Any]:
    weights = zip(names, clip.weights[frame].round(4).tolist(), strict=True)
    return {
        "frame": frame,
        "time_s": round(float(clip.times_s[frame]), 4),
        "expression": {name: weight for name, weight in weights if weight},
    }


def _notes(head: "RiggedHead") -> list[str]:
    if head.wrinkles is None:
        return [DECA_FOLDS if head.detail else NO_WRINKLE_MAPS]
    record = head.wrinkles.record
    if record.source == "grafted":
        return [f"The wrinkles are grafted from {record.donor}, and not measured on this person."]
    return record.notes


def _pose_files(head: "RiggedHead", pose: "Pose") -> dict[str, bytes]:
    from headsmith.formats.exr import exr_bytes
    from headsmith.models.head.export import head_objs
    from headsmith.reports.animation import tension_picture

    model = head.rig.model
    tension = tension_picture(model, pose.tension)
    files = _pngs(albedo=pose.albedo, normal=pose.normal, eyes=head.eyes, tension=tension)
    if pose.displacement_mm is not None:
        files["displacement.exr"] = exr_bytes(pose.displacement_mm)
    return files | head_objs(model, {"posed.obj": pose.vertices}, pose.normal is not None)


def _glb(head: "RiggedHead", vertices: "Tensor", files: dict[str, bytes]) -> bytes:
    """The rig in this shape, with the skin's maps that are among `files`."""
    from headsmith.models.head.export import head_glb

    rig, files = head.rig, files | _pngs(eyes=head.eyes, mouth=head.mouth)
    maps = {name.removesuffix(".png"): data for name, data in files.items()}
    return head_glb(rig.model, vertices, rig.model.joints(rig.identity), maps)


def _pngs(**images: np.ndarray | None) -> dict[str, bytes]:
    return {f"{name}.png": png_bytes(each) for name, each in images.items() if each is not None}


def _publish(output: OutputFolder, folder: str, files: dict[str, bytes]) -> None:
    output.publish(
        folder, output.command, {name: OutputFile.of(data) for name, data in files.items()}
    )
