"""The tables that describe the sites and the bonds of a user's cell."""

import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from pmwa_dask._input.misspelt import likely_name
from pmwa_dask._input.text import clipped
from pmwa_dask._input.values import as_real, as_reals, as_whole, is_auto, spelled
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.kinds.kind import Kind, ModelSection, Section
from pmwa_dask._job.terms.tables import SCANNED as SCANNED
from pmwa_dask._ndarrays import Rows

Own = tuple[tuple[str, Any], ...]
"""Keys and values that take the place of the model's."""
Part = TypeVar("Part")

MOST_SITES = 2**15

COUPLINGS = tuple(dict.fromkeys(key for kind in KINDS.values() for key in kind.bond_keys))
_BESIDE = (key for kind in KINDS.values() for key in kind.beside_bond_keys)
_SHORT = (key for kind in KINDS.values() for key in kind.bond_shorthands)
_SITE_SECTIONS = {key: kind.section for kind in KINDS.values() for key in kind.site_keys}
_TOTALS = tuple(dict.fromkeys(kind.filling.total for kind in KINDS.values() if kind.filling.total))
NUMBERS = {
    "bond": {key.lower(): key for key in ("scale", *COUPLINGS, *_SHORT, *_BESIDE)},
    "site": {key.lower(): key for key in (*_SITE_SECTIONS, *_TOTALS)},
}
"""The numbers that each may have, by their spelling in small letters. They can be scanned."""
_BOND_KEYS = {key: key for key in ("from", "to", "offset")} | NUMBERS["bond"] | {"bond_energy": "bond_energy"}
_SITE_KEYS = {"position": "position"} | NUMBERS["site"] | {"site_energy": "site_energy"}


def _listed(value: Any) -> Any:
    return [_listed(item) for item in value] if isinstance(value, tuple) else value


def _as_table(own: Own, scanned: tuple[str, ...]) -> dict[str, Any]:
    table = {key: _listed(value) for key, value in own}
    return table | {SCANNED: list(scanned)} if scanned else table


class CellBond(NamedTuple):
    """From site `start` of a cell to site `end` of the cell `offset` away. With no offset, that is the same cell."""

    start: int
    end: int
    offset: tuple[int, ...] | None
    couplings: Own = ()  # with `scale`
    scanned: tuple[str, ...] = ()  # those of its keys that tell the points of a scan apart

    def to_dict(self) -> dict[str, Any]:
        offset = {} if self.offset is None else {"offset": list(self.offset)}
        return {"from": self.start, "to": self.end, **offset, **_as_table(self.couplings, self.scanned)}


class CellSite(NamedTuple):
    position: tuple[float, ...] | None
    own: Own = ()
    scanned: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return ({} if self.position is None else {"position": list(self.position)}) | _as_table(self.own, self.scanned)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def as_rows(value: Any) -> Rows | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) or not all(isinstance(_plain(row), list | tuple) for row in value):
        raise ValueError(f"expected a list of lists, each with one number per axis, got {spelled(value)}")
    return tuple(tuple(map(as_real, row)) for row in value)


def _keys_of(table: Mapping[Any, Any], known: Mapping[str, str], part: str) -> dict[str, Any]:
    keys = {}
    for given, value in (entry for entry in table.items() if entry[0] != SCANNED):
        if (given := clipped(str(given))) == "T":
            raise ValueError("`T` could mean hopping or temperature; write `t`")
        if (key := known.get(given.lower())) is None:
            likely = likely_name(given, known.values())
            hint = f"did you mean `{likely}`?" if likely else f"a {part} has " + ", ".join(known.values())
            raise ValueError(f"`{given}` is unknown; {hint}")
        if key in keys:
            raise ValueError(f"`{key}` is given twice (letter case does not matter)")
        keys[key] = _plain(value)
    return keys


def _marks(table: Mapping[Any, Any], own: Mapping[str, Any]) -> tuple[str, ...]:
    marks = table.get(SCANNED, ())
    if not isinstance(marks, list | tuple) or not all(isinstance(mark, str) and mark in own for mark in marks):
        raise ValueError(f"`{SCANNED}` is the program's note of the couplings that were lists; remove it")
    return tuple(marks)


