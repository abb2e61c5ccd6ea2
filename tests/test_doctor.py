"""Each thing is broken in turn, and the doctor has to say so."""

import http.server
import json
import os
import shutil
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
import safetensors.numpy
from in_process import command

from headsmith.cache import cache_folder
from headsmith.doctor import examination, machine, places
from headsmith.doctor.probes import Answer
from headsmith.models import choice
from headsmith.models.landmarks.weights import ensure_weights
from headsmith.schemas.artifacts import Recipe
from headsmith.store.artifacts import Store
from headsmith.store.registry import Registry

CPU_BUILD = {"version": "2.6.0+cpu", "cuda": None, "gpus": []}
WEIGHTS = safetensors.numpy.save({"weight": np.ones(4)})


def with_status(findings, status):
    """Each one's words, by name. Whatever is not in order must come with a remedy."""
    assert all(each["remedy"] for each in findings if each["status"] != "ok")
    chosen = (each for each in findings if each["status"] == status)
    return {each["name"]: f"{each['detail']} {each['remedy']}" for each in chosen}


@pytest.fixture
def doctor(tmp_path, monkeypatch):
    """The findings of one status. Native libraries load slowly, and have the first tests."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(examination, "probe", lambda name: Answer(CPU_BUILD))

    def run(*flags, status="broken"):
        done = command("doctor", "--json", *flags)
        findings = json.loads(done.text)
        assert done.status == bool(with_status(findings, "broken"))
        return with_status(findings, status)

    return run


@pytest.fixture
def closed_port():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        yield closed.getsockname()[1]


def whole_run(folder, *flags, **modules):
    """In a process of its own, where `modules` stand in for the libraries of those names."""
    for name, source in modules.items():
        (folder / f"{name}.py").write_text(source)
    path = os.pathsep.join([str(folder), *sys.path])
    return subprocess.run(
        [sys.executable, "-m", "headsmith", "doctor", *flags],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": path, "HEADSMITH_CACHE": str(folder / "cache")},
        capture_output=True,
        text=True,
    )


def test_a_sound_installation_is_ready_and_nothing_is_fetched_or_made(tmp_path):
    done = whole_run(tmp_path)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    *rows, last = done.stdout.splitlines()
    assert {row.split()[1] for row in rows} >= set(examination.TOPICS)
    assert last == "headsmith is ready."
    assert list(tmp_path.iterdir()) == []


def test_libraries_that_are_missing_or_crash_are_reported(tmp_path):
    done = whole_run(
        tmp_path,
        "--json",
        open3d="raise OSError('libusb-1.0.so.0: cannot open shared object file')",
        torch="raise ImportError('torch is gone')",
        warp="import os; os._exit(132)",
        ai_edge_litert="raise ImportError('GLIBC_2.99 not found')",
    )
    broken, notes = (with_status(json.loads(done.stdout), each) for each in ("broken", "note"))
    assert (done.returncode, set(broken)) == (1, {"torch", "warp-lang", "ai-edge-litert"})
    assert "crashed, with status 132" in broken["warp-lang"]
    assert "GLIBC_2.99" in broken["ai-edge-litert"]
    assert "-m pip install 'ai-edge-litert>=" in broken["ai-edge-litert"]
    assert "apt-get install libusb-1.0-0" in notes["open3d"]


def test_it_reports_even_without_the_libraries_that_its_own_checks_use(tmp_path):
    gone = ("fsspec", "numpy", "torch", "warp")
    done = whole_run(tmp_path, **{name: f"raise ImportError('no {name}')" for name in gone})
    assert (done.returncode, done.stderr) == (1, "")
    assert "BROKEN settings   This check failed with ImportError" in done.stdout
    assert "pillow-heif" in done.stdout


def test_a_missing_or_old_package_is_named_with_its_command(doctor, monkeypatch):
    stated = ["numpy<1", "not-installed>=2", "for-an-extra; extra == 'dev'", "scipy>=1"]
    monkeypatch.setattr(machine, "requirements", lambda: stated)
    broken = doctor()
    assert set(broken) == {"numpy", "not-installed"}
    assert np.__version__ in broken["numpy"]
    assert "-m pip install not-installed" in broken["not-installed"]


def test_an_extra_is_needed_only_when_the_settings_use_it(doctor, monkeypatch):
    monkeypatch.setitem(machine.EXTRAS, "dask", ("not-installed", "--dask"))
    assert doctor() == {}
    assert "pip install not-installed" in doctor(status="note")["dask"]
    with socket.create_server(("127.0.0.1", 0)) as scheduler:
        monkeypatch.setenv("HEADSMITH_DASK", f"tcp://127.0.0.1:{scheduler.getsockname()[1]}")
        assert "pip install not-installed" in doctor()["dask"]


def test_cuda_is_needed_only_when_it_is_asked_for(doctor):
    assert "without CUDA" in doctor("--device", "cuda")["cuda"]
    no_driver = Answer(CPU_BUILD | {"cuda": "12.8"})
    assert "nvidia-smi" in machine.device("cuda", no_driver).remedy
    assert machine.device("auto", Answer(CPU_BUILD | {"gpus": ["A100"]})).name == "cuda"


@pytest.mark.parametrize(
    ("variable", "value", "name", "words"),
    [
        ("WORKRES", "2", "settings", "Did you mean HEADSMITH_WORKERS"),
        ("RASTERISER", "opengl", "rasteriser", "Choose from warp"),
        ("CACHE", "file/cache", "cache", "HEADSMITH_CACHE"),
        ("STORE", "file", "store", "cannot be written"),
        ("STORE", "nowhere://store", "store", "--store"),
        ("MODEL", "absent", "head", "There is no head model 'absent'"),
        ("MODELS__GAN", "file", "gan", "cannot be read"),
        ("DASK", "127.0.0.1:{port}", "dask", "does not answer"),
    ],
)
def test_a_wrong_variable_breaks_one_thing(
    doctor, tmp_path, monkeypatch, closed_port, variable, value, name, words
):
    (tmp_path / "file").write_text("not a folder")
    monkeypatch.delenv("HEADSMITH_MEDIAPIPE_WHEEL", raising=False)
    monkeypatch.setenv(f"HEADSMITH_{variable}", value.format(port=closed_port))
    [(found, text)] = doctor().items()
    assert found == name
    assert words in text


def test_face_models_are_cached_damaged_or_to_be_fetched(doctor, tmp_path, monkeypatch):
    weights = ensure_weights()
    copy = shutil.copytree(weights, tmp_path / "cache" / weights.relative_to(cache_folder()))
    monkeypatch.setenv("HEADSMITH_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("HEADSMITH_MEDIAPIPE_WHEEL", raising=False)
    assert "are cached" in doctor(status="ok")["faces"]
    (copy / "iris_landmark.tflite").write_bytes(b"cut")
    assert "next run fetches them" in doctor(status="note")["faces"]
    monkeypatch.setenv("HEADSMITH_MEDIAPIPE_WHEEL", str(copy / "iris_landmark.tflite"))
    assert "not the expected MediaPipe wheel" in doctor()["faces"]


def test_the_promoted_model_is_the_one_checked(doctor, monkeypatch):
    registry = Registry(Store(".headsmith"))
    version = registry.add("flex", {"flex.safetensors": WEIGHTS}).version
    registry.promote("flex", version)
    assert f"{version}, promoted" in doctor(status="ok")["flex"]
    (registry.folder("flex", version) / "flex.safetensors").write(WEIGHTS[:-1])
    monkeypatch.setitem(choice.SHIPPED_FOLDERS, "gan", "absent")
    broken = doctor()
    assert "models rollback flex" in broken["flex"]
    assert "Install headsmith again" in broken["gan"]


def test_a_store_is_sound_damaged_or_of_a_later_format(doctor, place):
    store = Store(place)
    key = store.put(Recipe(kind="fit", version=1), {"fit.json": b"{}"}).key
    assert "format 1" in doctor("--store", place, status="ok")["store"]
    assert store.root.names() == ["artifacts", "blobs"]
    manifest = store.root / f"artifacts/{key[:2]}/{key}.json"
    manifest.write(b"{")
    assert "store verify" in doctor("--store", place, status="note")["store"]
    manifest.write(b'{"format_version": 99}')
    assert "format version 99" in doctor("--store", place)["store"]


def test_a_full_disk_is_noted(doctor, monkeypatch):
    monkeypatch.setattr(places, "LOW_SPACE_BYTES", 10**18)
    assert "but only" in doctor(status="note")["store"]


def test_a_bucket_that_is_absent_or_read_only_is_broken(doctor, s3, bucket, monkeypatch):
    assert "bucket does not exist" in doctor("--store", f"{bucket}-absent")["store"]
    s3.message = "the-secret-of-this-test"
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", s3.message)
    s3.fault = lambda method, path: 403 if method == "PUT" else None
    text = doctor("--store", bucket)["store"]
    assert "Cannot write" in text
    assert s3.message not in text


def test_a_store_that_hangs_is_given_up(doctor, monkeypatch):
    over = threading.Event()
    monkeypatch.setattr(examination, "STORE_TIMEOUT_S", 0)
    monkeypatch.setattr(places, "store", lambda url: over.wait())
    assert "gave no answer" in doctor()["store"]
    over.set()


def test_a_named_server_is_asked_and_its_password_is_not_shown(doctor, monkeypatch):
    class Health(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path == "/api/health" else 404)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Health) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://ann:hunter2@127.0.0.1:{server.server_port}"
        monkeypatch.setenv("PREFECT_API_URL", url)
        broken = doctor()["prefect"]
        monkeypatch.setenv("PREFECT_API_URL", f"{url}/api")
        sound = doctor(status="ok")["prefect"]
        server.shutdown()
    assert "must end in /api" in broken
    assert "hunter2" not in broken + sound
