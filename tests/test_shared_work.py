import weakref

import numpy as np
import torch
from scipy import ndimage

from headsmith.formats.photos import Photo
from headsmith.geometry.surface import vertex_normals
from headsmith.models.flex.curvature import peak_counts
from headsmith.models.head.morphs import SMALLEST_NORMAL_CHANGE, morph_targets
from headsmith.models.landmarks.derived import derived, pyramid_of


def test_what_is_derived_from_a_photo_is_kept_only_while_it_must_be_the_same():
    photo = Photo(np.zeros((4, 4, 3), np.uint8))
    assert derived(photo, "a", 1, object) is not derived(photo, "a", 1, object)
    photo.pixels.flags.writeable = False
    first = derived(photo, "a", [1], object)
    assert derived(photo, "a", [1], object) is first
    assert derived(photo, "b", [1], object) is not first
    assert derived(photo, "a", [2], object) is not first
    pyramid = weakref.ref(pyramid_of(photo))
    assert pyramid() is pyramid_of(photo)
    del photo
    assert pyramid() is None


def test_morph_normals_are_those_of_the_whole_posed_mesh(head_model):
    targets, neutral = morph_targets(head_model), head_model.template
    at_rest = vertex_normals(neutral, head_model.triangles)
    changes = targets.normal_changes(neutral)
    for change, offset in zip(changes[::6], targets.offsets[::6], strict=True):
        expected = vertex_normals(neutral + offset, head_model.triangles) - at_rest
        assert (change - expected).norm(dim=1).max() < 1.1 * SMALLEST_NORMAL_CHANGE


def test_peak_counts_match_a_maximum_filter():
    peaked, heights = np.random.default_rng(0).normal(size=(2, 30, 41)).astype(np.float32)
    tall = (heights.clip(0) * (peaked == ndimage.maximum_filter(peaked, 3)))[1:-1, 1:-1]
    soft = [(2 * (tall - least) + 0.5).clip(0, 1).mean() for least in (0.7, 1.4, 2.5)]
    first, second, fourth = ((tall**power).mean() for power in (1, 2, 4))
    expected = np.log(np.array([*soft, first**2 / second, second**2 / fourth, first]) + 2e-4)
    found = peak_counts(torch.from_numpy(peaked)[None], torch.from_numpy(heights)[None])
    np.testing.assert_allclose(found[0], expected, atol=1e-3)
