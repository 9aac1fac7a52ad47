"""Scans: the lists in a job, and the points that they stand for."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pmwa_dask._errors import InputError
from pmwa_dask._models import KINDS
from pmwa_dask._models.kind import ModelSection

_OWN = (key for kind in KINDS.values() for key in kind.section.model_fields if key not in ModelSection.model_fields)
_OF_MODEL = dict.fromkeys((*_OWN, "trap", "disorder", "disorder_seed"))
SCANNABLE = (*(f"model.{key}" for key in _OF_MODEL), "lattice.size", "run.beta", "run.eta")
"""The keys that tell one point from another. The last varies fastest."""

MOST_POINTS = 1000  # the header lists them all, and is rewritten for each


def _items(value: Any) -> Sequence[Any] | None:
    plain = value.tolist() if hasattr(value, "tolist") else value
    return plain if isinstance(plain, list | tuple | range) else None


def lists_in(data: Mapping[str, Any], source: str) -> dict[str, list[Any]]:
    """The values of each key that is scanned."""
    found = {}
    for path in SCANNABLE:
        section, _, key = path.partition(".")
        values = _items(data.get(section, {}).get(key))
        if values is None or (key == "size" and all(_items(value) is None for value in values[:MOST_POINTS])):
            continue
        if not values:
            raise InputError(f"{source}: {path}: an empty list; give a number, or a list of numbers to scan")
        found[path] = values
    if (count := math.prod(map(len, found.values()))) > MOST_POINTS:
        raise InputError(f"{source}: {', '.join(found)}: {count:,} points, and a scan takes at most {MOST_POINTS:,}")
    return {path: list(values) for path, values in found.items()}


def combinations(lists: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values()))


def point_seed(seed: int, coordinates: Mapping[str, Any]) -> int:
    """A point's own seed. Fits need independent points, and adding one must not change the others."""
    given = {key: value for key, value in coordinates.items() if value}  # so that new keys can default to 0
    digest = hashlib.sha256(json.dumps([seed, given], sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:6], "little")  # short enough for any reader of JSON
