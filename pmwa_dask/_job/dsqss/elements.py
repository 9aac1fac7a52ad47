"""A Hamiltonian of dla that is given by its matrix elements, with a matrix for each type of site and of bond."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._input.values import as_real, as_whole
from pmwa_dask._job.dsqss.cell import TypedLattice
from pmwa_dask._job.dsqss.tables import Table
from pmwa_dask._job.sections.cell import CELLS, CUSTOM
from pmwa_dask._job.terms.tables import MOST_ROWS
from pmwa_dask._model.gathering import ROUNDING
from pmwa_dask._ndarrays import Integers, Reals

MOST_STATES = math.isqrt(MOST_ROWS)
_index = partial(as_whole, least=0)


class _Site(NamedTuple):
    values: Reals  # what dla measures in each state
    matrix: Reals


def _state(element: Table, key: str, shape: Sequence[int]) -> int:
    states = element.listed(key, _index)
    if len(states) != len(shape) or any(state >= count for state, count in zip(states, shape, strict=True)):
        raise element.error(key, f"expected a state from 0 for each of the sites with N = {list(shape)}, got {states}")
    return int(np.ravel_multi_index(states, shape))


def _matrix(table: Table, shape: Sequence[int]) -> Reals:
    """As in dla, an element that is listed again replaces the first."""
    matrix = np.zeros((math.prod(shape),) * 2)
    for element in table.tables("elements", may_be_empty=True):
        if "state" in element.left:
            after = before = _state(element, "state", shape)
        else:
            before, after = _state(element, "istate", shape), _state(element, "fstate", shape)
        matrix[after, before] = element.take("value", as_real)
    if (uneven := np.argwhere(np.abs(matrix - matrix.T) > ROUNDING * np.abs(matrix).max())).size:
        ours, theirs = np.transpose(np.unravel_index(uneven[0], shape)).tolist()
        raise table.error("elements", f"it is not Hermitian: the values from {ours} to {theirs} and back differ")
    return matrix


def _site(table: Table) -> _Site:
    table.left.pop("sources", None)  # they only steer its worms
    if (states := table.take("N", partial(as_whole, least=2))) > MOST_STATES:
        raise table.error("N", f"must be at most {MOST_STATES}, got {states}")
    if len(values := table.listed("values", as_real)) != states:
        raise table.error("values", f"expected one for each of the N = {states} states, got {len(values)}")
    return _Site(np.array(values), _matrix(table, [states]))


def _interaction(table: Table, shape: list[int]) -> Reals:
    if (count := table.take("nbody", _index)) != 2:
        raise table.error("nbody", f"the bonds of this lattice join 2 sites, got {count}")
    if (given := table.listed("N", _index)) != shape:
        raise table.error("N", f"the sites of its bonds have {shape} states, got {given}")
    return _matrix(table, shape)


def _by_type(hamiltonian: Table, key: str, used: set[int], notes: list[str]) -> dict[int, Table]:
    found: dict[int, Table] = {}
    for table in hamiltonian.tables(key):
        if found.setdefault(number := table.take("type", _index), table) is not table:
            raise table.error("type", f"{number} is listed twice")
        if number not in used:
            notes.append(f"{table.name} has no effect, because nothing on this lattice has type {number}")
            table.left.clear()
    if missing := used - found.keys():
        raise hamiltonian.error(key, f"the lattice has type {min(missing)}, and none of these has it")
    return {number: found[number] for number in sorted(used)}


def _kind_and_orders(sites: dict[int, _Site], notes: list[str]) -> tuple[str, dict[int, Integers]]:
    """By type: dla's states, from our lowest. Its `values` say whether they are those of Sz or of n."""
    orders = {number: site.values.argsort(kind="stable") for number, site in sites.items()}
    for kind, share in ("xxz", 0.5), ("bosons", 0.0):
        ladders = [np.sort(values) + share * (len(values) - 1) - np.arange(len(values)) for values, _ in sites.values()]
        if np.abs(np.concatenate(ladders)).max() < 1e-9:
            return kind, orders
    notes.append(
        "sites.values are not those of Sz or of n, and are not used: the states count as Sz = -S to S, in their order. "
        "The energy is dla's, but the magnetization and all that follows from it, such as amzu and xmzu, are not"
    )
    return "xxz", {number: np.arange(len(order)) for number, order in orders.items()}


def _term(name: str, places: list[list[int]], matrix: Reals, orders: Sequence[Integers]) -> Iterator[dict[str, Any]]:
    states = np.ravel_multi_index(list(zip(*itertools.product(*orders), strict=True)), tuple(map(len, orders)))
    if matrix.any():
        yield {"name": name, "sites": places, "matrix": matrix[np.ix_(states, states)].tolist()}


def model_of_elements(
    hamiltonian: Table, lattice: TypedLattice, notes: list[str]
) -> tuple[dict[str, Any], list[dict[str, float]]]:
    """The keys of [model], and those of each site of the cell."""
    hamiltonian.left.pop("name", None)  # only a label
    types, bonds = list(lattice.site_types), list(lattice.bonds)
    if lattice.kind != CUSTOM:
        types, bonds = [0] * len(CELLS[lattice.kind].sites), [(ends, 0) for ends in lattice.ends]
    sites = {number: _site(table) for number, table in _by_type(hamiltonian, "sites", set(types), notes).items()}
    tables = _by_type(hamiltonian, "interactions", {number for _, number in bonds}, notes)
    kind, orders = _kind_and_orders(sites, notes)

    def place(cell: Sequence[int], site: int) -> list[int]:
        return [*cell, site] if len(types) > 1 else list(cell)

    terms, origin, shapes, matrices = list[dict[str, Any]](), [0] * len(lattice.size), {}, {}
    for site, number in enumerate(types):
        terms += _term(f"site_{site}", [place(origin, site)], sites[number].matrix, [orders[number]])
    for bond, ((start, end, offset), number) in enumerate(bonds):
        ends = [orders[types[start]], orders[types[end]]]
        if number not in matrices:
            shapes[number] = [*map(len, ends)]
            matrices[number] = _interaction(tables[number], shapes[number])
        elif shapes[number] != [*map(len, ends)]:
            raise tables[number].error("N", f"bond {bond} has this type, and its sites have {[*map(len, ends)]} states")
        if not lattice.is_cut(offset):
            terms += _term(f"bond_{bond}", [place(origin, start), place(offset, end)], matrices[number], ends)
    if any(np.any(matrix - np.diag(matrix.diagonal())) for _, matrix in sites.values()):
        notes.append("the elements of a site that lie off the diagonal are kept; dla leaves them out")
    if any(matrix.any() for _, matrix in sites.values()) and lattice.has_lone_site:
        notes.append("a site without a bond keeps its elements; dla leaves them out there")
    model = {"kind": kind, "Jxy" if kind == "xxz" else "t": 0.0} | ({"terms": terms} if terms else {})
    tops = [len(orders[number]) - 1 for number in types]
    return model, [{"spin": top / 2} if kind == "xxz" else {"nmax": top} for top in tops]
