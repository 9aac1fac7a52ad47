"""Unit cells: the built-in ones, and what a user's own must satisfy."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from pmwa_dask._job.kinds.kind import Kind
from pmwa_dask._job.sections.parts import CellBond, Own
from pmwa_dask._ndarrays import Rows


class UnitCell(NamedTuple):
    sites: Rows  # positions, in units of the vectors
    bonds: tuple[CellBond, ...]
    vectors: Rows | None = None  # Cartesian; by default orthonormal
    own: tuple[Own, ...] = ()  # of each site, if they were given as tables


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


def _bond_faults(cell: UnitCell, size: tuple[int, ...], kind: Kind) -> Iterator[str]:
    axes, seen = len(size), set[tuple[int, int, tuple[int, ...]]]()
    known = {"scale", "bond_energy", *kind.bond_keys, *kind.bond_shorthands, *kind.beside_bond_keys}
    for number, (start, end, given, own, _) in enumerate(cell.bonds, 1):
        cause, offset = "", (0,) * axes if given is None else given
        if len(offset) != axes:
            cause = f"its offset takes {axes} numbers, one per axis of lattice.size"
        elif max(start, end) >= len(cell.sites):
            cause = f"the cell's sites are numbered from 0 to {len(cell.sites) - 1}; see lattice.sites"
        elif start == end and not any(offset):
            cause = "it joins a site to itself"
        elif any(abs(step) >= max(length, 2) for step, length in zip(offset, size, strict=True)):
            cause = "it is as long as the lattice"
        elif {(start, end, offset), (end, start, tuple(-step for step in offset))} & seen:
            cause = "it is there already; a bond counts for both directions"
        elif foreign := [key for key, _ in own if key not in known]:
            cause = f"this model's bonds have {' and '.join(kind.bond_keys)}, and no {foreign[0]}"
        if cause:
            yield f"bond {number}: {cause}"
        seen.add((start, end, offset))


def faults_in(cell: UnitCell, size: tuple[int, ...], kind: Kind) -> Iterator[tuple[str, str]]:
    """Keys and causes, if a user's cell cannot be used."""
    axes = len(size)
    if any(len(row) != axes for row in cell.sites):
        yield "sites", f"each position takes {axes} numbers, one per axis of lattice.size"
    if cell.vectors is not None and (len(cell.vectors) != axes or len({len(row) for row in cell.vectors}) != 1):
        yield "vectors", f"expected {axes} vectors of one length, one per axis of lattice.size"
    yield from (("bonds", cause) for cause in _bond_faults(cell, size, kind))
