"""The benchmarks' list, scripts and page agree, and the runner survives a failure."""

import importlib
import re
import runpy
import sys
from argparse import ArgumentParser

import pytest
from doc_pages import ROOT

sys.path.append(str(ROOT))
runner = importlib.import_module("benchmarks.__main__")
catalogue = importlib.import_module("benchmarks.catalogue")
NAMES = [own.name for own in catalogue.BENCHMARKS]


class Parsed(BaseException):
    pass


def test_the_list_has_every_script_in_the_order_of_the_page():
    scripts = {file.stem for file in ROOT.glob("benchmarks/[a-z]*.py")} - {"catalogue"}
    page = (ROOT / "docs/figures.md").read_text("utf-8")
    assert sorted(NAMES) == sorted(scripts)
    assert list(dict.fromkeys(re.findall(r"`make bench ONLY=(\w+)`", page))) == NAMES


@pytest.mark.filterwarnings("ignore:.* found in sys.modules")
@pytest.mark.parametrize("benchmark", catalogue.BENCHMARKS, ids=NAMES)
def test_a_script_imports_and_takes_the_runners_arguments(benchmark, monkeypatch):
    """It is stopped as soon as it has parsed them."""
    parse = ArgumentParser.parse_args

    def parse_and_stop(parser):
        parse(parser)
        raise Parsed

    if "ArgumentParser" not in (ROOT / f"benchmarks/{benchmark.name}.py").read_text("utf-8"):
        assert benchmark.runs == ("",) and importlib.import_module(f"benchmarks.{benchmark.name}")
        return
    monkeypatch.setattr(ArgumentParser, "parse_args", parse_and_stop)
    for arguments in benchmark.runs:
        monkeypatch.setattr(sys, "argv", [benchmark.name, *arguments.split()])
        with pytest.raises(Parsed):
            runpy.run_module(f"benchmarks.{benchmark.name}", run_name="__main__")


def test_the_runner_goes_on_after_a_failure_and_says_what_it_skipped(monkeypatch, tmp_path, capfd):
    (tmp_path / "benchmarks").mkdir()
    (tmp_path / "benchmarks/__init__.py").touch()
    (tmp_path / "benchmarks/broken.py").write_text("raise SystemExit(3)")
    (tmp_path / "benchmarks/sound.py").write_text(
        "import os, sys; print('got', *sys.argv[1:], os.environ.get('HEADSMITH_DETAIL'))"
    )
    listed = [
        catalogue.Benchmark("broken", 1, ""),
        catalogue.Benchmark("hungry", 1, "", data=("london",)),
        catalogue.Benchmark("lonely", 1, "", packages=("no_such_peer",)),
        catalogue.Benchmark("sound", 1, "", ("--count 2",)),
    ]
    monkeypatch.setattr(runner, "BENCHMARKS", listed)
    monkeypatch.setattr(runner, "PROJECT", tmp_path)
    monkeypatch.setenv("HEADSMITH_TEST_DATA", str(tmp_path))
    monkeypatch.setenv("HEADSMITH_DETAIL", "coarse")

    assert runner.main([]) == 1
    output, _, summary = capfd.readouterr().out.partition("Summary")
    assert "got --count 2 None" in output
    assert re.search(r"broken +FAILED\nhungry +skipped: .* has no london\n", summary)
    assert re.search(r"lonely +skipped: .*no_such_peer.*\nsound +done", summary)
    assert runner.main(["sound,hungry"]) == 0 and "broken" not in capfd.readouterr().out
    with pytest.raises(SystemExit):
        runner.main(["sonud"])
