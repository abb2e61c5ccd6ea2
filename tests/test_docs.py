"""The manual's examples run, and its links, paths, flags and settings exist.

With ALL_EXAMPLES=1, as in `make test-docs`, the slow examples run too.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from doc_examples import CLI, EVERYTHING, NOT_RUN, SLOW, VARIABLES, Reader, is_listed
from doc_pages import BLOCKS, COMMANDS, PAGES, ROOT, anchors, code_spans, links
from no_workers import NoWorkers

import headsmith
from headsmith import builtin_head
from headsmith.formats.landmark_files import read_landmarks
from headsmith.formats.skull_landmarks import read_skull_landmarks
from headsmith.formats.weights.reading import read_clip
from headsmith.models.skull.template import default_bones
from headsmith.schemas.loading import load_settings, setting_names
from headsmith.store.locations import Location

EXAMPLES = [example for block in BLOCKS for example in block.examples]
CHECKED = ("sh", "python", "toml", "json", "csv")
SECTIONS = {name.partition(".")[0] for name in setting_names() if "." in name}
FILE_ENDING = re.compile(r"\.(json|jsonl|py|png|jpg|exr|obj|glb|js|safetensors|parquet|md)$")
BENCHMARK_FLAGS = {
    flag
    for script in ROOT.glob("benchmarks/*.py")
    for flag in re.findall(r'add_argument\(\s*"(--[a-z-]+)"', script.read_text("utf-8"))
}
CSV_READERS = {
    "animate.md": lambda file: read_clip(Location.parse(file), builtin_head().expression_names),
    "ct.md": lambda file: read_skull_landmarks(file, default_bones().landmarks),
    "scans.md": lambda file: np.isfinite(read_landmarks(file)).any(),
}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def due(block):
    left_out = [*NOT_RUN, *(() if EVERYTHING else SLOW)]
    return [example for example in block.examples if not is_listed(example, left_out)]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    return tmp_path_factory.mktemp("manual"), Reader()


@pytest.fixture
def reader(shared, monkeypatch):
    folder, reader = shared
    monkeypatch.chdir(folder)
    monkeypatch.setattr("headsmith.flows.workers.Workers", NoWorkers)
    for name, value in VARIABLES.items():
        monkeypatch.setenv(name, value)
    yield reader
    reader.undo_promotions()


# What erases a person goes last.
RUN = sorted(filter(due, BLOCKS), key=lambda block: "store forget" in block.text)


@pytest.mark.parametrize("block", RUN, ids=str)
def test_the_examples_run(block, reader, request):
    if "import bpy" in block.text and not shutil.which("blender"):
        pytest.skip("needs Blender")
    if block.language == "python":
        reader.python(block)
    for line in due(block) if block.language == "sh" else ():
        if "s3://" in line:
            request.getfixturevalue("s3_server")
        reader.command(line)


def test_every_block_is_of_a_kind_that_is_checked():
    assert not [str(own) for own in BLOCKS if own.language not in {*CHECKED, "text", "mermaid"}]
    shown = (own for own in BLOCKS if own.language == "text")
    assert not [str(own) for own in shown if re.search(r"(?m)^\W*(headsmith|make) ", own.text)]


def test_the_lists_of_exceptions_name_only_examples_that_exist():
    assert not [part for part in (*NOT_RUN, *SLOW) if not any(part in own for own in EXAMPLES)]


def find_command(words):
    command = CLI
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        command, words = command.commands[words[0]], words[1:]
    return command, words


def check_make(words):
    makefile = (ROOT / "Makefile").read_text()
    for word in words:
        name, is_variable, _ = word.partition("=")
        assert f"$({name})" in makefile if is_variable else f"\n{name}:" in makefile, word


@pytest.mark.parametrize("line", sorted(set(COMMANDS)))
def test_every_command_parses(line):
    program, *words = shlex.split(line)
    if program == "headsmith":
        command, arguments = find_command(words)
        command.make_context(program, arguments)
        return
    assert is_listed(line, NOT_RUN), "Add it to NOT_RUN, with the reason."
    if program == "make":
        check_make(words)
    files = [word for word in words if word.startswith("infra/") and word != "infra/.env"]
    assert all((ROOT / file).exists() for file in files)
    if EVERYTHING and (name := Path(program).name) in ("pip", "dask", "prefect"):
        verbs = re.match(r"\S+((?: [a-z][a-z-]*(?= |$)){1,2}(?: run| create)?)", line)[1].split()
        asking = [Path(sys.executable).with_name(name), *verbs, "--help"]
        wide = os.environ | {"COLUMNS": "200"}
        usage = subprocess.run(asking, capture_output=True, text=True, check=True, env=wide).stdout
        assert not [word for word in words if word.startswith("--") and word not in usage]


@pytest.mark.parametrize("block", [own for own in BLOCKS if own.language in CHECKED], ids=str)
def test_every_block_is_well_formed(block, tmp_path):
    file = tmp_path / f"example.{block.language}"
    file.write_text(block.text, "utf-8")
    match block.language:
        case "sh":
            subprocess.run(["bash", "-n", file], check=True)
        case "python":
            compile(block.text, str(block), "exec")
            used = re.findall(r"\b(?:hs|headsmith)\.(\w+)\(", block.text)
            assert set(used) <= set(headsmith.__all__)
        case "toml":
            assert load_settings(str(file)) != load_settings()
        case "json":
            assert json.loads(block.text)
        case "csv":
            assert CSV_READERS[block.page](file)


def test_the_readme_leads_to_every_page():
    assert {ROOT / link for link in links(PAGES[0])} >= set(PAGES[1:])


def test_every_shipped_model_card_is_in_the_index():
    page = ROOT / "docs/model-cards.md"
    listed = {(page.parent / link).resolve() for link in links(page)}
    assert listed >= {card.resolve() for card in ROOT.glob("headsmith/**/model-card.md")}


def test_the_api_page_has_every_public_name():
    assert set(headsmith.__all__) <= set(code_spans(ROOT / "docs/api.md"))


@each_page
def test_links_lead_somewhere(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_code_names_only_pages_that_exist():
    folders = ("headsmith", "benchmarks", "infra", "tools")
    files = [*(file for own in folders for file in ROOT.glob(f"{own}/**/*.py")), ROOT / "Makefile"]
    named = re.findall(r"docs/[\w-]+\.md", " ".join(file.read_text("utf-8") for file in files))
    assert named and not [name for name in named if not (ROOT / name).exists()]


@each_page
def test_paths_to_code_exist(page):
    bases = (ROOT, ROOT / "headsmith")
    tops = "|".join(own.name for base in bases for own in base.iterdir() if own.is_dir())
    pattern = rf"(?!out/|service/|\.)({tops})/[a-z_/-]*(\.[a-z]+)?|[\w/]+\.py"
    paths = [span for span in code_spans(page) if re.fullmatch(pattern, span)]
    assert not [own for own in paths if not any((base / own).exists() for base in bases)]


def flags_of(command):
    own = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    return own.union(["--help"], *map(flags_of, getattr(command, "commands", {}).values()))


@each_page
def test_the_text_names_only_commands_flags_and_settings_that_exist(page):
    settings = set(setting_names())
    for span in code_spans(page):
        first, *words = span.split()
        flags = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", span))
        if first == "make":
            check_make(words)
        elif first == "headsmith":
            command, _ = find_command([word for word in words if not word.isupper()])
            assert flags <= flags_of(command), span
        elif first in CLI.commands:
            assert flags <= flags_of(CLI.commands[first]), span
        elif first.startswith("--"):
            assert flags <= flags_of(CLI) | BENCHMARK_FLAGS, span
        elif re.fullmatch(r"\w+(\.\w+)+", first) and not FILE_ENDING.search(first):
            is_known = any(f"{name}.".startswith(f"{first}.") for name in settings)
            assert is_known or first.partition(".")[0] not in SECTIONS, span
