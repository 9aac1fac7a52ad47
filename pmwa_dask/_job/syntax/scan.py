"""Scans: the lists and ranges in a job, and the points that they stand for."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from pmwa_dask._errors import InputError
from pmwa_dask._input.values import as_real, as_whole
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.kinds.kind import RANDOM_KEYS, Kind, ModelSection
from pmwa_dask._job.sections.parts import NUMBERS, SCANNED, CellBond, CellSite
from pmwa_dask._job.syntax.shorthands import given_in
from pmwa_dask._job.terms.couplings import COUPLING_PATH, couplings_in, scanned_couplings, with_couplings


def _scannable(kinds: Iterable[Kind]) -> tuple[str, ...]:
    shared = ModelSection.model_fields
    own = (key for kind in kinds for key in kind.section.model_fields if key not in (*shared, *kind.shorthands))
    of_model = (f"model.{key}" for key in (*own, "tail_range", "trap", *RANDOM_KEYS, "disorder_seed"))
    totals = (f"run.{kind.filling.total}" for kind in KINDS.values() if kind.filling.total)
    return tuple(dict.fromkeys((*of_model, "lattice.size", *totals, "run.beta", "run.eta")))


SCANNABLE_IN = {name: _scannable([kind]) for name, kind in KINDS.items()}
"""By kind: the keys that tell one point from another, beside those within tables. The last varies fastest."""
SCANNABLE = _scannable(KINDS.values())
"""In any kind."""

MOST_POINTS = 20_000  # the client holds the series of all
_RANGE_KEYS = ("from", "to", "count")
_FIRST = {"site": 0, "bond": 1}  # the number of each
PART_PATH = re.compile(r"lattice\.(site|bond)(\d+)_(\w+)")


def is_within_a_table(path: str) -> bool:
    """Of a term, a site or a bond."""
    return bool(PART_PATH.fullmatch(path) or COUPLING_PATH.fullmatch(path))


def _spaced(first: Any, last: Any, count: int) -> list[Any]:
    """To 12 digits of the ends, so that 0.1 to 0.3 passes through the same 0.2 as a list does."""
    if isinstance(first, list | tuple) and isinstance(last, list | tuple) and len(first) == len(last):
        return list(map(list, zip(*(_spaced(a, b, count) for a, b in zip(first, last, strict=True)), strict=True)))
    first, last = as_real(first), as_real(last)
    digits = 11 - math.floor(math.log10(max(abs(first), abs(last)) or 1))
    return [first, *(round(first + (last - first) * n / (count - 1), digits) + 0.0 for n in range(1, count - 1)), last]


def _range(table: Mapping[Any, Any], is_size: bool) -> list[Any]:
    keys = {str(key).lower(): value for key, value in table.items()}
    example = "{ from = [8, 8], to = [32, 32], count = 4 }" if is_size else "{ from = 1, to = 20, count = 20 }"
    if sorted(keys) != sorted(_RANGE_KEYS) or len(keys) < len(table):
        raise ValueError(f"a range has the keys from, to and count, as in {example}")
    if is_size != isinstance(keys["from"], list | tuple):
        raise ValueError(f"the ends of this range are {'sizes' if is_size else 'numbers'}, as in {example}")
    try:
        count = as_whole(keys["count"], 2)
    except ValueError as error:
        raise ValueError(f"count: {error}") from None
    if count > MOST_POINTS:
        raise ValueError(f"{count:,} points, and a scan takes at most {MOST_POINTS:,}")
    return _spaced(keys["from"], keys["to"], count)


def _items(value: Any) -> Sequence[Any] | None:
    plain = value.tolist() if hasattr(value, "tolist") else value
    return plain if isinstance(plain, list | tuple | range) else None


def _parts(lattice: Mapping[str, Any]) -> Iterator[tuple[str, str, Mapping[Any, Any]]]:
    """The tables of sites and bonds, each after its word and the start of its paths."""
    for part, first in _FIRST.items():
        tables = enumerate(_items(lattice.get(f"{part}s")) or (), first)
        yield from ((part, f"lattice.{part}{number}_", table) for number, table in tables if isinstance(table, Mapping))


def _scanned_parts(lattice: Mapping[str, Any]) -> dict[str, Any]:
    """From the `[lattice]` of a point, the values of its sites and bonds that are scanned, by path."""
    return {path + key: table[key] for _, path, table in _parts(lattice) for key in table.get(SCANNED, ())}


def scanned_in(sites: Sequence[CellSite], bonds: Sequence[CellBond]) -> dict[str, Any]:
    """The same from its validated parts."""
    lists: dict[str, Sequence[CellSite | CellBond]] = {"sites": sites, "bonds": bonds}
    return _scanned_parts({key: [each.scanned and each.to_dict() for each in parts] for key, parts in lists.items()})


def scanned_within_tables(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """From the sections of a point, the values of its terms, sites and bonds that are scanned, by their bare keys."""
    found = scanned_couplings(parameters["model"]) | _scanned_parts(parameters["lattice"])
    return {path.partition(".")[2]: value for path, value in found.items()}


def _candidates(data: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each path that can be scanned, with its value. A shorthand takes the place of the first key that it sets."""
    instead = {f"{each.section}.{each.sets[0]}": f"{each.section}.{each.key}" for each in given_in(data)}
    paths = SCANNABLE_IN.get(str(data.get("model", {}).get("kind")).strip().lower(), SCANNABLE)
    for path in (instead.get(path, path) for path in paths):
        section, _, key = path.partition(".")
        if key == "size":
            yield from couplings_in(data.get("model", {}))
            for part, start, table in _parts(data.get(section, {})):
                names = NUMBERS[part]
                yield from ((start + names[k], v) for name, v in table.items() if (k := str(name).lower()) in names)
        yield path, data.get(section, {}).get(key)


