"""A CT's skin, cranium and mandible."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import safetensors.numpy

from headsmith.formats.volumes.grid import Volume
from headsmith.geometry.similarity import Similarity
from headsmith.models.ct.bones import BONE_HU, find_bones
from headsmith.models.ct.frame import find_frame
from headsmith.models.ct.head_volume import Bounds, HeadVolume
from headsmith.models.ct.masks import Mask
from headsmith.models.ct.skin import SKIN_HU, body_mask
from headsmith.models.ct.surfaces import Shell, shell_of
from headsmith.schemas.ct import ExtractionSummary, PartSummary

HEAD_BOUNDS: Bounds = ((-115, 115), (-135, 185), (-130, 160))
"""On the mean head. The skin ends there, at the foot of the neck."""
THICK_MM = 2.6
_LEAST_CUT_MM2 = 60


@dataclass(frozen=True, eq=False)
class Extraction:
    """Closed meshes in the volume's frame (LPS), in millimetres."""

    summary: ExtractionSummary
    parts: dict[str, Shell]
    """`skin`, `cranium` and, unless the volume ends above it, `mandible`."""

    @property
    def frame(self) -> Similarity:
        """From the volume's frame to the built-in mean head's."""
        return Similarity.of_matrix(np.array(self.summary.to_mean_head))

    def to_bytes(self) -> bytes:
        """The meshes as a safetensors file. The summary is stored beside it, as JSON."""
        arrays = {}
        for name, shell in self.parts.items():
            arrays[f"{name}/vertices"] = np.ascontiguousarray(shell.vertices, np.float32)
            arrays[f"{name}/triangles"] = np.ascontiguousarray(shell.triangles, np.int32)
            arrays[f"{name}/on_lid"] = np.asarray(shell.on_lid)
        return safetensors.numpy.save(arrays)

    @classmethod
    def from_bytes(cls, summary: ExtractionSummary, data: bytes) -> Self:
        arrays = safetensors.numpy.load(data)
        parts = {
            name: Shell(
                arrays[f"{name}/vertices"].astype(float),
                arrays[f"{name}/triangles"].astype(int),
                arrays[f"{name}/on_lid"],
            )
            for name in summary.parts
        }
        return cls(summary, parts)


def extract_skull(volume: Volume) -> Extraction:
    """What shows no head raises `InputError`."""
    frame, has_face = find_frame(volume)
    head = HeadVolume.around(volume, frame, HEAD_BOUNDS)
    body, flesh = _body(head)
    cranium, mandible = find_bones(head, body)
    masks = {"skin": body, "cranium": cranium} | (
        {} if mandible is None else {"mandible": mandible}
    )
    parts = {"skin": shell_of(head.volume, body, SKIN_HU, flesh)}
    parts |= {name: shell_of(head.volume, masks[name], BONE_HU) for name in [*masks][1:]}
    described = {
        name: PartSummary(
            vertices=len(parts[name].vertices),
            volume_ml=round(mask.sum() / 1000, 1),
            is_cut_off=name != "skin"
            and np.count_nonzero(np.asarray(parts[name].on_lid)) > _LEAST_CUT_MM2,
        )
        for name, mask in masks.items()
    }
    summary = ExtractionSummary(
        spacing_mm=sorted(round(step, 3) for step in volume.source_spacing_mm),
        to_mean_head=frame.matrix.tolist(),
        parts=described,
        warnings=_warnings(volume, described, has_face),
    )
    return Extraction(summary, parts)


def _body(head: HeadVolume) -> tuple[Mask, np.ndarray]:
    x, y, z = head.xyz
    ears = (np.abs(x) > 62) & ((y - 20) ** 2 / 48**2 + (z + 5) ** 2 / 34**2 < 1)
    nose_and_lips = (np.abs(x) < 28) & (y > -45) & (y < 45) & (z > 95) & (z < 142)
    allowed = np.ones(x.shape, bool)
    for values, (low, high) in zip(head.xyz, HEAD_BOUNDS, strict=True):
        allowed &= (values > low) & (values < high)
    return body_mask(head.values, ears | nose_and_lips, (z > 10) & (np.abs(x) < 62), allowed)


def _warnings(volume: Volume, parts: dict[str, PartSummary], has_face: bool) -> list[str]:
    warnings = [
        f"the {name} is cut off where the volume ends"
        for name, part in parts.items()
        if part.is_cut_off
    ]
    if "mandible" not in parts:
        warnings.append("there is no mandible: its body is not in the volume")
    if not has_face:
        warnings.append("no face was seen on the skin, so the head was placed by the header's axes")
    if (step := max(volume.source_spacing_mm)) > THICK_MM:
        warnings.append(
            f"the slices are {step:.3g} mm apart, so thin bone has holes, "
            "and the cuts at the teeth and the condyles are rough"
        )
    return warnings
