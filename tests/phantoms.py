"""A CT of the built-in head with known bones, and its files.

Its teeth are in occlusion, its condyles touch the skull's base, and its atlas touches the occiput.
It lies on a head rest, with a tube on its cheek.
"""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial import KDTree

from headsmith.geometry.proximity import MeshIndex
from headsmith.models.ct.frame import LPS_TO_HEAD
from headsmith.models.skull.collision import as_arrays, envelope_of
from headsmith.models.skull.default import with_skull

LOW, SHAPE = np.array([-96.0, -112, -112]), (192, 280, 252)
"""The grid of millimetres in the model's frame."""
SHIFT = np.array([12.0, -140.0, -480.0])
PATIENT = {"0010|0010": "Phantom^Secret", "0010|0020": "ID-4711-X", "0010|0030": "19010203"}


def in_lps(points):
    return points @ LPS_TO_HEAD + SHIFT


@dataclass(frozen=True)
class Phantom:
    values: np.ndarray
    """By the model's x, y and z."""
    truth: dict
    """Each part's vertices in LPS, and triangles."""
    spine: np.ndarray
    """Points in the atlas, in LPS."""

    def image(self, step_mm=(1, 1, 1)):
        """Axial slices. `step_mm` is along a row, down a column and between slices."""
        values = self.values.transpose(1, 2, 0)[:, ::-1]
        origin = in_lps(LOW + np.array([0, 0, SHAPE[2] - 1]))
        image = sitk.GetImageFromArray(np.ascontiguousarray(values))
        image.SetOrigin(origin.tolist())
        return sitk.BinShrink(image, list(step_mm))


def voxels(vertices, triangles):
    """Inside a closed mesh, by counting crossings along z."""
    index, crossings = MeshIndex(vertices, triangles), np.zeros((*SHAPE[:2], SHAPE[2] + 1), np.int8)
    columns = np.indices(SHAPE[:2]).reshape(2, -1).T
    starts = np.c_[columns + np.array([0.013, 0.007]), np.full(len(columns), -50.0)] + LOW
    a, b, c = vertices[triangles].transpose(1, 0, 2)
    entering = -np.sign(np.cross(b - a, c - a)[:, 2]).astype(np.int8)
    while len(columns):
        hits = index.cast(starts, np.array([[0.0, 0, 1]]))
        met = hits.triangle >= 0
        columns, starts = columns[met], hits.points[met] + [0, 0, 1e-3]
        depths = np.ceil(starts[:, 2] - LOW[2]).astype(int).clip(0, SHAPE[2])
        crossings[(*columns.T, depths)] += entering[hits.triangle[met]]
    return crossings.cumsum(2, np.int8)[..., :-1] > 0


