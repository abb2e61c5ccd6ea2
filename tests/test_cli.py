"""The installed command, with the real models, workers and servers."""

import json
import os
import pty
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import psutil
import pytest
from PIL import Image
from PIL.ExifTags import GPS, IFD

import headsmith
from headsmith.cli.progress import ProgressLines
from headsmith.formats.exr import exr_pixels
from headsmith.formats.samples import sample_portraits
from headsmith.models.landmarks.weights import ensure_weights
from headsmith.store.locations import Location

HEAD_FILES = {
    *("head.glb", "neutral.obj", "posed.obj", "head.mtl", "head.json", "preview.jpg"),
    *("albedo.png", "visibility.png", "eyes.png", "mouth.png"),
}
LOCATION = "Secret Datum 52N"
MARKUP_NAME = "[red]<b>\x1b[2J.jpg"
COMMAND = [sys.executable, "-m", "headsmith"]
SKIN_FILES = {"displacement.exr", "normal.png", "skin.json"}
QUICK = {
    "HEADSMITH_DETAIL": "coarse",
    "HEADSMITH_TEXTURE__SIZE": "256",
    "HEADSMITH_MAPS__SIZE": "256",
}
# The demo's portraits are too small for pores, so patches are cut from them only by force.
ANY_PATCHES = """
[patches]
count = 3
batch_size = 2
min_px_per_mm = 0.1
min_eye_sharpness = 0
min_sharpness = 0
min_contrast = 0
min_confidence = 0
[recovery]
iterations = 1
min_confidence = 0
[maps]
strength = 0
"""
PROGRESS_LINE = re.compile("Starting Prefect|Making heads: |Checking: ")


def run(folder, *arguments, command=COMMAND, **variables):
    return subprocess.run(
        [*command, *arguments],
        cwd=folder,
        env=os.environ | QUICK | variables,
        capture_output=True,
        text=True,
        timeout=900,
    )


def heavy_imports(folder, *arguments):
    script = (
        "import atexit, pathlib, sys; from headsmith.cli.app import main;"
        "atexit.register(lambda: pathlib.Path('.modules').write_text(' '.join(sys.modules)));"
        "main()"
    )
    done = run(folder, *arguments, command=[sys.executable, "-c", script])
    assert done.returncode == 0, done.stderr
    return {"torch", "prefect", "warp", "numpy"} & set((folder / ".modules").read_text().split())


def results_in(out):
    lines = (Location.parse(out) / "results.jsonl").read().splitlines()
    return {row["input"]: row for row in map(json.loads, lines)}


