"""From the tables of `[[model.terms]]` to terms on a lattice, and the check that a term fits on that lattice."""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pmwa_dask._errors import Refused
from pmwa_dask._job.terms.tables import MOST_SITES, ListedTerm, Place, key_of
from pmwa_dask._lattice.lattice import LETTERS, ORIGIN, Cell, Lattice
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._model.terms import Element, Entries, Term

MOST_STATES = 2**16  # of the sites of a term together
MOST_ELEMENTS = 2**20  # of its matrix that are not 0

_PAULI = {"X": [[0, 1], [1, 0]], "Y": [[0, 1j], [-1j, 0]], "Z": [[-1, 0], [0, 1]]}  # with spin down first


def _site_at(place: Place, lattice: Lattice) -> tuple[Cell, int]:
    """Its cell, and its number within that."""
    axes, count = lattice.axes, lattice.sites_per_cell
    is_graph = max(lattice.size) == 1
    if isinstance(place, int) and is_graph:
        cell, number = ORIGIN[:axes], place
    elif isinstance(place, tuple) and len(place) == axes + (count > 1):
        cell, number = place[:axes], place[axes] if count > 1 else 0
    else:
        if is_graph and not any(lattice.periodic[:axes]):
            expected = "on a graph, a site is given by its number, such as 3"
        elif count > 1:
            expected = f"an offset here is a list of {axes + 1}: the cells along each axis, then the site in the cell"
        else:
            expected = f"an offset here is a list with one number per axis, such as {[1, 0, 0][:axes]}"
        raise ValueError(f"{expected}; got {list(place) if isinstance(place, tuple) else place}")
    if not 0 <= number < count:
        raise ValueError(f"the cell's sites are numbered from 0 to {count - 1}, got {number}; see lattice.sites")
    return cell, number


def _operator(name: str, site: SiteType) -> Any:
    """Sz and n differ by a constant, which matters in a product. So neither may stand for the other."""
    from scipy import sparse

    is_spin, states = site.values[0] < 0, np.arange(site.states)
    if name in _PAULI and site.states != 2:
        raise ValueError(f"{name} is a Pauli matrix, and its site has {site.states} states; write S{name.lower()}")
    if name == "n" and is_spin:
        raise ValueError("n is for bosons, and its site is a spin; write Sz")
    if name == "Sz" and not is_spin:
        raise ValueError(
            "Sz is for spins, and its site holds bosons; write n, or for hard-core ones Z, which is 2n - 1"
        )
    up = sparse.diags_array(site.raising, offsets=-1)
    matrices = _PAULI | {"b+": up, "S+": up, "b": up.T, "S-": up.T, "Sx": (up + up.T) / 2, "Sy": (up - up.T) / 2j}
    diagonals = {"n": states, "Sz": states - states.mean(), "I": np.ones(site.states)}
    return sparse.csr_array(sparse.diags_array(diagonals[name] + 0.0) if name in diagonals else matrices[name])


def _elements(matrix: Any) -> tuple[Element, ...]:
    return Term.of_matrix([(ORIGIN, 0)], matrix, "").elements


@functools.lru_cache(maxsize=256)
def _product(by_site: tuple[tuple[str, ...], ...], types: tuple[SiteType, ...]) -> tuple[Element, ...]:
    """The terms of a graph are many, and their products few."""
    from scipy import sparse

    factors = [
        functools.reduce(lambda left, right: left @ right, (_operator(name, site) for name in names))
        for names, site in zip(by_site, types, strict=True)
    ]
    if math.prod(factor.nnz for factor in factors) > MOST_ELEMENTS:
        raise ValueError(f"its matrix has more than {MOST_ELEMENTS:,} elements that are not 0")
    return _elements(functools.reduce(lambda left, right: sparse.kron(left, right, format="coo"), factors))


_of_rows = functools.lru_cache(maxsize=64)(lambda rows: _elements(np.array(rows)))


