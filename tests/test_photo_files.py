import io
import math
import struct
import zlib

import numpy as np
import pillow_heif
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms
from PIL.ExifTags import IFD, Base

from headsmith.errors import InputError
from headsmith.formats import photos
from headsmith.formats.colour import BACKDROP
from headsmith.formats.exif import focal_length_px
from headsmith.formats.images import jpeg_bytes, png_bytes, png_pixels
from headsmith.formats.photos import read_photo

FORMATS = ("JPEG", "PNG", "WEBP", "HEIF", "TIFF")
ROWS, COLUMNS = np.mgrid[:96, :128]
PIXELS = np.stack([40 + 2 * ROWS, 60 + COLUMNS, 200 - ROWS - COLUMNS // 2], -1).astype(np.uint8)
GREY = PIXELS[..., 0]

# What a camera stores for an upright scene, from the EXIF standard's table of row and column 0.
STORED = {
    1: PIXELS,
    2: PIXELS[:, ::-1],
    3: PIXELS[::-1, ::-1],
    4: PIXELS[::-1],
    5: PIXELS.transpose(1, 0, 2),
    6: np.rot90(PIXELS),
    7: PIXELS[::-1, ::-1].transpose(1, 0, 2),
    8: np.rot90(PIXELS, -1),
}


@pytest.fixture(autouse=True)
def several_strips(monkeypatch):
    monkeypatch.setattr(photos, "STRIP_PIXELS", 5000)


def encoded(image, kind="PNG", **options):
    image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
    options |= {"quality": 95} if kind in ("JPEG", "WEBP", "HEIF") else {}
    file = io.BytesIO()
    if kind == "HEIF":
        pillow_heif.encode(image.mode, image.size, image.tobytes(), file, **options)
    else:
        image.save(file, kind, **options)
    return file.getvalue()


def exif_with(orientation=1, **camera_tags):
    exif = Image.Exif()
    exif[Base.Orientation] = orientation
    if camera_tags:
        exif[IFD.Exif] = {int(Base[name]): value for name, value in camera_tags.items()}
    return exif.tobytes()


def assert_reads_as(data, expected, tolerance=2.0):
    pixels = read_photo(data).pixels
    expected = np.broadcast_to(np.atleast_3d(expected), (*expected.shape[:2], 3))
    assert pixels.dtype == np.uint8
    assert pixels.shape == expected.shape
    assert pixels.flags.c_contiguous
    assert np.abs(pixels - expected.astype(float)).mean() <= tolerance


@pytest.mark.parametrize("orientation", STORED)
@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_comes_out_upright(kind, orientation):
    assert_reads_as(encoded(STORED[orientation], kind, exif=exif_with(orientation)), PIXELS)


@pytest.mark.parametrize("orientation", [3, 6])
def test_a_compressed_tiff_is_turned_once(orientation):
    data = encoded(STORED[orientation], "TIFF", exif=exif_with(orientation), compression="tiff_lzw")
    assert_reads_as(data, PIXELS, tolerance=0)


def test_the_content_decides_the_format_and_not_the_name(tmp_path):
    (tmp_path / "a.JPG").write_bytes(encoded(PIXELS, "PNG"))
    assert np.array_equal(read_photo(tmp_path / "a.JPG").pixels, PIXELS)


@pytest.mark.parametrize(
    ("mode", "kind"), [("CMYK", "JPEG"), ("CMYK", "TIFF"), ("LAB", "TIFF"), ("RGBA", "WEBP")]
)
def test_other_colour_modes_give_the_same_colours(mode, kind):
    assert_reads_as(encoded(Image.fromarray(PIXELS).convert(mode), kind), PIXELS)


def test_a_palette_is_looked_up():
    image = Image.fromarray(PIXELS).quantize(256)
    colours = np.reshape(image.getpalette(), (-1, 3))[np.asarray(image)]
    assert_reads_as(encoded(image), colours, tolerance=0)


@pytest.mark.parametrize("kind", FORMATS)
def test_grey_gets_three_channels(kind):
    assert_reads_as(encoded(GREY, kind), GREY)


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "HEIF"])
def test_sixteen_bit_grey_is_scaled_and_not_clipped(kind):
    assert_reads_as(encoded(GREY.astype(np.uint16) * 257, kind), GREY)


@pytest.mark.parametrize(
    ("values", "expected", "options"),
    [
        (PIXELS.astype(np.uint16) * 257, PIXELS, {}),
        (PIXELS.astype(np.uint16) * 257, PIXELS, {"byteorder": ">", "compression": "zlib"}),
        (PIXELS, PIXELS, {"bigtiff": True, "tile": (32, 32)}),
        (GREY.astype(np.uint16) * 257, GREY, {"byteorder": ">"}),
        (GREY.astype(np.float32) / 255, GREY, {}),
        (255 - GREY, GREY, {"photometric": "miniswhite"}),
    ],
)
def test_tiffs_from_another_writer(values, expected, options):
    file = io.BytesIO()
    tifffile.imwrite(file, values, **options)
    assert_reads_as(file.getvalue(), expected, tolerance=0)


@pytest.mark.parametrize(("colour", "kind"), [(PIXELS, "PNG"), (GREY, "PNG"), (PIXELS, "HEIF")])
def test_what_is_transparent_becomes_the_backdrop(colour, kind):
    alpha = np.where(COLUMNS < 64, 255, 0).astype(np.uint8)
    expected = np.where(alpha[..., None] > 0, np.atleast_3d(colour), BACKDROP)
    assert_reads_as(encoded(np.dstack([colour, alpha]), kind), expected)


def swapped_profile():
    """sRGB with its red and blue primaries exchanged."""
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    return profile.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")


