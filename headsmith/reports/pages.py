"""Templates as files. Every HTML page extends `frame.html`, and needs no network."""

import functools
from typing import Any

import jinja2


def rendered(template: str, **values: Any) -> bytes:
    """Values are escaped in HTML. In Markdown, the filter `as_text` does that."""
    # A file name that is not valid Unicode reaches here with surrogates in it.
    return _environment().get_template(template).render(values).encode("utf-8", "replace")


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("headsmith.reports"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"as_text": _as_markdown_text, "counted": _counted}
    return environment


def _counted(count: int, one: str, many: str | None = None) -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _as_markdown_text(text: object) -> str:
    words = " ".join(str(text).split())
    return "".join(f"\\{letter}" if letter in "\\`*_[]<>|&~" else letter for letter in words)
