"""The lattice of DSQSS's dla: one of its four, or a unit cell whose sites and bonds have types."""

import collections
import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from pmwa_dask._input.text import clipped
from pmwa_dask._input.values import as_real, as_whole, spelled
from pmwa_dask._job.dsqss.tables import Table, as_text
from pmwa_dask._job.sections.cell import CELLS, CUSTOM

HYPERCUBIC = ("chain", "square", "cubic")
_PLANAR = ("triangular", "honeycomb", "kagome")
_index, _count, _step = (partial(as_whole, least=least) for least in (0, 1, -(2**31)))

Ends = tuple[int, int, tuple[int, ...]]
"""From a site, to a site, and the offset of its cell."""


class TypedLattice(NamedTuple):
    """Only a custom one lists its positions and bonds."""

    kind: str
    size: list[int]
    periodic: list[bool]
    site_types: Sequence[int] = (0,)
    positions: Sequence[list[float]] = ()
    bonds: Sequence[tuple[Ends, int]] = ()  # each with its type

    def is_cut(self, offset: Sequence[int]) -> bool:
        """Whether open edges leave no bond with this offset."""
        return any(not ring and abs(x) >= n for x, n, ring in zip(offset, self.size, self.periodic, strict=True))

    @property
    def ends(self) -> list[Ends]:
        if self.kind == CUSTOM:
            return [ends for ends, _ in self.bonds]
        return [(bond.start, bond.end, bond.offset or ()) for bond in CELLS[self.kind].bonds]

    @property
    def has_lone_site(self) -> bool:
        steps = collections.defaultdict(set)
        for start, end, offset in self.ends:
            across = tuple(0 if ring else x for x, ring in zip(offset, self.periodic, strict=True))
            steps[start].add(across)
            steps[end].add(tuple(-x for x in across))
        return any(_is_ever_alone(steps[site], self.size) for site in range(len(self.site_types)))


def _is_ever_alone(steps: set[tuple[int, ...]], size: list[int]) -> bool:
    """Whether every step leaves the lattice from some cell. It is enough to try those where a step starts to."""
    tried = ({0, *(max(n - step[axis], 0) for step in steps if step[axis] > 0)} for axis, n in enumerate(size))
    return any(
        not any(all(0 <= x + dx < n for x, dx, n in zip(cell, step, size, strict=True)) for step in steps)
        for cell in itertools.product(*tried)
    )


def _axes(table: Table) -> int:
    if (axes := table.take("dim", _count)) > len(HYPERCUBIC):
        raise table.error("dim", f"a lattice has at most 3 axes here, got {axes}")
    return axes


def _is_periodic(value: object) -> bool:
    if value not in (True, False):
        raise ValueError(f"expected true for periodic or false for open, without quotes, got {spelled(value)}")
    return bool(value)


def _shape(table: Table, axes: int) -> tuple[list[int], list[bool]]:
    return table.per_axis("L", _count, axes), table.per_axis("bc", _is_periodic, axes, True)


def _named(table: Table) -> TypedLattice:
    if (name := table.take("lattice", as_text).lower()) == "hypercubic":
        name = HYPERCUBIC[(axes := _axes(table)) - 1]
    elif name not in _PLANAR:
        raise table.error("lattice", f"expected hypercubic, {', '.join(_PLANAR)} or a unitcell, got {clipped(name)!r}")
    elif (axes := table.take("dim", _count, 2)) != 2:
        raise table.error("dim", f"a {name} lattice has 2 axes, got {axes}")
    lattice = TypedLattice(name, *_shape(table, axes))
    if len(CELLS[name].sites) == 1 and (1, True) in zip(lattice.size, lattice.periodic, strict=True):
        raise table.error("L", "dla joins a site to itself along a periodic axis of length 1; set bc = false for it")
    if name == "honeycomb":  # dla's is ours with the axes swapped
        return lattice._replace(size=lattice.size[::-1], periodic=lattice.periodic[::-1])
    return lattice


def _site_of(end: Table, sites: int) -> int:
    if (site := end.take("siteid", _index)) >= sites:
        raise end.error("siteid", f"the cell's sites are numbered from 0 to {sites - 1}, got {site}")
    return site


def _ends(bond: Table, lattice: TypedLattice) -> Ends:
    source, target, axes = bond.table("source"), bond.table("target"), len(lattice.size)
    start, end = (_site_of(each, len(lattice.site_types)) for each in (source, target))
    if any(source.per_axis("offset", _step, axes, 0)):
        raise source.error("offset", "only the target of a bond has an offset")
    offset = tuple(target.per_axis("offset", _step, axes, 0))
    if not lattice.is_cut(offset):
        if start == end and not any(x % n for x, n in zip(offset, lattice.size, strict=True)):
            raise bond.error("target", f"it joins a site to itself, with L = {lattice.size}")
        if any(abs(x) >= max(n, 2) for x, n in zip(offset, lattice.size, strict=True)):
            raise target.error("offset", f"the bond is as long as the lattice, with L = {lattice.size}")
    return start, end, offset


def _described(cell: Table, shape: Table) -> TypedLattice:
    shape.spare("name", "basis")
    axes, types, positions = _axes(shape), [], []
    for number, site in enumerate(cell.tables("sites")):
        if site.take("siteid", _index) != number:
            raise site.error("siteid", f"expected {number}; list the sites in the order of their numbers")
        types.append(site.take("type", _index))
        positions.append(site.listed("coord", as_real))
        if len(positions[-1]) != axes:
            raise site.error("coord", f"has {len(positions[-1])} values, but dim = {axes}")
    lattice, bonds = TypedLattice(CUSTOM, *_shape(shape, axes), types, positions), []
    for bond in cell.tables("bonds"):
        bond.take("bondid", _index, 0)  # only a label
        bonds.append((_ends(bond, lattice), bond.take("type", _index)))
    return lattice._replace(bonds=bonds)


def lattice_in(file: Table, parameter: Table) -> TypedLattice:
    """Its keys may also stand at the top of the file."""
    is_flat = isinstance(file.left.get("lattice"), str) or ("unitcell" in file.left and "lattice" not in file.left)
    table = file if is_flat else file.table("lattice")
    if "unitcell" not in table.left:
        return _named(table)
    table.spare("lattice")
    return _described(table.table("unitcell"), parameter if is_flat else table.table("parameter"))
