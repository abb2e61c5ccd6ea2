"""The manual's pages, taken apart: fenced blocks, commands, links and headings."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    page: str
    number: int
    language: str
    text: str

    def __str__(self):
        return f"{self.page}-{self.number}"

    @property
    def examples(self) -> list[str]:
        """Each command on one line and without its comment, or else the whole of the code."""
        if self.language != "sh":
            return [self.text] * (self.language == "python")
        joined = re.sub(r"(?ms)^for .*?^done", lambda loop: " ".join(loop[0].split()), self.text)
        lines = (re.sub(r"(^|\s)#.*", "", own) for own in joined.replace("\\\n", " ").splitlines())
        return [" ".join(line.split()) for line in lines if line.strip()]


BLOCKS = [
    Block(page.name, number, *fence.groups())
    for page in PAGES
    for number, fence in enumerate(FENCE.finditer(page.read_text("utf-8")), 1)
]
COMMANDS = [own for block in BLOCKS if block.language == "sh" for own in block.examples]


def prose(page: Path) -> str:
    return FENCE.sub("", page.read_text("utf-8"))


def code_spans(page: Path) -> list[str]:
    return re.findall(r"`([^`]+)`", prose(page))


def links(page: Path) -> list[str]:
    return re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))


def anchors(page: Path) -> set[str]:
    """As GitHub makes them."""
    titles = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def output_of(command: str) -> str | None:
    words = shlex.split(command)
    return words[words.index("--out") + 1] if "--out" in words else None
