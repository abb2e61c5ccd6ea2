"""Text, numbers and JSON, as editors and spreadsheets save them. Each raises `InputError`."""

import codecs
import json
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

from headsmith.errors import InputError

WESTERN = "cp1252"
CODE_PAGES = (WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949")
"""Windows's, by which Excel saves a plain CSV. A file does not say which it has."""

_WIDE = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (rb"(?:[^\0]\0\0\0){2}", "utf-32-le"),
    (rb"(?:\0\0\0[^\0]){2}", "utf-32-be"),
    (rb"(?:[^\0]\0){4}", "utf-16-le"),
    (rb"(?:\0[^\0]){4}", "utf-16-be"),
)
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "it is a workbook or an archive. Save the sheet as CSV",
    (b"{\\rtf",): "it is rich text. Save it as plain text",
}
_INVISIBLE = re.compile("[\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}]")
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+|(?<![.,]\d{3}))")


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file with these first bytes is in one."""
    return next((name for mark, name in _WIDE if re.match(mark, start)), None)


def has_code_page(data: bytes) -> bool:
    """Whether a file is in no Unicode encoding, so that its letters beyond ASCII are a guess."""
    return not wide_encoding(data) and as_name(data).encode() != data


def decoded(data: bytes, code_page: str = WESTERN) -> str:
    """A whole file, without byte-order marks, and with a line feed for any line ending."""
    for signatures, problem in _NOT_TEXT.items():
        if data.startswith(signatures):
            raise InputError(problem)
    wide = wide_encoding(data)
    text = data.decode(wide, "replace") if wide else as_name(data, code_page)
    text = _INVISIBLE.sub("", text.rstrip("\x1a\0"))
    if "\0" in text:
        raise InputError("it is not text: it holds binary data")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def as_name(raw: bytes, code_page: str = WESTERN) -> str:
    """Text that states no encoding: UTF-8 if it can be, and else the code page."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode(code_page, "replace")


def shown(text: str, most: int = 120) -> str:
    """A file's own words, fit for a message: short, quoted, and with no control characters."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return f'"{text}"' if len(text) <= most else f'"{text[: most // 2]}...{text[-most // 2 :]}"'


def number(text: str) -> float | None:
    """With a decimal point or comma. None if it is no finite number.

    A point or a comma sets off thousands only if the other follows: `1,234` is a little over one.
    """
    if not _NUMBER.fullmatch(text):
        # A spreadsheet keeps a cell as text by an apostrophe, or by a formula.
        text = unicodedata.normalize("NFKC", text).strip().removeprefix("'")
        text = re.sub(r'^="(.*)"$', r"\1", text).replace("\N{MINUS SIGN}", "-")
        text = text.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        if not _NUMBER.fullmatch(text):
            return None
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def typed_pairs(texts: Sequence[str]) -> list[tuple[str, str | None]]:
    """Of text such as `a=0,5, b = 2; c`, in which a comma before a digit is a decimal one."""
    joined = re.sub(r"\s*=\s*", "=", " ".join(texts))
    items = (item.partition("=") for item in re.split(r"[\s;]+|,(?!\d)", joined) if item)
    return [(name, value if sign else None) for name, sign, value in items]


def is_json(text: str) -> bool:
    return bool(re.match(r"\s*(\{|\[\s*([\[{\]]|null|[^\n]*\]\s*$))", text))


def json_content(text: str) -> Any:
    """It refuses a repeated key, where `json` would drop all but the last without a word."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := {key.strip(): value for key, value in pairs}) < len(pairs):
            [(key, _)] = Counter(key.strip() for key, _ in pairs).most_common(1)
            raise InputError(f"the key {shown(key, 40)} is given twice")
        return found

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error})") from error


def lower_keys(item: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in item.items()}