def wait_until(condition):
    deadline = time.monotonic() + 600
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A folder after a run with no set-up, on a photo and on each kind of bad input."""
    folder = tmp_path_factory.mktemp("run")
    source = folder / "photos"
    (source / "trip").mkdir(parents=True)
    exif = Image.Exif()
    exif[IFD.GPSInfo] = {GPS.GPSMapDatum: LOCATION}
    Image.open(sample_portraits()[0]).save(source / "trip/grace.JPG", exif=exif)
    Image.new("RGB", (200, 200), "teal").save(source / "wall.png")
    (source / "z-cut.jpg").write_bytes(sample_portraits()[0].read_bytes()[:9000])
    (source / MARKUP_NAME).touch()
    (source / "._grace.jpg").write_bytes(b"\0\5\x16\7")
    ensure_weights()
    with socket.socket() as closed:  # as behind a proxy, with the network gone
        closed.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{closed.getsockname()[1]}"
        offline = {"http_proxy": proxy, "https_proxy": proxy, "no_proxy": "example.org"}
        return folder, run(folder, "photos", "photos", "--out", "out", "--workers", "1", **offline)


@pytest.fixture
def rerun(finished, tmp_path):
    """A copy of that folder, to change."""
    return shutil.copytree(finished[0], tmp_path / "copy")


def test_photos_become_heads_and_bad_inputs_are_set_aside(finished):
    folder, done = finished
    assert done.returncode == 0, done.stderr
    results = results_in(folder / "out")
    assert {name: row["status"] for name, row in results.items()} == {
        MARKUP_NAME: "rejected",
        "trip/grace.JPG": "ok",
        "wall.png": "no_face",
        "z-cut.jpg": "rejected",
    }
    assert not any(row["cached"] for row in results.values())
    head = folder / "out/heads/trip-grace"
    assert {path.name for path in head.iterdir()} >= HEAD_FILES
    [view] = json.loads((head / "head.json").read_text())["views"]
    assert view["input"] == "trip/grace.JPG"
    assert Image.open(head / "albedo.png").size == (256, 256)


def test_the_terminal_gets_progress_and_a_summary_and_nothing_else(finished):
    folder, done = finished
    first, *rest = done.stdout.splitlines()
    assert re.fullmatch(r"1 head from 4 photos in .* \(2 rejected, 1 with no face\)\.", first)
    assert rest[0] == r"  [red]<b>\x1b[2J.jpg: the file is empty"
    assert rest[-1] == f"Gallery: {folder}/out/index.html"
    assert done.stderr
    assert all(map(PROGRESS_LINE.match, done.stderr.splitlines())), done.stderr


def test_no_location_reaches_the_output_or_the_store(finished):
    files = [path for path in finished[0].rglob("*") if path.is_file()]
    assert [path.name for path in files if LOCATION.encode() in path.read_bytes()] == ["grace.JPG"]


def test_a_rerun_restores_the_output_without_torch_or_prefect(rerun):
    before = (rerun / "out/heads/trip-grace/head.glb").read_bytes()
    shutil.rmtree(rerun / "out")
    assert heavy_imports(rerun, "photos", "photos", "--out", "out") == {"numpy"}
    assert all(row["cached"] for row in results_in(rerun / "out").values())
    assert (rerun / "out/heads/trip-grace/head.glb").read_bytes() == before


@pytest.mark.parametrize("command", [[], ["photos"], ["store", "ls"]])
def test_help_imports_nothing_heavy(tmp_path, command):
    assert heavy_imports(tmp_path, *command, "--help") == set()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("photos photos/trip/grace.JPG --out new --strict", 0, "1 head"),
        ("photos photos --out new --strict", 1, "1 head"),
        ("photos photos/wall.png --out new", 1, "no face was found"),
        ("photos out/viewer --out new", 1, "There is no JPEG"),
        ("settings", 0, "size = 256"),
    ],
)
def test_exit_status_and_message(rerun, arguments, status, words):
    done = run(rerun, *arguments.split())
    assert done.returncode == status
    assert words in done.stdout + done.stderr
    assert "Traceback" not in done.stderr


def test_the_store_can_be_listed_traced_and_verified(rerun):
    [export] = json.loads(run(rerun, "store", "ls", "--kind", "export", "--json").stdout)
    assert export["key"][:12] in run(rerun, "store", "ls").stdout
    lineage = run(rerun, "store", "show", export["key"][:8]).stdout.partition("Lineage:")[2]
    kinds = list(dict.fromkeys(lineage.split()[1::2]))
    assert kinds == ["export", "fit", "faces", "textures"]
    assert run(rerun, "store", "verify").returncode == 0

    digest = export["blobs"]["head.glb"]["sha256"]
    (rerun / ".headsmith/blobs" / digest[:2] / digest).write_bytes(b"damaged")
    done = run(rerun, "store", "verify")
    assert done.returncode == 1
    assert f"{export['key'][:12]}  the blob head.glb" in done.stdout
    assert run(rerun, "store", "verify", "--repair").returncode == 0
    assert "none damaged" in run(rerun, "store", "verify").stdout


def test_a_terminal_gets_a_bar(rerun):
    screen, terminal = pty.openpty()
    arguments = [*COMMAND, "photos", "photos", "--out", "out"]
    variables = os.environ | QUICK | {"TERM": "xterm"}
    with subprocess.Popen(arguments, cwd=rerun, env=variables, stdout=terminal, stderr=terminal):
        os.close(terminal)
        shown = b""
        with suppress(OSError), open(screen, "rb", buffering=0) as file:
            while chunk := file.read(4096):
                shown += chunk
    assert re.search(r"Checking.*━.*4 of 4.*1 head from 4 photos", shown.decode(), re.DOTALL)


def test_time_left_follows_from_the_pace_so_far():
    now, lines = [0.0], []
    progress = ProgressLines(lines.append, clock=lambda: now[0])
    progress.begin("Making heads", 100)
    for _ in range(4):
        now[0] += 3
        progress.advance(1)
    assert lines == [f"Making heads: {done} of 100, about 5 min left" for done in (2, 4)]


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_run_keeps_its_finished_heads_and_leaves_no_process(tmp_path, stop):
    (tmp_path / "photos").mkdir()
    for index in range(20):
        data = sample_portraits()[0].read_bytes() + bytes([index])
        (tmp_path / f"photos/{index:02}.jpg").write_bytes(data)
    with subprocess.Popen(
        [*COMMAND, "photos", "photos", "--out", "out", "--workers", "1"],
        cwd=tmp_path,
        env=os.environ | QUICK | {"TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        wait_until(lambda: (tmp_path / "out/index.html").exists() or process.poll() is not None)
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(stop)
        errors = process.communicate()[1]
    assert len(children) >= 2
    wait_until(lambda: not any(map(is_running, children)))
    if stop == signal.SIGINT:
        assert process.returncode == 130
        assert errors.splitlines()[-1].startswith("Stopped.")
    assert not list(tmp_path.glob("headsmith-prefect-*"))
    assert {path.name for path in (tmp_path / "out/heads/00").iterdir()} >= HEAD_FILES
    assert "19.jpg" not in results_in(tmp_path / "out")
    assert run(tmp_path, "store", "verify").returncode == 0
    assert run(tmp_path, "photos", "photos/00.jpg", "--out", "again").returncode == 0
    assert results_in(tmp_path / "again")["00.jpg"]["cached"]


def test_the_demo_runs_on_two_workers_into_a_bucket_and_reports_to_a_named_server(
    tmp_path, tmp_path_factory, bucket, prefect_url
):
    config = tmp_path_factory.mktemp("settings") / "any.toml"
    config.write_text(ANY_PATCHES)
    places = ["--out", f"{bucket}/out", "--store", f"{bucket}/store"]
    flags = ["--workers", "2", "--strict", "--config", config, "--map-size", "512"]
    done = run(tmp_path, "demo", *places, *flags, PREFECT_API_URL=prefect_url, HEADSMITH_DETAIL="")
    assert done.returncode == 0, done.stdout + done.stderr
    assert set(results_in(f"{bucket}/out")) == {"astronaut.png", "grace_hopper.jpg"}
    head = Location.parse(f"{bucket}/out/heads/grace_hopper")
    assert set(head.sizes()) >= HEAD_FILES | SKIN_FILES
    assert exr_pixels((head / "displacement.exr").read()).shape == (512, 512)
    assert (head / "normal.png").read() in (head / "head.glb").read()
    skin = json.loads((head / "skin.json").read())
    assert [patch["source"] for patch in skin["patches"]] == ["measured"] * 3
    assert list(tmp_path.iterdir()) == []

    def recorded(what):
        return httpx.post(f"{prefect_url}/{what}/filter", trust_env=False).json()

    [flow_run] = [run for run in recorded("flow_runs") if bucket in run["parameters"]["out"]]
    assert flow_run["state_type"] == "COMPLETED"
    expected = {"heads/astronaut", "faces", "fit", "textures", "folds", "patches", "skin", "export"}
    wait_until(lambda: {run["name"] for run in recorded("task_runs")} >= expected)
    wait_until(lambda: sum(run["tags"] == ["gpu"] for run in recorded("task_runs")) >= 2)


def test_the_flow_can_be_called_by_itself_as_a_deployment_would(rerun, prefect_url):
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from headsmith.flows.photos import photos_flow

    shutil.copy(sample_portraits()[0], rerun / "photos/trip/again.jpg")
    settings = {"store": str(rerun / ".headsmith"), "by_person": True, "texture": {"size": 256}}
    settings |= {"detail": "wrinkles", "maps": {"size": 256}}
    with temporary_settings({PREFECT_API_URL: prefect_url}):
        summary = photos_flow(str(rerun / "photos"), str(rerun / "out"), settings)
    assert [row.heads for row in summary.results if row.heads] == [["heads/trip"]] * 2
    views = json.loads((rerun / "out/heads/trip/head.json").read_text())["views"]
    assert {view["input"] for view in views} == {"trip/again.jpg", "trip/grace.JPG"}
    skin = json.loads((rerun / "out/heads/trip/skin.json").read_text())
    assert (skin["detail"], skin["patches"]) == ("wrinkles", [])
    assert exr_pixels((rerun / "out/heads/trip/displacement.exr").read_bytes()).min() < -0.02


def test_a_named_server_that_does_not_answer_is_named(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}/api"
        done = run(tmp_path, "demo", "--workers", "1", PREFECT_API_URL=url)
    assert done.returncode == 1
    assert f"{url} (PREFECT_API_URL) does not answer" in done.stderr


def test_the_python_api_resolves_each_name_on_first_use():
    assert [getattr(headsmith, name).__name__ for name in dir(headsmith)] == sorted(
        headsmith.__all__
    )
    assert not hasattr(headsmith, "no_such_name")