def lists_in(data: Mapping[str, Any], source: str) -> dict[str, list[Any]]:
    """The values of each key that is scanned."""
    found: dict[str, Sequence[Any]] = {}
    single = set()
    for path, value in _candidates(data):
        is_size = path == "lattice.size"
        try:
            values = _range(value, is_size) if isinstance(value, Mapping) else _items(value)
        except ValueError as error:
            raise InputError(f"{source}: {path}: {error}") from None
        if values is None or (is_size and all(_items(value) is None for value in values[:MOST_POINTS])):
            single.add(path)
            continue
        if not values:
            raise InputError(f"{source}: {path}: an empty list; give a number, or a list of numbers to scan")
        if path in found and (len(values) != len(found[path]) or list(values) != list(found[path])):
            single.add(path)
        found[path] = values
    for path in filter(COUPLING_PATH.fullmatch, single & found.keys()):
        cause = "terms of one name are scanned together, so give each the same list, and any factor of its own as scale"
        raise InputError(f"{source}: {path}: {cause}")
    if (count := math.prod(map(len, found.values()))) > MOST_POINTS:
        raise InputError(f"{source}: {', '.join(found)}: {count:,} points, and a scan takes at most {MOST_POINTS:,}")
    return {path: list(values) for path, values in found.items()}


def as_changes(data: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """What gives the job these values by path. A term, a site or a bond notes which of its own are scanned."""
    changes = {path: value for path, value in values.items() if not is_within_a_table(path)}
    if couplings := {path: value for path, value in values.items() if COUPLING_PATH.fullmatch(path)}:
        changes["model.terms"] = with_couplings(data["model"], couplings, are_scanned=True)
    for found in filter(None, map(PART_PATH.fullmatch, values)):
        part, number, name = found.groups()
        tables, place = changes.setdefault(f"lattice.{part}s", list(data["lattice"][f"{part}s"])), int(number)
        others = {key: v for key, v in tables[place - _FIRST[part]].items() if str(key).lower() != name.lower()}
        marks = dict.fromkeys([*(_items(others.get(SCANNED)) or ()), name])
        tables[place - _FIRST[part]] = others | {name: values[found[0]], SCANNED: list(marks)}
    return changes


def combinations(lists: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values()))


def point_seed(seed: int, coordinates: Mapping[str, Any]) -> int:
    """A point's own seed. Fits need independent points, and adding one must not change the others."""
    given = {key: value for key, value in coordinates.items() if value}  # so that new keys can default to 0
    digest = hashlib.sha256(json.dumps([seed, given], sort_keys=True).encode()).digest()
    return int.from_bytes(digest[:6], "little")  # short enough for any reader of JSON
