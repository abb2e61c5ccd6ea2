"""Small volumes with a bright spot at a known place, in every way of storing them."""

import gzip
import os
import shutil
import struct

import numpy as np
import pytest
import SimpleITK as sitk
from phantoms import write_dicom
from scipy import ndimage
from scipy.spatial.transform import Rotation

from headsmith.errors import InputError
from headsmith.formats.ct_folders import split_off_cts
from headsmith.formats.skull_landmarks import read_skull_landmarks
from headsmith.formats.sources import SourceFile
from headsmith.formats.volumes.reading import read_volume

SPOT = np.array([19.0, -107.0, 306.0])
TURN = Rotation.from_rotvec([0.3, -0.2, 0.5]).as_matrix()


def ball(steps=(1.5, 1.5, 3.0), axes=None):
    """Flesh around a bright spot, on a grid whose middle is 7 mm off it."""
    axes, size = np.eye(3) if axes is None else axes, (66 / np.array(steps)).astype(int)
    origin = SPOT + np.array([4, -5, 3]) - axes @ (size / 2 * steps)
    points = origin + (np.indices(size).T * steps) @ axes.T
    gaps = np.linalg.norm(points - SPOT, axis=-1)
    values = np.where(gaps < 22, 2000 * np.exp(-((gaps / 6) ** 2)), -1000)
    image = sitk.GetImageFromArray(values.astype(np.int16))
    image.SetOrigin(origin), image.SetSpacing(steps), image.SetDirection(axes.ravel())
    return image


def nifti(image, path):
    sitk.WriteImage(image, path)
    return path


def miss_mm(source, series=None):
    volume = read_volume(source, series)
    assert np.allclose(volume.to_world[:3, :3].T @ volume.to_world[:3, :3], np.eye(3), atol=1e-4)
    centre = ndimage.center_of_mass((volume.hounsfield - 300).clip(0))
    return np.linalg.norm(volume.world(np.array(centre)) - SPOT)


@pytest.mark.parametrize("axes", [np.eye(3), np.eye(3)[[2, 0, 1]] * [1, -1, 1], TURN])
@pytest.mark.parametrize("steps", [(0.6, 0.7, 2.5), (2.0, 1.0, 1.3)])
def test_a_nifti_file_keeps_its_frame_in_any_orientation_and_spacing(tmp_path, axes, steps):
    assert miss_mm(nifti(ball(steps, axes), tmp_path / "ct.nii.gz")) < 0.1


@pytest.mark.parametrize("axes, tilt_deg", [(np.eye(3), 0), (TURN, 0), (np.eye(3), 20)])
def test_a_dicom_series_does_too_even_with_a_tilted_gantry(tmp_path, axes, tilt_deg):
    assert miss_mm(write_dicom(ball(axes=axes), tmp_path, tilt_deg=tilt_deg)) < 0.15


def test_a_sheared_nifti_matrix_is_honoured(tmp_path):
    image = ball()
    data = bytearray(nifti(image, tmp_path / "ct.nii").read_bytes())
    # The second row of the sform, in RAS: each slice lies 0.9 mm further back than the last.
    slice_of_spot = image.TransformPhysicalPointToContinuousIndex(SPOT)[2]
    struct.pack_into("<2f", data, 304, -0.9, -image.GetOrigin()[1] + 0.9 * slice_of_spot)
    (tmp_path / "ct.nii").write_bytes(data)
    assert miss_mm(tmp_path / "ct.nii") < 0.1
    assert read_volume(tmp_path / "ct.nii").hounsfield.shape[1] > 80


