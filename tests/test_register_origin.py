import shutil

from light_scans import Project, scan, use_light_steps

from headsmith.flows.forgetting import erase, trace
from headsmith.flows.register import register_file
from headsmith.schemas.settings import Settings
from headsmith.store.artifacts import Store


def test_a_registered_scan_is_forgotten_by_a_folder_that_has_been_deleted(tmp_path, monkeypatch):
    use_light_steps(monkeypatch)
    project = Project(tmp_path)
    project.add(scan("anna/neutral", 200), scan("bo/neutral", 100))
    settings, store = Settings(store=project.store, device="cpu"), Store(project.store)
    for name in ("anna", "bo"):
        register_file(f"{project.source}/{name}/neutral.obj", tmp_path / name, settings=settings)
    shutil.rmtree(f"{project.source}/anna")

    erase(trace([f"{project.source}/anna"], store, []), store)
    assert [file.parent.name for file in tmp_path.glob("*/registration.json")] == ["bo"]
    assert [own.recipe.kind for own in store].count("registration") == 1
