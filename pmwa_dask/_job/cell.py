"""Unit cells: the built-in ones, and the values of a user's own."""

import difflib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pmwa_dask._input.text import clipped
from pmwa_dask._input.values import as_real, as_whole, spelled
from pmwa_dask._models import KINDS

Rows = tuple[tuple[float, ...], ...]
SCANNED = "scanned"


class CellBond(NamedTuple):
    """From site `start` of a cell to site `end` of the cell `offset` away."""

    start: int
    end: int
    offset: tuple[int, ...]
    couplings: tuple[tuple[str, float], ...] = ()  # in place of the model's, and `scale`
    scanned: tuple[str, ...] = ()  # those of them that tell the points of a scan apart

    def to_dict(self) -> dict[str, Any]:
        marks = {SCANNED: list(self.scanned)} if self.scanned else {}
        return {"from": self.start, "to": self.end, "offset": list(self.offset), **dict(self.couplings), **marks}


class UnitCell(NamedTuple):
    sites: Rows  # positions, in units of the vectors
    bonds: tuple[CellBond, ...]
    vectors: Rows | None = None  # Cartesian; by default orthonormal


def _cell(sites: Rows, *bonds: tuple[int, int, tuple[int, ...]], vectors: Rows | None = None) -> UnitCell:
    return UnitCell(sites, tuple(CellBond(*bond) for bond in bonds), vectors)


_HEXAGONAL = ((1.0, 0.0), (-0.5, math.sqrt(3) / 2))
CELLS = {
    "chain": _cell(((0,),), (0, 0, (1,))),
    "square": _cell(((0, 0),), (0, 0, (1, 0)), (0, 0, (0, 1))),
    "triangular": _cell(((0, 0),), (0, 0, (1, 0)), (0, 0, (0, 1)), (0, 0, (1, 1)), vectors=_HEXAGONAL),
    "cubic": _cell(((0, 0, 0),), (0, 0, (1, 0, 0)), (0, 0, (0, 1, 0)), (0, 0, (0, 0, 1))),
    "honeycomb": _cell(((0, 0), (2 / 3, 1 / 3)), (0, 1, (0, 0)), (1, 0, (1, 0)), (1, 0, (1, 1)), vectors=_HEXAGONAL),
    "kagome": _cell(
        ((0, 0), (0.5, 0), (0.5, 0.5)),
        *[(0, 1, (0, 0)), (0, 2, (0, 0)), (1, 2, (0, 0))],
        *[(1, 0, (1, 0)), (2, 0, (1, 1)), (2, 1, (0, 1))],
        vectors=_HEXAGONAL,
    ),
}
CUSTOM = "custom"
MOST_SITES = 256

COUPLINGS = tuple(dict.fromkeys(key for kind in KINDS.values() for key in kind.bond_keys))
_SHORTHANDS = {key: sets for kind in KINDS.values() for key, sets in kind.shorthands.items()}
OWN_KEYS = {key.lower(): key for key in ("scale", *COUPLINGS, *_SHORTHANDS)}
"""The numbers that a bond may have, by their spelling in small letters."""
_BOND_KEYS = {key: key for key in ("from", "to", "offset")} | OWN_KEYS


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def as_rows(value: Any) -> Rows | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) or not all(isinstance(_plain(row), list | tuple) for row in value):
        raise ValueError(f"expected a list of lists, each with one number per axis, got {spelled(value)}")
    return tuple(tuple(map(as_real, row)) for row in value)


def as_sites(value: Any) -> int | Rows | None:
    """Their number, or their positions."""
    sites = as_rows(value) if value is None or isinstance(value, list | tuple) else as_whole(value, 1)
    if sites is not None and not 1 <= (sites if isinstance(sites, int) else len(sites)) <= MOST_SITES:
        raise ValueError(f"a cell takes 1 to {MOST_SITES} sites")
    return sites