def _as_in(section: type[Section], key: str, value: Any) -> Any:
    """Checked as that key of `[model]` is."""
    try:
        if value is None or is_auto(value):
            raise ValueError(f"expected a value; to follow model.{key}, leave the key out")
        return section.model_fields[key].metadata[0].func(value)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _bond(table: Any) -> CellBond:
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table such as {{ from = 0, to = 1, offset = [1, 0] }}, got {spelled(table)}")
    keys = _keys_of(table, _BOND_KEYS, "bond")
    start, end, offset = as_whole(keys.pop("from", 0), 0), as_whole(keys.pop("to", 0), 0), keys.pop("offset", None)
    if not isinstance(offset, list | tuple) and (offset is not None or start == end):
        raise ValueError("`offset` must be a list with one whole number per axis")
    own = {key: _as_in(ModelSection, key, v) if key == "bond_energy" else as_real(v) for key, v in keys.items()}
    steps = None if offset is None else tuple(as_whole(step, -(2**31)) for step in offset)
    return CellBond(start, end, steps, tuple(sorted(own.items())), _marks(table, own))


def _as_total(key: str, value: Any) -> float:
    """The fixed number of a site's species. Whether it fits depends on the whole lattice."""
    try:
        total = as_real(value)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    return int(total) if total.is_integer() else total


def _site(table: Any) -> CellSite:
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table such as {{ position = [0.5], spin = 1 }}, got {spelled(table)}")
    keys = _keys_of(table, _SITE_KEYS, "site")
    position = as_reals(keys.pop("position"), 1, "a position with one number per axis") if "position" in keys else None
    own = {key: _as_total(key, keys.pop(key)) for key in _TOTALS if key in keys}
    own |= {key: _as_in(_SITE_SECTIONS.get(key, ModelSection), key, value) for key, value in keys.items()}
    return CellSite(position, tuple(sorted(own.items())), _marks(table, own))


@functools.lru_cache(maxsize=4)
def _shared(parts: tuple[Any, ...]) -> tuple[Any, ...]:
    """Jobs with one large graph then compare at once."""
    return parts


def _each(tables: Any, parse: Callable[[Any], Part], part: str, first: int) -> tuple[Part, ...]:
    found = []
    for number, table in enumerate(tables, first):
        try:
            found.append(parse(table))
        except ValueError as error:
            raise ValueError(f"{part} {number}: {error}") from None
    return _shared(tuple(found))


def _spelled_out(shorthands: Mapping[str, tuple[str, ...]], bond: CellBond) -> CellBond:
    own = dict(bond.couplings)
    for key, other in [(short, each) for short in own.keys() & shorthands for each in shorthands[short]]:
        if own.setdefault(other, own[key]) != own[key]:
            raise ValueError(f"`{key}` sets {' and '.join(shorthands[key])}, so remove either it or {other}")
    return bond._replace(couplings=tuple(sorted(own.items())))


def with_shorthands(bonds: tuple[CellBond, ...], kind: Kind) -> tuple[CellBond, ...]:
    """With the keys that their shorthands set in that kind of model. Raises ValueError."""
    shorthands = kind.bond_shorthands
    if not any(key in shorthands for bond in bonds for key, _ in bond.couplings):
        return bonds
    return _each(bonds, functools.partial(_spelled_out, shorthands), "bond", 1)


def as_sites(value: Any) -> int | Rows | tuple[CellSite, ...] | None:
    """Their number, their positions, or a table for each."""
    if value is None:
        return None
    count = len(value) if isinstance(value, list | tuple) else as_whole(value, 1)
    if not 1 <= count <= MOST_SITES:
        raise ValueError(f"a cell takes 1 to {MOST_SITES:,} sites")
    if not isinstance(value, list | tuple):
        return count
    return _each(value, _site, "site", 0) if any(isinstance(each, Mapping) for each in value) else as_rows(value)


def as_bonds(value: Any) -> tuple[CellBond, ...] | None:
    if value is not None and not isinstance(value, list | tuple):
        hint = '; a file of bonds goes with lattice.kind = "custom"' if isinstance(value, str | os.PathLike) else ""
        raise ValueError(f"expected a list of tables, one for each bond of a cell, got {spelled(value)}{hint}")
    return None if value is None else _each(value, _bond, "bond", 1)