def _scaled(elements: Sequence[Element], factor: complex, conjugate: bool) -> Entries:
    values = {(after, before): factor * value for after, before, value in elements}
    for (after, before), value in list(values.items()) if conjugate else ():
        values[before, after] = values.get((before, after), 0.0) + value.conjugate()
    return values


def _too_large(sites: int, states: int) -> str:
    if sites <= MOST_SITES and states <= MOST_STATES:
        return ""
    return (
        f"a term takes at most {MOST_SITES} sites with {MOST_STATES:,} states together, and this one has {sites} with "
        f"{states:,}"
    )


def _term(listed: ListedTerm, lattice: Lattice, site_types: SiteTypes) -> Term:
    placed = [_site_at(place, lattice) for place in listed.places]
    sites = list(dict.fromkeys(placed))
    types = tuple(site_types.at(number) for _, number in sites)
    states = math.prod(each.states for each in types)
    if cause := _too_large(len(sites), states):
        raise ValueError(cause)
    if not listed.matrix:
        factors = list(zip(listed.operators, placed, strict=True))
        elements = _product(tuple(tuple(name for name, at in factors if at == site) for site in sites), types)
    elif len(sites) < len(placed):
        raise ValueError("sites: one is listed twice")
    elif len(listed.matrix) != states:
        each = " x ".join(str(site.states) for site in types)
        raise ValueError(
            f"matrix: expected {states} rows, for the {each} states of its sites, got {len(listed.matrix)}"
        )
    else:
        elements = _of_rows(listed.matrix)
    return Term.on(sites, ()).with_entries(_scaled(elements, listed.coupling * listed.scale, listed.conjugate))


@functools.lru_cache(maxsize=16)
def _terms(listed: tuple[ListedTerm, ...], lattice: Lattice, site_types: SiteTypes) -> tuple[Term, ...]:
    terms = []
    for number, each in enumerate(listed, 1):
        try:
            terms.append(_term(each, lattice, site_types)._replace(name=key_of(number, each.name)))
        except ValueError as error:
            raise Refused(key_of(number, each.name), str(error)) from None
    return tuple(terms)


def listed_terms(listed: tuple[ListedTerm, ...] | None, lattice: Lattice, site_types: SiteTypes) -> tuple[Term, ...]:
    """One for each table, in their order."""
    return _terms(listed, lattice, site_types.with_field(0.0)) if listed else ()


def _misfit(term: Term, lattice: Lattice) -> tuple[int, int] | None:
    """An axis along which the term is too long, and the cells that it needs there."""
    for axis in range(lattice.axes):
        span, cells = max(site.cell[axis] for site in term.sites), lattice.size[axis]
        if span < cells:
            continue
        # As a bond may, it can join different sites of a cell across a periodic axis of one cell.
        wrapped = {(tuple(np.mod(site.cell, lattice.size)), site.number) for site in term.sites}
        if not (lattice.periodic[axis] and span == 1 and len(wrapped) == len(term.sites)):
            return axis, span + 1
    return None


def fitting(terms: Iterable[Term], lattice: Lattice, site_types: SiteTypes) -> Iterator[Term]:
    """A key may make terms in several directions. One that an open edge cuts off is left out, if another fits."""
    cut_off, kept = {}, set()
    for term in terms:
        if cause := _too_large(len(term.sites), math.prod(term.shape(site_types))):
            raise Refused(term.name, cause)
        if (misfit := _misfit(term, lattice)) is None:
            kept.add(term.name)
            yield term
            continue
        axis, needed = misfit
        cause = f"it spans {needed} cells along {LETTERS[axis]}, and lattice.size has {lattice.size[axis]}"
        if lattice.periodic[axis]:
            raise Refused(term.name, f"{cause}, so it would reach round that periodic axis")
        cut_off[term.name] = f"{cause}, so it fits nowhere on that open axis"
    for name, cause in cut_off.items():
        if name not in kept:
            raise Refused(name, cause)