def make_phantom(model, identity=None, traits=None, fillings=False):
    model = with_skull(model)
    skull, envelope = model.skull, envelope_of(model)
    identity = model.identity_mean if identity is None else identity
    skin, bones = as_arrays(model.anatomy(identity, traits=traits))
    lower, triangles = skull.is_mandible.numpy(), skull.triangles.numpy()
    meshes = {
        "skin": (envelope.binding @ skin, envelope.triangles),
        "cranium": (bones, triangles[~lower[triangles[:, 0]]]),
        "mandible": (bones, triangles[lower[triangles[:, 0]]]),
    }
    body, cranium, mandible = (voxels(*mesh) for mesh in meshes.values())
    x, y, z = (own + low for own, low in zip(np.indices(SHAPE, sparse=True), LOW, strict=True))

    def near(points, radius):
        mask, ball = (
            np.zeros(SHAPE, bool),
            np.indices((2 * radius + 1,) * 3).reshape(3, -1).T - radius,
        )
        at = np.rint(points - LOW).astype(int)[:, None] + ball[(ball**2).sum(1) <= radius**2]
        mask[tuple(at.reshape(-1, 3).T)] = True
        return mask

    values = np.where(body, 30, -1000).astype(np.float32)
    values[(np.abs(x) < 70) & (z < skin[:, 2].min() + 1) & (z > skin[:, 2].min() - 9) & ~body] = 120
    cheek = skin[envelope.outer][np.abs(skin[envelope.outer] - [52, 0, 85]).sum(1).argmin()]
    values[((x - cheek[0] - 1) ** 2 + (z - cheek[2] - 1) ** 2 < 6) & ~body] = 500

    condyles = bones[[skull.landmarks[f"condyle_{side}"] for side in ("left", "right")]]
    base = bones[~lower & (np.hypot(bones[:, 0], bones[:, 2] - condyles[0, 2] + 18) < 18)]
    floor = base[:, 1].min()
    ring = np.abs(np.hypot(x, z - condyles[0, 2] + 18) - 17) < 6
    values[ring & (y < floor + 8) & (y > -100) & body] = 450  # joints and discs
    values[near(condyles, 7) & body] = 400
    values[ring & (y < floor - 1.5) & (y > -100) & ((floor - 1.5 - y) % 17 < 13) & body] = 800
    brain = (x / 58) ** 2 + ((y - 85) / 45) ** 2 + (z / 68) ** 2 < 1
    values[(cranium & ~(brain & ndimage.minimum_filter(cranium, 7))) | mandible] = 1000

    is_tooth = skull.regions["teeth"].numpy() > 0.9
    upper, under = bones[is_tooth & ~lower], bones[is_tooth & lower]
    gaps, twins = KDTree(upper).query(under)
    bite = ((under + upper[twins]) / 2)[gaps < np.percentile(gaps, 35)]
    values[near(bite, 3) & ~cranium & ~mandible] = 1500
    values[near(bite, 7) & (cranium | mandible)] = 2300
    values = ndimage.uniform_filter(values, 3) / 2 + values / 2
    if fillings:
        for place in bite[[bite[:, 0].argmin(), bite[:, 0].argmax()]] + [0, -2, 3]:
            across, along = x - place[0], z - place[2]
            rays = np.sin(14 * np.arctan2(across, along)) * 9000 / (6 + np.hypot(across, along))
            values += rays * (np.abs(y - place[1]) < 2.5) * np.where(body, 1, 0.2)
            values[near(place[None], 2)] = 8000
    values += np.random.default_rng(0).standard_normal(SHAPE, np.float32) * 15

    atlas = np.array([[side, floor - 8, condyles[0, 2] - 18] for side in (-17, 17)])
    truth = {name: (in_lps(vertices), own) for name, (vertices, own) in meshes.items()}
    return Phantom(values.clip(-1024, 3071).astype(np.int16), truth, in_lps(atlas))


def write_dicom(image, folder, tags=None, kept=None, tilt_deg=0.0):
    """A series whose file names are in no order. A tilt shears it, as a leaning gantry does."""
    folder.mkdir(parents=True, exist_ok=True)
    (_, rows, count), steps = image.GetSize(), image.GetSpacing()
    axes, origin = np.reshape(image.GetDirection(), (3, 3)), np.array(image.GetOrigin())
    tilt = np.radians(tilt_deg)
    down = np.cos(tilt) * axes[:, 1] + np.sin(tilt) * axes[:, 2]
    if tilt_deg:
        origin = origin + rows * steps[1] / 2 * (axes[:, 1] - down)
        leaning = np.c_[axes[:, 0], down, axes[:, 2]].ravel().tolist()
        image = sitk.Resample(
            image, image.GetSize(), sitk.Transform(), sitk.sitkLinear, origin, steps, leaning, -1000
        )
    stored = (sitk.GetArrayFromImage(image).astype(np.int32).clip(-1024) + 1024).astype("<u2")
    for number in range(count) if kept is None else kept:
        position = origin + number * steps[2] * axes[:, 2]
        geometry = {
            "ImagePositionPatient": [round(float(own), 4) for own in position],
            "ImageOrientationPatient": [round(float(own), 7) for own in (*axes[:, 0], *down)],
            "PixelSpacing": [round(steps[1], 6), round(steps[0], 6)],
            "InstanceNumber": number + 1,
        }
        fields = {"SeriesNumber": 2, **geometry, **(tags or {})}
        name = f"IM{fields['SeriesNumber']}{number * 7919 % 10007:05}"
        _write_slice(folder / name, stored[number], number, fields)
    return folder


def _write_slice(path, pixels, number, fields):
    """By pydicom, so that the reader meets files that ITK did not write."""
    import pydicom

    data, series = pydicom.Dataset(), f"1.2.826.0.1.3680043.8.498.{fields['SeriesNumber']}"
    data.file_meta = pydicom.dataset.FileMetaDataset()
    data.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
    data.PatientName, data.PatientID, data.PatientBirthDate = PATIENT.values()
    data.SOPClassUID, data.Modality = pydicom.uid.CTImageStorage, "CT"
    data.SeriesInstanceUID, data.SOPInstanceUID = series, f"{series}.{number + 1}"
    data.SeriesDescription = f"Head of {data.PatientName}"
    data.RescaleIntercept, data.RescaleSlope = -1024, 1
    data.set_pixel_data(pixels, "MONOCHROME2", 16, generate_instance_uid=False)
    for name, value in fields.items():
        setattr(data, name, value)
    data.save_as(path, enforce_file_format=True)
