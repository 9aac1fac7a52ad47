"""Limits on input, checked before anything slow reads it. A job in a store is not held to them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pmwa_dask._errors import InputError
from pmwa_dask._input.text import clipped

MOST_JOB_BYTES = 32 * 2**20  # room for the potential of a million sites
MOST_DEPTH = 16  # of lists and tables within each other; no key takes more than 4
MOST_BONDS = 2**16  # in a cell

_PIECE = 2**16  # bytes at a time, which stay in the cache
_TOO_DEEP = f"nested more than {MOST_DEPTH} deep; no key takes more than a list of lists for each axis"
# Each branch starts with a plain character, which lets the search skip all else quickly.
_TEXT_OR_COMMENT = re.compile(
    r"""(?s)\#[^\n]*+|""{2}.*?(?:"{3,5}|\Z)|''{2}.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?"""
)
_LONG_KEY = re.compile(rf"\.(?:[ \t]*+[\w-]++[ \t]*+\.){{{MOST_DEPTH - 1}}}")
_BOND = re.compile(r"offset[ \t]*+=")


def _too_many_bonds(count: int) -> str:
    return f"lattice.bonds: a cell takes at most {MOST_BONDS:,} bonds, got {count:,}; list those of one cell only"


def _skeleton(text: str) -> str:
    """TOML without its comments, and with each text in quotes cut down to a plain word."""
    return _TEXT_OR_COMMENT.sub(
        lambda found: "" if found[0][0] == "#" else re.sub(r"\W", "", found[0][:40]) or "_", text
    )


def _key_before(skeleton: str) -> str:
    """The section and the key that this start of a file ends in."""
    sections = re.findall(r"(?m)^[ \t]*+\[++[ \t]*+([A-Za-z][\w.]*+)[ \t]*+\]", skeleton)
    keys = re.findall(r"(?m)^[ \t]*+([\w.-]++)[ \t]*+=", skeleton)
    return clipped(".".join(sections[-1:] + keys[-1:]))


def check_toml(text: str, source: str) -> None:
    """The parser recurses into lists, takes quadratic time over a dotted key, and reads a megabyte a second."""
    skeleton = _skeleton(text)
    if (bonds := len(_BOND.findall(skeleton.lower()))) > MOST_BONDS:
        raise InputError(f"{source}: {_too_many_bonds(bonds)}")
    raw, depth = skeleton.encode(errors="replace"), 0
    for start in range(0, len(raw), _PIECE):
        codes = np.frombuffer(raw[start : start + _PIECE], np.uint8) | 0x20  # [ and { differ by this bit
        depths = depth + np.cumsum((codes == ord("{")).view(np.int8) - (codes == ord("}")).view(np.int8))
        if (deep := depths > MOST_DEPTH).any():
            raise InputError(f"{source}: {_key_before(raw[: start + deep.argmax()].decode())}: {_TOO_DEEP}")
        depth = depths[-1]
    if long_key := _LONG_KEY.search(skeleton):
        start = skeleton.rfind("\n", 0, long_key.start()) + 1
        key = clipped(skeleton[start : long_key.end()].strip(), 30)
        raise InputError(f"{source}: {key}: a key of more than {MOST_DEPTH} parts; write one such as run.eta")


def _too_deep(value: Any) -> bool:
    level = [value]
    for _ in range(MOST_DEPTH + 1):
        nested = {id(item): item for item in level if isinstance(item, list | tuple | dict)}
        if not nested:
            return False
        level = [part for item in nested.values() for part in (item.values() if isinstance(item, dict) else item)]
    return True


def check_values(values: Mapping[str, Any], source: str) -> None:
    """The same limits for values from Python, each under its `section.key`."""
    for path, value in values.items():
        if path.lower() == "lattice.bonds" and isinstance(value, list | tuple) and len(value) > MOST_BONDS:
            raise InputError(f"{source}: {_too_many_bonds(len(value))}")
        if _too_deep(value):
            raise InputError(f"{source}: {clipped(path)}: {_TOO_DEEP}")
