"""`make up`, every deployment against moto's S3 server, and `make down`, all on loopback.

    python -m benchmarks.service [--screenshots DIR]

Screenshots of the Prefect UI need Chromium.
"""

import argparse
import json
import os
import shutil
import sys
import tempfile
import uuid
from datetime import datetime
from pathlib import Path
from typing import Any

import httpx

from benchmarks.support.lab import (
    PROJECT,
    Lab,
    add_portraits,
    add_scans,
    family,
    free_port,
    is_running,
    lab,
    listening,
    results,
    wait_until,
)
from headsmith.store.artifacts import Store
from headsmith.store.locations import Location
from headsmith.store.registry import Registry

FINAL = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")


class Service:
    def __init__(self, lab: Lab) -> None:
        self.lab, self.state, port = lab, lab.folder / "state", free_port()
        self.s3, self.root = lab.s3()
        self.url, self.secret = f"http://127.0.0.1:{port}", uuid.uuid4().hex
        os.environ.update(
            SERVICE_ROOT=self.root,
            SERVICE_PORT=str(port),
            SERVICE_STATE=str(self.state),
            AWS_SECRET_ACCESS_KEY=self.secret,
            HEADSMITH_BAKING__SIZE="128",
            HEADSMITH_BAKING__GEOMETRY_SIZE="64",
            HEADSMITH_DATASET__SPLITS__TRAIN='["anna", "bo"]',
        )

    def make(self, target: str) -> None:
        """With this Python's environment, which is taken as installed."""
        venv = [f"VENV={sys.prefix}", "--old-file", f"{sys.prefix}/.installed"]
        command = ["make", "--silent", "--directory", PROJECT, *venv, target]
        assert self.lab.start(*command, pinned=False).wait() == 0, self.lab.log(30)

    def ask(self, path: str, body: Any = None) -> Any:
        method, url = "GET" if body is None else "POST", f"{self.url}/api/{path}"
        answer = httpx.request(method, url, json=body, trust_env=False, timeout=120)
        return answer.raise_for_status().json()

    def launch(self, deployment: str, **parameters: Any) -> str:
        identity = self.ask(f"deployments/name/{deployment}")["id"]
        return self.ask(f"deployments/{identity}/create_flow_run", {"parameters": parameters})["id"]

    def finished(self, run: str) -> dict[str, Any]:
        wait_until(lambda: self.ask(f"flow_runs/{run}")["state_type"] in FINAL, 3)
        found = self.ask(f"flow_runs/{run}")
        assert found["state_type"] == "COMPLETED", found["state"]["message"]
        return found

    def runs(self, flow: str) -> list[dict[str, Any]]:
        return self.ask("flow_runs/filter", {"flows": {"name": {"any_": [flow]}}})

    def processes(self) -> list[Any]:
        leaders = json.loads((self.state / "processes.json").read_text()).values()
        return [process for pid, _ in leaders for process in family(pid)]


def photograph(service: Service, pages: dict[str, str], folder: Path) -> None:
    from playwright.sync_api import sync_playwright

    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=offline)
        page = browser.new_page(viewport={"width": 1300, "height": 800})
        for name, path in pages.items():
            page.goto(f"{service.url}/{path}", timeout=300_000)
            page.wait_for_load_state("networkidle", timeout=300_000)
            page.screenshot(path=folder / f"{name}.png", timeout=300_000)


def show(service: Service, screenshots: Path | None) -> None:
    root = service.root
    add_portraits(f"{root}/uploads/visit")
    add_scans(f"{root}/scans")
    for deployment in service.ask("deployments/filter", {}):  # so that only these runs happen
        service.ask(f"deployments/{deployment['id']}/pause_deployment", {})
    builds = [service.launch("dataset/nightly") for _ in range(2)]
    sweep = service.launch("sweep/uploads", quiet_minutes=0)
    service.finished(sweep)
    assert [row["status"] for row in results(f"{root}/heads/visit")] == ["ok", "ok"]
    assert (Location.parse(root) / "heads/visit/heads/0/head.glb").info()
    service.finished(service.launch("sweep/uploads", quiet_minutes=0))
    assert len(service.runs("photos")) == 1
    print("A worker took 2 photos from a bucket to heads in a bucket. The next sweep took none.")

    first, second = sorted(map(service.finished, builds), key=lambda run: run["start_time"])
    when = datetime.fromisoformat
    assert when(first["end_time"]) <= when(second["start_time"])
    [retraining] = wait_until(lambda: service.runs("retrain"), 3)
    service.finished(retraining["id"])
    [model] = Registry(Store(f"{root}/store")).versions("head")
    assert retraining["created_by"]["type"] == "AUTOMATION" and model.data["dataset_version"] == 1
    print("Two builds, started at once, ran one after the other and published one version.")
    print(f"That version started one retraining run, which registered the model {model.version}.")

    small = {"synth": {"samples": {"size": 64}}}
    service.finished(service.launch("synth/synth", count=2, settings=small))
    assert any(name.endswith(".tar") for name in (Location.parse(root) / "synth").names())
    shown = service.ask("artifacts/filter", {})
    kinds = [artifact["type"] for artifact in shown]
    print(f"synth ran. The UI has {kinds.count('table')} tables, {kinds.count('image')} previews.")
    if screenshots:
        by_key = {artifact["key"].partition("-")[0]: artifact for artifact in shown}
        [photos] = service.runs("photos")
        head = next(a for a in shown if a["flow_run_id"] == photos["id"] and a["type"] == "image")
        chosen = {"preview": head, "table": by_key["inputs"]}
        pages = {name: f"artifacts/artifact/{own['id']}" for name, own in chosen.items()}
        photograph(service, pages, screenshots)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screenshots", type=Path, metavar="DIR")
    screenshots, logs = parser.parse_args().screenshots, Path(tempfile.gettempdir())
    with lab() as own:
        service = Service(own)
        service.make("up")
        try:
            assert listening(service.processes()) == {"127.0.0.1"}
            show(service, screenshots)
        except BaseException:
            kept = tempfile.mkdtemp(prefix="headsmith-service-", dir=logs)
            for log in service.state.glob("*.log"):
                shutil.copy(log, kept)
            print(f"The logs are in {kept}")
            raise
        finally:
            processes = service.processes()
            spent = sum(sum(process.cpu_times()[:4]) for process in processes)
            service.make("down")
            assert not any(map(is_running, processes))
            print(f"`make down` ended {len(processes)} processes, after {spent:.0f} s of CPU.")
        store = Location.parse(f"{service.root}/store")
        texts = [path.read_bytes() for path in service.state.rglob("*") if path.is_file()]
        texts += [(store / name).read() for name in store.sizes() if name.endswith(".json")]
        assert not any(service.secret.encode() in text for text in texts)
        print(f"The AWS secret is in none of {len(texts)} logs, database files and manifests.")


if __name__ == "__main__":
    main()
