"""The terms that the fastest samplers take: a hop between two sites, and an energy that is diagonal in their states."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import ORIGIN, Cell
from pmwa_dask._lattice.signs import SignRule
from pmwa_dask._model.site_types import COUNTS, LOWERS, RAISES, SiteType, SiteTypes
from pmwa_dask._model.terms import Entries, Term, hopping
from pmwa_dask._ndarrays import Reals, Rows

_HOP, _HOP_BACK, _INTERACTION = (RAISES, LOWERS), (LOWERS, RAISES), (COUNTS, COUNTS)


@functools.lru_cache(maxsize=64)
def _hop_and_product(a: SiteType, b: SiteType) -> tuple[Entries, Entries]:
    """Of unit size. The product is that of the values less their means, so no field has a part in it."""
    hop = Term.on([(ORIGIN, 0), (ORIGIN, 1)], hopping(1.0)).entries(SiteTypes((a, b), (0, 1)))
    product = np.outer(a.values - a.values.mean(), b.values - b.values.mean()).ravel().tolist()
    return hop, {(state, state): value for state, value in enumerate(product)}


class Bond(NamedTuple):
    """-hopping (b+ b + h.c.) + coupling n n + table, between the ends a and b. Cells are offsets from its anchor."""

    cell_a: Cell
    cell_b: Cell
    site_a: int
    site_b: int
    hopping: float  # t, or -Jxy / 2
    coupling: float  # V, or Jz
    table: Rows = ()  # by the states of ends a and b
    is_long_range: bool = False

    @classmethod
    def of(cls, term: Term) -> Bond | None:
        """None if the term does not have this form."""
        couplings: dict[object, float] = dict.fromkeys((_HOP, _HOP_BACK, _INTERACTION), 0.0)
        if len(term.sites) != 2 or term.elements or any(each.operators not in couplings for each in term.products):
            return None
        for coupling, operators in term.products:
            couplings[operators] += coupling
        if couplings[_HOP] != couplings[_HOP_BACK]:
            return None
        a, b = term.sites
        amplitude, coupling = 0.0 - couplings[_HOP], couplings[_INTERACTION]
        return cls(a.cell, b.cell, a.number, b.number, amplitude, coupling, term.table, term.is_long_range)

    @classmethod
    def nearest(cls, term: Term, site_types: SiteTypes) -> Bond:
        """To any term on two sites, by least squares, and with no table."""
        a, b = term.sites
        entries = term.entries(site_types)

        def overlap(other: Entries) -> float:
            found = sum(value.real * entries.get(at, 0.0).real for at, value in other.items())
            return found / sum(value.real**2 for value in other.values())

        amplitude, coupling = map(overlap, _hop_and_product(site_types.at(a.number), site_types.at(b.number)))
        scale = max((abs(value.real) for value in entries.values()), default=0.0) or 1.0
        amplitude, coupling = (float(f"{x:.14g}") if abs(x) > 1e-13 * scale else 0.0 for x in (amplitude, coupling))
        if math.isclose(abs(coupling), 2 * abs(amplitude), rel_tol=1e-12):  # rounding must leave S.S isotropic
            coupling = math.copysign(2 * amplitude, coupling)
        return cls(a.cell, b.cell, a.number, b.number, amplitude, coupling, (), term.is_long_range)

    @classmethod
    def on_site(cls, site: int) -> Bond:
        """From a site to itself, only to carry the energy of a site that no other bond carries."""
        return cls(ORIGIN, ORIGIN, site, site, 0.0, 0.0)

    def times(self, factor: float) -> Bond:
        table = tuple(tuple(factor * energy for energy in row) for row in self.table)
        return self._replace(hopping=factor * self.hopping, coupling=factor * self.coupling, table=table)

    @property
    def sites(self) -> tuple[int, int]:
        return self.site_a, self.site_b

    @property
    def step(self) -> Cell:
        return tuple(b - a for a, b in zip(self.cell_a, self.cell_b, strict=True))

    @property
    def acts(self) -> bool:
        return bool(self.hopping or self.coupling or any(map(any, self.table)))

    @property
    def has_table(self) -> bool:
        """One that is more than a constant."""
        return len({energy for row in self.table for energy in row}) > 1

    @property
    def is_on_site(self) -> bool:
        return self.site_a == self.site_b and self.cell_a == self.cell_b

    @property
    def strength(self) -> float:
        return abs(self.hopping) + abs(self.coupling)

    @property
    def repulsion(self) -> float:
        """The coupling, with the one that is most like its table."""
        return self.coupling + (float(np.diff(np.diff(self.table), axis=0).mean()) if self.table else 0.0)

    def rule(self, product: int) -> SignRule:
        """That the signs at its ends have this product."""
        return SignRule(self.site_a, self.site_b, self.step, product)


def bond_energies(a: SiteType, b: SiteType, coupling: float, table: Rows) -> Reals:
    """By the states of both ends."""
    return np.asarray(coupling * np.outer(a.values, b.values) + (np.array(table) if table else 0.0))
