"""The terms of a Hamiltonian. Each acts on any number of sites, and is summed over the cells."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import AXES, Cell
from pmwa_dask._model.site_types import COUNTS, LOWERS, OPERATORS, RAISES, SiteType, SiteTypes
from pmwa_dask._ndarrays import Integers, Reals, Rows

Operator = str | Rows
"""On one site: one of `OPERATORS`, or a matrix."""
Entries = dict[tuple[int, int], complex]
"""Of a matrix, by the states after and before. For the many small terms of a graph it is much quicker than SciPy's."""


class Site(NamedTuple):
    """Its cell is an offset from the term's *anchor*, the lowest corner of the box that holds all its sites."""

    cell: Cell
    number: int  # within the cell


class Element(NamedTuple):
    """States are numbered as in `Term.matrix`."""

    after: int
    before: int
    value: complex


class Product(NamedTuple):
    coupling: float
    operators: tuple[Operator, ...]  # one for each site of the term


def hopping(t: float) -> tuple[Product, ...]:
    """-t (b+ b + h.c.)"""
    return Product(-t, (RAISES, LOWERS)), Product(-t, (LOWERS, RAISES))


def pair_creation(p: float) -> tuple[Product, ...]:
    """-p (b+ b+ + b b)"""
    return Product(-p, (RAISES, RAISES)), Product(-p, (LOWERS, LOWERS))


def source(g: float) -> tuple[Product, ...]:
    """-g (b + b+), on one site."""
    return Product(-g, (RAISES,)), Product(-g, (LOWERS,))


def interaction(v: float) -> tuple[Product, ...]:
    """v n n, or v Sz Sz."""
    return (Product(v, (COUNTS, COUNTS)),)


def _scaled(table: Any, factor: float) -> Any:
    return tuple(_scaled(each, factor) for each in table) if isinstance(table, tuple) else factor * table


def _matrix_of(operator: Operator, site: SiteType) -> Reals:
    return np.asarray(site.operators[OPERATORS.index(operator)] if isinstance(operator, str) else operator, float)


@functools.lru_cache(maxsize=256)
def _product_of(operators: tuple[Operator, ...], types: tuple[SiteType, ...]) -> Entries:
    from scipy import sparse

    found = functools.reduce(sparse.kron, map(sparse.coo_array, map(_matrix_of, operators, types))).tocoo()
    every = zip(found.row.tolist(), found.col.tolist(), found.data.tolist(), strict=True)
    return {(after, before): value for after, before, value in every if value}


class Term(NamedTuple):
    """A sum of products of operators, a table of energies, and any elements of a matrix."""

    sites: tuple[Site, ...]
    products: tuple[Product, ...] = ()
    table: tuple[Any, ...] = ()  # with an axis for each site, by its state
    is_long_range: bool = False
    elements: tuple[Element, ...] = ()
    name: str = ""  # the key of the job that a message about it names

    @classmethod
    def on(cls, sites: Sequence[tuple[Cell, int]], products: Sequence[Product], table: tuple[Any, ...] = ()) -> Term:
        """Each site is an offset in cells, along the axes that are used, and its number within the cell."""
        offsets = [(*offset, 0, 0)[:AXES] for offset, _ in sites]
        anchor = [min(along) for along in zip(*offsets, strict=True)]
        cells = (tuple(x - low for x, low in zip(offset, anchor, strict=True)) for offset in offsets)
        anchored = tuple(Site(cell, number) for cell, (_, number) in zip(cells, sites, strict=True))
        return cls(anchored, tuple(products), table if table and np.any(table) else ())

    @classmethod
    def of_matrix(cls, sites: Sequence[tuple[Cell, int]], matrix: Any, name: str) -> Term:
        """Sites are as for `on`. The matrix may be dense or sparse, and complex."""
        from scipy import sparse

        entries = sparse.coo_array(matrix)
        entries.sum_duplicates()
        values = entries.data if entries.data.imag.any() else entries.data.real
        elements = map(Element, entries.row.tolist(), entries.col.tolist(), values.tolist())
        return cls.on(sites, ())._replace(elements=tuple(each for each in elements if each.value), name=name)

    def with_entries(self, entries: Entries) -> Term:
        """With only those, which are real if all are."""
        is_real = not any(value.imag for value in entries.values())
        elements = (Element(*at, value.real if is_real else value) for at, value in sorted(entries.items()) if value)
        return self._replace(products=(), table=(), elements=tuple(elements))

    @property
    def acts(self) -> bool:
        has_products = any(product.coupling for product in self.products)
        return has_products or any(each.value for each in self.elements) or bool(self.table and np.any(self.table))

    def shape(self, site_types: SiteTypes) -> tuple[int, ...]:
        """The number of states of each of its sites."""
        return tuple(site_types.at(site.number).states for site in self.sites)

    def changes(self, site_types: SiteTypes) -> tuple[Integers, Any]:
        """For each element off the diagonal: what it adds to the state of each site, and its value."""
        kept = {at: value for at, value in self.entries(site_types).items() if at[0] != at[1] and value}
        after, before = np.stack(
            np.unravel_index(np.array(list(kept), int).reshape(-1, 2).T, self.shape(site_types)), -1
        )
        return after - before, np.array(list(kept.values()))

    def entries(self, site_types: SiteTypes) -> Entries:
        """Of `matrix`. Some may be 0."""
        found: Entries = {}
        if self.table:
            found = {(state, state): energy for state, energy in enumerate(np.ravel(self.table).astype(float).tolist())}
        for coupling, operators in self.products:
            if coupling:
                types = tuple(site_types.at(site.number) for site in self.sites)
                for at, value in _product_of(operators, types).items():
                    found[at] = found.get(at, 0.0) + coupling * value
        for after, before, value in self.elements:
            found[after, before] = found.get((after, before), 0.0) + value
        return found

    def sizes(self, site_types: SiteTypes) -> tuple[float, float]:
        """The most that its elements off the diagonal add up to in a row, and the range of those on it."""
        sums, energies = np.zeros((2, math.prod(self.shape(site_types))))
        for (after, before), value in self.entries(site_types).items():
            if after == before:
                energies[after] = value.real
            else:
                sums[after] += abs(value)
        return float(sums.max()), float(np.ptp(energies))

    def times(self, factor: float) -> Term:
        products = tuple(Product(factor * coupling, operators) for coupling, operators in self.products)
        elements = tuple(each._replace(value=factor * each.value) for each in self.elements)
        return self._replace(products=products, table=_scaled(self.table, factor), elements=elements)

    def matrix(self, site_types: SiteTypes) -> Any:
        """Sparse, in the product of its sites' states, with the last site running fastest."""
        from scipy import sparse

        types = [site_types.at(site.number) for site in self.sites]
        states = math.prod(each.states for each in types)
        total = sparse.diags_array(np.ravel(self.table).astype(float) if self.table else np.zeros(states))
        for coupling, operators in self.products:
            if coupling:
                factors = map(sparse.coo_array, map(_matrix_of, operators, types))
                total = total + coupling * functools.reduce(sparse.kron, factors)
        if self.elements:
            after, before, values = zip(*self.elements, strict=True)
            total = total + sparse.coo_array((values, (after, before)), shape=(states, states))
        return sparse.csc_array(total)