def _bond(table: Any) -> CellBond:
    if not isinstance(table, Mapping):
        raise ValueError(f"expected a table such as {{ from = 0, to = 1, offset = [1, 0] }}, got {spelled(table)}")
    keys, marks = {}, table.get(SCANNED, ())
    for given, value in (entry for entry in table.items() if entry[0] != SCANNED):
        if (given := clipped(str(given))) == "T":
            raise ValueError("`T` could mean hopping or temperature; write `t`")
        if (key := _BOND_KEYS.get(given.lower())) is None:
            near = difflib.get_close_matches(given.lower(), _BOND_KEYS, n=1, cutoff=0.5)
            known = f"did you mean `{_BOND_KEYS[near[0]]}`?" if near else "a bond has " + ", ".join(_BOND_KEYS.values())
            raise ValueError(f"`{given}` is unknown; {known}")
        if key in keys:
            raise ValueError(f"`{key}` is given twice (letter case does not matter)")
        keys[key] = _plain(value)
    start, end, offset = as_whole(keys.pop("from", 0), 0), as_whole(keys.pop("to", 0), 0), keys.pop("offset", None)
    if not isinstance(offset, list | tuple):
        raise ValueError("`offset` must be a list with one whole number per axis")
    own = {key: as_real(value) for key, value in keys.items()}
    for key, other in [(short, each) for short in own.keys() & _SHORTHANDS for each in _SHORTHANDS[short]]:
        if own.setdefault(other, own[key]) != own[key]:
            raise ValueError(f"`{key}` sets {' and '.join(_SHORTHANDS[key])}, so remove either it or {other}")
    if not isinstance(marks, list | tuple) or not all(isinstance(mark, str) and mark in own for mark in marks):
        raise ValueError(f"`{SCANNED}` is the program's note of the couplings that were lists; remove it")
    steps = tuple(as_whole(step, -(2**31)) for step in offset)
    return CellBond(start, end, steps, tuple(sorted(own.items())), tuple(marks))


def as_bonds(value: Any) -> tuple[CellBond, ...] | None:
    if value is None:
        return None
    if not isinstance(value, list | tuple) or not value:
        raise ValueError(f"expected a list of tables, one for each bond of a cell, got {spelled(value)}")
    bonds = []
    for number, table in enumerate(value, 1):
        try:
            bonds.append(_bond(table))
        except ValueError as error:
            raise ValueError(f"bond {number}: {error}") from None
    return tuple(bonds)


def fault_in(cell: UnitCell, size: tuple[int, ...], couplings: tuple[str, str]) -> tuple[str, str] | None:
    """The key and the cause, if a user's cell cannot be used. `couplings` are those of the model's kind."""
    axes, seen = len(size), set[tuple[int, int, tuple[int, ...]]]()
    if any(len(row) != axes for row in cell.sites):
        return "sites", f"each position takes {axes} numbers, one per axis of lattice.size"
    if cell.vectors is not None and (len(cell.vectors) != axes or len({len(row) for row in cell.vectors}) != 1):
        return "vectors", f"expected {axes} vectors of one length, one per axis of lattice.size"
    for number, (start, end, offset, own, _) in enumerate(cell.bonds, 1):
        cause = ""
        if len(offset) != axes:
            cause = f"its offset takes {axes} numbers, one per axis of lattice.size"
        elif max(start, end) >= len(cell.sites):
            cause = f"the cell's sites are numbered from 0 to {len(cell.sites) - 1}; see lattice.sites"
        elif start == end and not any(offset):
            cause = "it joins a site to itself"
        elif any(abs(step) >= length for step, length in zip(offset, size, strict=True)):
            cause = "it is as long as the lattice"
        elif {(start, end, offset), (end, start, tuple(-step for step in offset))} & seen:
            cause = "it is there already; a bond counts for both directions"
        elif foreign := [key for key, _ in own if {*_SHORTHANDS.get(key, [key])} - {"scale", *couplings}]:
            cause = f"this model's bonds have {' and '.join(couplings)}, and no {foreign[0]}"
        if cause:
            return "bonds", f"bond {number}: {cause}"
        seen.add((start, end, offset))
    if lonely := set(range(len(cell.sites))) - {site for bond in cell.bonds for site in bond[:2]}:
        return "bonds", f"site {min(lonely)} of the cell has no bond"
    return None