def test_names_scouts_copies_and_a_change_of_spacing_do_no_harm(tmp_path):
    uneven = [*range(0, 22), *range(22, 44, 2)]
    folder = write_dicom(ball((1.5, 1.5, 1.5)), tmp_path / "a", {"InstanceNumber": None}, uneven)
    scout = {"SeriesNumber": 1, "ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}
    write_dicom(ball(), folder / "scout", scout, [0])
    first = sorted(folder.glob("IM*"))[0]
    shutil.copy(first, folder / os.fsdecode(b"copy \xe9 %d.dcm"))
    (folder / "README.txt").write_text("Exported")
    assert miss_mm(folder) < 0.15
    odd = nifti(ball(), tmp_path / "x.nii.gz").rename(tmp_path / "CT (1).NII")
    assert miss_mm(odd) < 0.1


def test_a_series_in_a_bucket_is_read(tmp_path, bucket):
    from headsmith.store.locations import Location

    for file in write_dicom(ball((3.0, 3.0, 5.0)), tmp_path).iterdir():
        (Location.parse(bucket) / "ct" / file.name).write(file.read_bytes())
    assert miss_mm(f"{bucket}/ct") < 0.5


@pytest.mark.parametrize("lost", [[9], [1], [8, 10], [5, 6, 7], [20]])
def test_missing_slices_are_named_as_the_cause(tmp_path, lost):
    write_dicom(ball(), tmp_path, kept=[own for own in range(22) if own not in lost])
    with pytest.raises(InputError, match=r"slices are missing: .* and the others 3 mm"):
        read_volume(tmp_path)


def test_several_series_are_listed_without_the_patient_and_one_can_be_chosen(tmp_path):
    write_dicom(ball(), tmp_path)
    write_dicom(ball(), tmp_path, {"SeriesNumber": 5, "Modality": "MR"})
    with pytest.raises(InputError, match=r"several series.*number 2, CT, 22 slices") as caught:
        read_volume(tmp_path)
    assert "Secret" not in str(caught.value)
    assert miss_mm(tmp_path, 2) < 0.1
    with pytest.raises(InputError, match="an MR series"):
        read_volume(tmp_path, 5)
    with pytest.raises(InputError, match="no series 9"):
        read_volume(tmp_path, 9)


def test_what_is_no_whole_ct_is_refused_with_its_name_and_the_cause(tmp_path):
    whole = nifti(ball(), tmp_path / "whole.nii").read_bytes()
    huge = bytearray(whole)
    struct.pack_into("<3h", huge, 42, 2000, 2000, 2000)
    nifti(sitk.Abs(ball() + 1000), tmp_path / "mr.nii")
    nifti(sitk.JoinSeries([ball(), ball()]), tmp_path / "two.nii")
    nifti(ball((1.5, 1.5, 8.0)), tmp_path / "thick.nii")
    files = {"cut.nii": whole[:-99], "cut.nii.gz": gzip.compress(whole)[:-20], "huge.nii": huge}
    for name, data in (files | {"empty.nii": b"", "ct.zip": b"PK\3\4", "a.txt": b"text"}).items():
        (tmp_path / name).write_bytes(data)
    slices = sorted(write_dicom(ball(), tmp_path / "series").iterdir())
    slices[4].write_bytes(slices[4].read_bytes()[:-500])
    causes = {
        "mr.nii": "MR volume",
        "two.nii": "several volumes",
        "thick.nii": "8 mm apart",
        "cut.nii": "cut short",
        "cut.nii.gz": "cut short",
        "huge.nii": "600 million",
        "empty.nii": "empty",
        "ct.zip": "unpack",
        "a.txt": "neither DICOM",
        "series": slices[4].name,
        f"series/{slices[0].name}": "one slice",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause) as caught:
            read_volume(tmp_path / name)
        assert name in str(caught.value)


def test_cts_are_told_from_scans_by_their_names():
    names = ["a/CT_Before/x/1", "a/CT_Before/2", "a/ct-after.nii.gz", "a/ct-after.landmarks.csv"]
    others = ["a/neutral.obj", "b/ct/face.obj", "b/ct.landmarks.txt", "b/ctrl.nii", "ct/1"]
    cts, rest = split_off_cts([SourceFile(name, None) for name in names + others])
    assert [(ct.name, ct.stage, len(ct.files), len(ct.landmarks)) for ct in cts] == [
        ("a/CT_Before", "before", 2, 0),
        ("a/ct-after.nii.gz", "after", 1, 1),
    ]
    assert [file.name for file in rest] == others


def test_skull_landmarks_are_read_by_name_from_tables_and_from_slicer(tmp_path):
    point = '{"label": "Gonion L", "position": [-1, -2, 3]}'
    texts = [
        "name;x;y;z\nleft gonion;1,0;2;3\n",
        '{"landmarks": {"gonion_left": {"position": [1, 2, 3], "source": "shape"}}}',
        f'{{"markups": [{{"coordinateSystem": "RAS", "controlPoints": [{point}]}}]}}',
    ]
    for text in texts:
        (tmp_path / "points").write_text(text)
        found = read_skull_landmarks(tmp_path / "points", ["gonion_left", "nasion"])
        assert {name: place.tolist() for name, place in found.items()} == {"gonion_left": [1, 2, 3]}
    with pytest.raises(InputError, match=r"no skull landmark: use nasion"):
        read_skull_landmarks(tmp_path / "points", ["nasion"])
