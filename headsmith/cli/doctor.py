"""`headsmith doctor`."""

import dataclasses
import json
import os
from collections.abc import Iterator, Sequence

import typer

from headsmith.cli.options import (
    ConfigOption,
    DeviceOption,
    JsonOption,
    StoreOption,
)
from headsmith.cli.terminal import Terminal
from headsmith.doctor.findings import Finding


def doctor(
    as_json: JsonOption = False,
    store: StoreOption = None,
    device: DeviceOption = None,
    config: ConfigOption = None,
) -> None:
    """Check the installation, and say how to mend it.

    It reports on packages, system libraries, extras, device, settings, cache, store, models and
    server, and downloads nothing. The exit status is 1 if something that is needed is broken.
    """
    os.environ.setdefault("AWS_MAX_ATTEMPTS", "1")  # a run would try for a minute
    with Terminal() as terminal:
        from headsmith.doctor.examination import examine

        findings = examine(config, store=store, device=device)
        rows = [dataclasses.asdict(each) for each in findings]
        terminal.say(*[json.dumps(rows)] if as_json else _lines(findings))
    raise typer.Exit(any(each.status == "broken" for each in findings))


def _lines(findings: Sequence[Finding]) -> Iterator[str]:
    for each in findings:
        status = "BROKEN" if each.status == "broken" else each.status
        name = f"{each.name}: " if each.topic == "models" and each.name != "all" else ""
        yield f"{status:<7}{each.topic:<11}{name}{each.detail}"
        if each.remedy:
            yield f"{'->':>17} {each.remedy}"
    broken = dict.fromkeys(each.topic for each in findings if each.status == "broken")
    yield f"To mend: {', '.join(broken)}." if broken else "headsmith is ready."