@pytest.mark.parametrize("kind", FORMATS)
def test_an_icc_profile_is_applied(kind):
    assert_reads_as(encoded(PIXELS[..., ::-1], kind, icc_profile=swapped_profile()), PIXELS)


def test_a_profile_that_is_damaged_or_unsuited_is_ignored():
    assert_reads_as(encoded(PIXELS, icc_profile=b"not a profile"), PIXELS, tolerance=0)
    assert_reads_as(encoded(GREY, icc_profile=swapped_profile()), GREY, tolerance=0)


def test_an_mpo_gives_its_first_picture():
    others = [Image.fromarray(255 - PIXELS)]
    assert_reads_as(encoded(PIXELS, "MPO", save_all=True, append_images=others), PIXELS)


def test_damaged_exif_does_not_spoil_the_photo():
    assert_reads_as(encoded(PIXELS, "JPEG", exif=b"Exif\0\0II*\0\xff\xff\xff\x7fnonsense"), PIXELS)


@pytest.mark.parametrize("kind", FORMATS)
def test_the_35_mm_equivalent_is_measured_along_the_diagonal(kind):
    data = encoded(STORED[6], kind, exif=exif_with(6, FocalLengthIn35mmFilm=50))
    assert read_photo(data).focal_length_px == pytest.approx(50 * 160 / math.hypot(36, 24))


FULL_FRAME = {
    "FocalLength": 50,
    "FocalPlaneXResolution": 6000 / 36 * 25.4,
    "ExifImageWidth": 6000,
    "ExifImageHeight": 4000,
}


@pytest.mark.parametrize(
    ("tags", "size", "expected"),
    [
        (FULL_FRAME, (6000, 4000), 50 / 36 * 6000),
        (FULL_FRAME, (1000, 1500), 50 / 36 * 1500),
        (FULL_FRAME | {"FocalLengthIn35mmFilm": 50}, (3000, 2000), 50 / 36 * 3000),
        (FULL_FRAME | {"FocalLengthIn35mmFilm": 0}, (6000, 4000), 50 / 36 * 6000),
        (FULL_FRAME, (4000, 3000), None),
        (FULL_FRAME | {"ExifImageWidth": 1800, "ExifImageHeight": 1200}, (1800, 1200), None),
        (FULL_FRAME | {"FocalLengthIn35mmFilm": 100}, (6000, 4000), None),
        ({"FocalLengthIn35mmFilm": 26}, (1000, 1000), None),
        ({"FocalLengthIn35mmFilm": 2}, (4000, 3000), None),
        ({"FocalLengthIn35mmFilm": 65535}, (4000, 3000), None),
        ({"FocalLength": 4.2}, (4000, 3000), None),
    ],
)
def test_a_focal_length_follows_resizing_and_is_dropped_when_in_doubt(tags, size, expected):
    exif = {Base[name]: value for name, value in tags.items()}
    assert focal_length_px(exif, *size) == pytest.approx(expected)


@given(
    st.dictionaries(
        st.sampled_from([Base[name] for name in (*FULL_FRAME, "FocalLengthIn35mmFilm")]),
        st.floats() | st.integers() | st.text(max_size=3) | st.tuples(st.integers()),
    )
)
def test_any_tags_give_a_plausible_focal_length_or_none(exif):
    focal = focal_length_px(exif, 3600, 2400)
    assert focal is None or 999 < focal < 120_001


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("share", [0.05, 0.5, 0.9])
def test_a_cut_off_file_is_rejected(kind, share):
    data = encoded(np.random.default_rng(0).integers(0, 255, (96, 128, 3), np.uint8), kind)
    with pytest.raises(InputError, match=r"^trip/a\.jpg: .*cut off"):
        read_photo(data[: int(len(data) * share)], "trip/a.jpg")


@pytest.mark.parametrize(
    ("data", "cause"), [(b"", "empty"), (b"<html>", "not a JPEG"), (b"GIF89a", "not a JPEG")]
)
def test_what_is_no_photo_is_rejected(data, cause):
    with pytest.raises(InputError, match=cause):
        read_photo(data)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.jpg: .*No such file"):
        read_photo(tmp_path / "gone.jpg")


@pytest.mark.parametrize(
    ("height", "cause"), [(10_000, "cut off"), (10_001, "200 mega"), (90_000, "200 mega")]
)
def test_the_size_limit_is_applied_from_the_header_alone(height, cause):
    data = encoded(GREY)
    header = b"IHDR" + struct.pack(">II", 20_000, height) + data[24:29]
    with pytest.raises(InputError, match=cause):
        read_photo(data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:100])


@pytest.mark.parametrize("kind", FORMATS)
def test_a_damaged_file_gives_a_photo_or_an_input_error(kind):
    clean = encoded(PIXELS[:32, :32], kind, exif=exif_with(6, FocalLengthIn35mmFilm=28))

    @settings(max_examples=60)
    @given(st.dictionaries(st.integers(0, len(clean) - 1), st.integers(0, 255), max_size=4))
    def check(changes):
        data = bytes(changes.get(index, byte) for index, byte in enumerate(clean))
        try:
            assert read_photo(data, "a").pixels.shape[2] == 3
        except InputError as error:
            assert str(error).startswith("a: the ")

    check()


@pytest.mark.parametrize("pixels", [PIXELS, GREY])
def test_maps_are_lossless_and_carry_no_metadata(pixels):
    assert np.array_equal(png_pixels(png_bytes(pixels)), pixels)
    assert Image.open(io.BytesIO(png_bytes(pixels))).info == {}
    assert "exif" not in Image.open(io.BytesIO(jpeg_bytes(pixels))).info
