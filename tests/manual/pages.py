"""The pages of the manual, and the blocks of code in them."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    """The language and the text of each block."""
    return BLOCK.findall(read(page))


def files(page):
    """The blocks that a reader saves, by name. The first line of each is a comment with that name."""
    named = ((re.match(r"# (\w+\.(?:toml|py))\n", text), text) for _, text in blocks(page))
    return {name[1]: text for name, text in named if name}
