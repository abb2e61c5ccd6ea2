import functools
import hashlib
import http.server
import os
import threading

import pytest

from headsmith.errors import InputError, UsageError
from headsmith.formats.sources import list_photos
from headsmith.store.locations import Location

JPEG_START = b"\xff\xd8\xff\xe0"


def filled(place, files):
    root = Location.parse(place)
    for name, data in files.items():
        (root / name).write(data)
    return root


def names(listing):
    return [photo.name for photo in listing.photos]


@pytest.fixture
def web_server(tmp_path):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_photos_are_found_by_name_or_by_content(place):
    wanted = {"A.JPG": b"", "a/b/ç [1]*.HeIc": b"x", "no-suffix": JPEG_START, "z.txt": JPEG_START}
    hidden = ["._A.JPG", ".thumbs/a.jpg", "a/@eaDir/a.jpg", "out/heads/preview.jpg"]
    root = filled(place, wanted | dict.fromkeys(hidden, JPEG_START) | {"notes.txt": b"notes"})
    listing = list_photos(root, skip=lambda folder: folder == root / "out")
    assert names(listing) == list(wanted)
    assert listing.other_files == 1
    for photo in listing.photos:
        with photo.open() as (file, sha256):
            assert file.read() == wanted[photo.name]
            assert sha256 == hashlib.sha256(wanted[photo.name]).hexdigest()


def test_a_single_file_goes_by_its_own_name(place):
    assert names(list_photos(filled(place, {"trip/a.jpg": b"x"}) / "trip/a.jpg")) == ["a.jpg"]


def test_a_missing_source_is_wrong_usage(place):
    with pytest.raises(UsageError, match="absent does not exist"):
        list_photos(Location.parse(f"{place}/absent"))


def test_links_are_followed_without_going_round_or_waiting_on_a_pipe(tmp_path):
    filled(tmp_path, {"source/trip/a.jpg": b"x", "elsewhere/b.jpg": b"x"})
    source = tmp_path / "source"
    (source / "linked").symlink_to(tmp_path / "elsewhere")
    (source / "trip/up").symlink_to(tmp_path)
    (source / "again").symlink_to(source / "trip")
    (tmp_path / "elsewhere/itself").symlink_to(tmp_path / "elsewhere")
    (source / "broken.jpg").symlink_to(tmp_path / "gone.jpg")
    os.mkfifo(source / "pipe.jpg")
    listing = list_photos(Location.parse(source))
    assert names(listing) == ["broken.jpg", "linked/b.jpg", "trip/a.jpg"]
    with pytest.raises(InputError, match="No such file"), listing.photos[0].open():
        pass


def test_a_raw_file_is_refused_rather_than_read_as_its_thumbnail(tmp_path):
    [photo] = list_photos(filled(tmp_path, {"a.NEF": b"MM\0*"})).photos
    with pytest.raises(InputError, match="raw"), photo.open():
        pass


def test_a_web_address_is_one_photo(tmp_path, web_server):
    (tmp_path / "my face.jpg").write_bytes(JPEG_START)
    [photo] = list_photos(Location.parse(f"{web_server}/my%20face.jpg?size=full")).photos
    with photo.open() as (file, _):
        assert (photo.name, file.read()) == ("my face.jpg", JPEG_START)


def test_a_dead_web_address_is_rejected_without_its_query(web_server):
    [photo] = list_photos(Location.parse(f"{web_server}/gone.jpg?token=secret")).photos
    with (
        pytest.raises(InputError, match=r"no file at http://127.0.0.1:\d+/gone\.jpg$"),
        photo.open(),
    ):
        pass
