"""Reading other projects' head models, and refusing what is none."""

import os
import pickle

import numpy as np
import pytest
from foreign_models import chumpy_pickle, like_gnm, write_like_ict
from scipy import sparse

from headsmith.errors import InputError
from headsmith.formats.head_models.pickles import read_pickled_arrays
from headsmith.formats.head_models.reading import read_model, with_uvs
from headsmith.store.locations import Location

TINY = {"v_template": np.eye(3), "f": np.array([[0, 1, 2]]), "shapedirs": np.ones((3, 3, 2))}


def read(path, names=()):
    return read_model(Location.parse(path), names)


@pytest.mark.parametrize("protocol", range(6))
def test_every_pickle_protocol_gives_the_same_arrays(protocol):
    values = np.arange(24.0).reshape(2, 3, 4)
    dense = {
        "shapedirs": values,
        "fortran": np.asfortranarray(values),
        "turned": values.transpose(1, 0, 2),
        "big-endian": values.astype(">i4"),
        "empty": np.zeros((0, 3)),
    }
    kinds = (sparse.csc_matrix, sparse.csr_array, sparse.coo_matrix)
    matrices = {kind.__name__: kind(values[0]) for kind in kinds}
    others = {"words": "lbs", "objects": np.array([None, 1]), "scalar": np.float64(1)}
    found = read_pickled_arrays(chumpy_pickle(dense | matrices | others, protocol))
    assert found.keys() == dense.keys() | matrices.keys()
    for name, expected in (dense | dict.fromkeys(matrices, values[0])).items():
        np.testing.assert_array_equal(found[name], expected)


def test_a_text_pickle_from_python_2_is_read():
    text = (
        b"(dS'f'\ncnumpy.core.multiarray\n_reconstruct\n(cnumpy\nndarray\n(I0\ntS'b'\ntR"
        b"(I1\n(I2\ntcnumpy\ndtype\n(S'u2'\nI0\nI1\ntR(I3\nS'<'\nNNNI-1\nI-1\nI0\ntb"
        b"I00\nS'\\xfa\\x00\\x00\\x01'\ntbs."
    )
    assert read_pickled_arrays(text)["f"].tolist() == [250, 256]


def test_a_pickle_that_would_run_code_is_refused_unrun(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (tmp_path / "model.pkl").write_bytes(pickle.dumps(TINY | {"extra": Trap()}))
    with pytest.raises(InputError, match=r"mkdir.*allow-list"):
        read(tmp_path / "model.pkl")
    np.savez(tmp_path / "model.npz", **TINY, extra=np.array([Trap()]))
    assert read(tmp_path / "model.npz").format == "FLAME"
    assert not (tmp_path / "ran").exists()


def test_a_sparse_matrix_with_indices_out_of_range_is_left_out():
    matrix = sparse.csc_matrix(np.eye(3))
    matrix.indices[1] = 10**6
    assert read_pickled_arrays(pickle.dumps({"J_regressor": matrix})) == {}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no head model"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (pickle.dumps(TINY)[:-40], "cut off or damaged"),
        (b"\x80\x02}r\xff\xff\xff\x7f.", "cut off or damaged"),
        (b"PK\x03\x04 and no more", "cut off or damaged"),
        (pickle.dumps([1]), "no dict"),
        (pickle.dumps({"v_template": np.eye(3)}), "no array `f`"),
        (pickle.dumps(TINY | {"f": np.array([[0, 1, 3]])}), "vertices that are not there"),
        (pickle.dumps(TINY | {"shapedirs": np.ones((4, 3, 2))}), r"\(3, 3, any\) is needed"),
        (pickle.dumps(TINY | {"v_template": np.eye(3) * np.nan}), "no finite numbers"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, words):
    (tmp_path / "model.pkl").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "model.pkl")


def test_a_folder_must_hold_just_one_model(tmp_path):
    with pytest.raises(InputError, match=r"generic_neutral_mesh\.obj"):
        read(tmp_path)
    (tmp_path / "male.pkl").write_bytes(pickle.dumps(TINY))
    assert read(tmp_path).identity_basis.shape == (2, 3, 3)
    (tmp_path / "female.pkl").write_bytes(pickle.dumps(TINY))
    with pytest.raises(InputError, match=r"name one, such as female\.pkl"):
        read(tmp_path)


def test_uvs_come_only_from_an_obj_of_the_same_faces(tmp_path):
    (tmp_path / "model.pkl").write_bytes(pickle.dumps(TINY))
    model, points = read(tmp_path / "model.pkl"), "v 0 0 0\n" * 3 + "vt 0 0\nvt 1 0.25\n"
    (tmp_path / "same.obj").write_text(points + "f 1/1 2/2 3/1\n")
    (tmp_path / "other.obj").write_text(points + "f 2/1 1/2 3/1\n")
    uvs = with_uvs(model, Location.parse(tmp_path / "same.obj")).corner_uvs
    assert uvs.tolist() == [[[0, 1], [1, 0.75], [0, 1]]]
    with pytest.raises(InputError, match=r"other\.obj: its faces are not the model's"):
        with_uvs(model, Location.parse(tmp_path / "other.obj"))


def test_gnm_needs_neither_its_groups_nor_its_skeleton(head_model, tmp_path):
    arrays = like_gnm(head_model)
    del arrays["joint_names"], arrays["vertex_group_names"]
    np.savez(tmp_path / "head.npz", **arrays)
    found = read(tmp_path / "head.npz")
    assert (found.format, found.rig, found.groups) == ("GNM", None, {})
    np.testing.assert_allclose(found.corner_uvs, head_model.corner_uvs, atol=1e-6)


def test_icts_shapes_get_arkits_names_and_a_damaged_one_is_named(head_model, tmp_path):
    folder, names = tmp_path / "FaceXModel", head_model.expression_names
    write_like_ict(head_model, folder)
    found = read(tmp_path, names)
    assert found.arkit_shapes.keys() == {"jawOpen", "eyeBlinkLeft", "cheekPuff"}
    puff = head_model.expression_basis[names.index("cheekPuff")]
    np.testing.assert_allclose(10 * found.arkit_shapes["cheekPuff"], puff / 2, atol=1e-3)

    (folder / "identity001.obj").write_text("v 0 0 0\n")
    with pytest.raises(InputError, match=r"identity001\.obj: it has 1 whole vertices"):
        read(folder / "generic_neutral_mesh.obj")
    (folder / "identity000.obj").unlink()
    with pytest.raises(InputError, match=r"identity000\.obj is missing"):
        read(folder)
