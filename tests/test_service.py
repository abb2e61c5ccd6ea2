"""The deployments, the files in `infra/`, and what a run shows on a real Prefect server.

`benchmarks/service.py` has a worker run the deployments.
"""

import base64
import importlib
import inspect
import io
import json
import re
import time
from pathlib import Path

import httpx
import light_photos
import light_scans
import numpy as np
import pytest
import toy_training
import yaml
from no_workers import NoWorkers
from PIL import Image
from prefect.settings import PREFECT_API_URL, temporary_settings

from headsmith.errors import HeadsmithError
from headsmith.flows import photos
from headsmith.flows.forgetting import erase, trace
from headsmith.flows.launch import build_dataset
from headsmith.flows.preflight import flow_settings
from headsmith.flows.reporting import PUBLISHED
from headsmith.flows.sweep import sweep_flow
from headsmith.flows.training import train
from headsmith.formats.images import jpeg_bytes
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store
from headsmith.tasks.photos import ExportHead

PROJECT = Path(__file__).parents[1]
DEPLOYMENTS = yaml.safe_load((PROJECT / "prefect.yaml").read_text())["deployments"]


@pytest.mark.parametrize("deployment", DEPLOYMENTS, ids=lambda own: own["name"])
def test_a_deployment_names_a_flow_and_its_parameters(deployment):
    module, _, name = deployment["entrypoint"].rpartition(".")
    signature = inspect.signature(getattr(importlib.import_module(module), name).fn)
    for given in (deployment, *deployment.get("triggers", [])):
        signature.bind_partial(**given.get("parameters", {}))
    if "schedules" in deployment or "triggers" in deployment:
        signature.bind(**deployment["parameters"])
        assert deployment["concurrency_limit"]["limit"] == 1
    assert all(trigger["expect"] == [PUBLISHED] for trigger in deployment.get("triggers", []))


def test_compose_has_no_password_of_its_own_and_no_port_beyond_loopback():
    services = yaml.safe_load((PROJECT / "infra/compose.yaml").read_text())["services"].values()
    ports = [port for service in services for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    variables = [pair for service in services for pair in service["environment"].items()]
    secrets = [value for name, value in variables if re.search("PASSWORD|KEY|AUTH", name)]
    assert secrets and all(re.fullmatch(r"(admin:)?\$\{\w+:\?[^}]+\}", own) for own in secrets)


def test_the_kubernetes_template_declares_the_variables_that_it_uses():
    template = json.loads((PROJECT / "infra/kubernetes-pool.json").read_text())
    used = re.findall(r"\{\{ (\w+) \}\}", json.dumps(template["job_configuration"]))
    assert set(used) == set(template["variables"]["properties"])


def test_a_deployments_settings_change_those_of_its_workers_environment(monkeypatch):
    monkeypatch.setenv("HEADSMITH_STORE", "s3://faces/store")
    monkeypatch.setenv("HEADSMITH_DETAIL", "wrinkles")
    settings = flow_settings({"detail": "coarse"})
    assert (settings.store, settings.detail) == ("s3://faces/store", "coarse")


@pytest.fixture
def server(prefect_url, monkeypatch):
    """Asks the server, to which the runs report."""
    monkeypatch.setenv("PREFECT_API_URL", prefect_url)

    def ask(what, **body):
        return httpx.post(f"{prefect_url}/{what}/filter", json=body, trust_env=False).json()

    with temporary_settings({PREFECT_API_URL: prefect_url}):
        yield ask


def test_each_dataset_version_is_announced_once_even_after_a_kill(server, tmp_path, monkeypatch):
    light_scans.use_light_steps(monkeypatch)
    project = light_scans.Project(tmp_path)
    project.add(light_scans.scan("ann/neutral", 200), light_scans.scan("bo/neutral", 100))
    project.run()  # which publishes version 1 and tells nobody
    settings = project.plan().settings
    for removed in ([], [], ["bo/neutral.obj"]):
        project.remove(*removed)
        build_dataset(project.source, project.out, settings)

    deadline, versions = time.monotonic() + 120, []
    while 2 not in versions and time.monotonic() < deadline:
        time.sleep(0.5)
        events = server("events", filter={"event": {"name": [PUBLISHED]}})["events"]
        payloads = [own["payload"] for own in events if own["payload"]["dataset"] == project.out]
        versions = sorted(own["version"] for own in payloads)
    assert versions == [1, 2]
    assert payloads[0]["store"] == project.store


def test_a_sweep_shows_tables_and_previews_and_forget_deletes_them(server, tmp_path, monkeypatch):
    light_photos.replace_models(monkeypatch)
    files = {"head.glb": b"head", "preview.jpg": jpeg_bytes(np.full((30, 2000, 3), 99, np.uint8))}
    monkeypatch.setattr(ExportHead, "make", lambda *_: files)
    monkeypatch.setattr(photos, "load_models", lambda _: None)
    monkeypatch.setattr("headsmith.flows.sweep.open_pool", NoWorkers)
    project = light_photos.Project(tmp_path)
    project.add({"ann/1.png": light_photos.photo(1), "bo/notes.txt": b"no photo"})
    settings = {"store": project.store, "detail": "coarse", "device": "cpu"}
    assert sweep_flow(project.source, project.out, 0, settings) == {
        "ann": "1 ok",
        "bo": "no photos",
    }
    assert sweep_flow(project.source, project.out, 0, settings) == {}
    assert project.read("ann/heads/1/head.glb") == b"head"

    [run] = [own for own in server("flow_runs") if own["parameters"]["out"] == f"{project.out}/ann"]
    wanted = {"artifacts": {"flow_run_id": {"any_": [run["id"]]}}}
    shown = {own["key"].partition("-")[0]: own["data"] for own in server("artifacts", **wanted)}
    assert json.loads(shown["inputs"])[0]["input"] == "1.png"
    picture = Image.open(io.BytesIO(base64.b64decode(shown["preview"].partition(",")[2])))
    assert (picture.width, picture.getpixel((0, 0))) == (1024, (99, 99, 99))

    erase(trace([f"{project.source}/ann"], Store(project.store)), Store(project.store))
    assert {own["type"] for own in server("artifacts", **wanted)} == {"table"}


def test_training_shows_its_scores_and_stops_at_its_time_limit(server, tmp_path, monkeypatch):
    toy_training.plug_in(monkeypatch)
    settings = Settings(store=str(tmp_path), device="cpu", previews=0)
    version = train(toy_training.KIND, preset="tiny", settings=settings).model.version
    tables = server("artifacts", artifacts={"key": {"any_": [f"{toy_training.KIND}-scores"]}})
    assert any(f"{version} is in use" in own["description"] for own in tables)

    monkeypatch.setattr(toy_training.Learn, "make", lambda *_: time.sleep(600))
    hasty = Settings(store=str(tmp_path), device="cpu", limits={"training_hours": 1e-4})
    with pytest.raises(HeadsmithError, match=r"time limit of 0\.006 min"):
        train(toy_training.KIND, preset="tiny", changes=["seed=8"], settings=hasty)
