"""From heads to the files of `skull infer`, `fuse`, `edit`, `lipo` and `simulate`."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from headsmith.errors import InputError, UsageError
from headsmith.formats.images import png_bytes
from headsmith.geometry.similarity import Similarity
from headsmith.models.head.model import HeadModel
from headsmith.models.skull import heads, lipo
from headsmith.models.skull.collision import outside_mm
from headsmith.models.skull.default import skull_of
from headsmith.models.skull.export import head_folder, motion_glbs
from headsmith.models.skull.heads import SkulledHead
from headsmith.models.skull.motion import FPS, simulate
from headsmith.models.tension.resampling import as_levels, painted
from headsmith.reports.skull import MARKED, SKIN, Panel, marked, picture, textures_of
from headsmith.reports.skull_motion import motion_pictures
from headsmith.schemas.skull import ESTIMATE, PREVIEW_FILE, RECORD_FILE, TissueSettings
from headsmith.tasks.skull_sources import Source

RANDOM_LIMIT = 2.5
MAP_PX = 1024


@dataclass(frozen=True)
class Result:
    """What a command writes."""

    record: dict[str, Any]
    files: dict[str, bytes]

    @classmethod
    def of(
        cls,
        model: HeadModel,
        head: SkulledHead,
        sources: Sequence[Source],
        files: dict[str, bytes],
        to_input: Similarity | None = None,
        notes: Sequence[str] = (),
        **own: Any,
    ) -> "Result":
        record = {
            "format_version": 1,
            "label": ESTIMATE,
            "model": model.name,
            "skull": skull_of(model).origin,
            "to_input": None if to_input is None else to_input.matrix.tolist(),
            **described(model, head),
            **own,
            "notes": list(dict.fromkeys([*(n for each in sources for n in each.notes), *notes])),
        }
        return cls(record, files | {RECORD_FILE: (json.dumps(record, indent=1) + "\n").encode()})


def described(model: HeadModel, head: SkulledHead) -> dict[str, Any]:
    skull, bones = skull_of(model), head.anatomy.bones
    places = bones[list(skull.landmarks.values())].double().numpy().round(2).tolist()
    traits = head.traits.double().numpy().round(3).tolist()
    return {
        "measures_mm": heads.measures_mm(skull, bones),
        "traits": dict(zip(skull.trait_names, traits, strict=True)),
        "thinnest_tissue_mm": round(-float(outside_mm(model, head.anatomy).max()), 2),
        "landmarks": dict(zip(skull.landmarks, places, strict=True)),
    }


def infer(source: Source) -> Result:
    head = source.with_skull()
    lengths = heads.measures_mm(skull_of(source.model), head.anatomy.bones)
    shown = [name for name in ("mandible_width", "ramus_height") if lengths[name]]
    title = ", ".join(f"{name.replace('_', ' ')} {lengths[name]:.0f} mm" for name in shown)
    return _head_result([source], head, [Panel(title.capitalize(), head.anatomy)])


def fuse(upper: Source, lower: Source) -> Result:
    model, lower = upper.model, lower.under(upper.model)
    first, second, jaw = upper.with_skull(), lower.with_skull(), skull_of(model).is_mandible
    fused = heads.fuse(model, first, second)
    panels = [
        Panel("The upper skull's head", first.anatomy, marked(~jaw)),
        Panel(
            "The mandible's head",
            second.anatomy,
            marked(0 * jaw, jaw),
            textures=textures_of(lower.maps()),
        ),
        Panel("Fused", fused.anatomy, marked(~jaw, jaw)),
    ]
    distances = {
        f"{part}_from_{name}": heads.part_distance_mm(fused.anatomy.bones, own.anatomy.bones, mask)
        for part, mask in [("cranium", ~jaw), ("mandible", jaw)]
        for name, own in [("upper", first), ("lower", second)]
    }
    return _head_result([upper, lower], fused, panels, distances_mm=distances)


def edit(source: Source, sliders: Mapping[str, float], seed: int | None) -> Result:
    """With a seed, the traits that are not named are random."""
    model, skull = source.model, skull_of(source.model)
    if not skull.trait_names:
        raise UsageError(f"The skull of the model {model.name} has no traits.")
    if seed is not None:
        draws = np.random.default_rng(seed).standard_normal(len(skull.trait_names))
        draws = draws.clip(-RANDOM_LIMIT, RANDOM_LIMIT).round(2)
        sliders = dict(zip(skull.trait_names, draws.tolist(), strict=True)) | dict(sliders)
    try:
        change = skull.trait_weights(dict(sliders))
    except ValueError as error:
        raise UsageError(f"--traits: {error}.") from error
    before = source.with_skull()
    after = heads.edit_traits(model, before, change)
    travel = (after.anatomy.bones - before.anatomy.bones).norm(dim=1)
    panels = [
        Panel("Before", before.anatomy),
        Panel(
            f"After: bone moved up to {travel.max():.1f} mm",
            after.anatomy,
            marked(travel / travel.max().clamp(min=1)),
        ),
    ]
    was = heads.measures_mm(skull, before.anatomy.bones)
    return _head_result([source], after, panels, change=dict(sliders), measures_before_mm=was)


def change_lipo(sources: Sequence[Source], amount_mm: float, notes: Sequence[str] = ()) -> Result:
    """Of several sources, the one that was fitted best gives the skull, as in the paper."""
    base = min(sources, key=lambda source: source.misfit)
    model, head, notes = base.model, base.with_skull(), list(notes)
    others = [own.under(model) for own in sources if own is not base]
    if others:
        try:
            found = lipo.personal_lipo(
                model, head.anatomy, [own.skin.double().numpy() for own in others]
            )
        except ValueError as error:
            raise InputError(f"No personal lipo map can be made: {error}.") from error
        if np.ptp([0, *found.seen_mm]) < lipo.NOISE_MM:
            notes.append("The faces hardly differ, so the personal map is mostly the fits' noise.")
    else:
        found = lipo.usual_lipo(model, head.anatomy)
    leaner, fuller = (
        lipo.with_lipo(model, head.anatomy, found, k * abs(amount_mm)) for k in (-1, 1)
    )
    tint = torch.lerp(
        torch.tensor(SKIN), torch.tensor(MARKED[0]), torch.tensor(found.weights).float()[:, None]
    )
    panels = [
        Panel(f"Leaner: -{abs(amount_mm):g} mm", leaner),
        Panel(
            f"As it is, with {'its own' if others else 'the usual'} lipo map",
            head.anatomy,
            skin_colours=tint,
        ),
        Panel(f"Fuller: +{abs(amount_mm):g} mm", fuller),
    ]
    result = _head_result(
        [base, *others],
        dataclasses.replace(head, anatomy=leaner if amount_mm < 0 else fuller),
        panels,
        notes=notes,
        amount_mm=amount_mm,
        lipo_map="personal" if others else "usual",
        base=sources.index(base),
        seen_mm=np.insert(np.round(found.seen_mm, 2), sources.index(base), 0).tolist(),
    )
    result.files["lipo_map.png"] = png_bytes(as_levels(painted(model, 255 * found.weights, MAP_PX)))
    return result


def simulate_tissue(source: Source, settings: TissueSettings, device: str) -> Result:
    model, head = source.model, source.with_skull()
    motion = simulate(model, head.anatomy, settings, device)
    files = motion_glbs(model, head, source.maps(), motion) | motion_pictures(model, head, motion)
    timing = {"fps": FPS, "duration_s": round(float(motion.times_s[-1]), 3)}
    simulation = timing | motion.measures
    return Result.of(
        model, head, [source], files, simulation=simulation, tissue=settings.model_dump()
    )


def _head_result(
    sources: Sequence[Source], head: SkulledHead, panels: Sequence[Panel], **own: Any
) -> Result:
    """In the first source's textures and frame."""
    model, to_input = sources[0].model, sources[0].to_input
    files = head_folder(model, head, sources[0].maps(), to_input)
    own_textures = textures_of(files)
    panels = [
        each
        if each.textures or each.skin_colours is not None
        else dataclasses.replace(each, textures=own_textures)
        for each in panels
    ]
    return Result.of(
        model, head, sources, files | {PREVIEW_FILE: picture(model, panels)}, to_input, **own
    )
