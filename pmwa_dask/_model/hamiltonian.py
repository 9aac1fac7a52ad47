"""A Hamiltonian on a lattice, with its source.

    H - eta Q = sum over sites of [own energy + potential Z - eta sign (b + b+)] + sum over cells of terms

Z is n or Sz. The signs in the source Q are the Marshall signs, which make every hopping positive. A uniform transverse
field is sampled as a source. So `eta` holds its size too, although it belongs to H.
"""

from __future__ import annotations

import collections
import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from pmwa_dask._lattice.lattice import AXES, Cell, Lattice
from pmwa_dask._lattice.signs import SignRule, Signs, signs_for
from pmwa_dask._model.bonds import Bond, bond_energies
from pmwa_dask._model.pairing import pairing_of
from pmwa_dask._model.singlets import SingletProduct, as_products
from pmwa_dask._model.site_types import SiteType, SiteTypes
from pmwa_dask._model.tails import Tail, rough_bonds
from pmwa_dask._model.terms import Term
from pmwa_dask._ndarrays import Reals

MOST_NAMED_SITES = 8  # of a cell whose sites have scalar results of their own


class ListedValues(Protocol):
    """A value for each site. They may lie in a file, so what sums them up is known without reading them."""

    mean_size: float
    span: tuple[float, float]

    @cached_property
    def values(self) -> Reals: ...


class PotentialParts(NamedTuple):
    """What a particle, or a unit of Sz, costs differently from site to site. The random part is in `Disorder`."""

    trap: float = 0.0  # times the squared distance from the centre
    staggered: float = 0.0  # times minus the sign of the sublattice
    in_cell: tuple[float, ...] | None = None  # for each site of a cell
    listed: ListedValues | None = None  # for each site of the lattice
    listed_unit: float = 1.0  # the factor on those, which may be too many to copy


class Disorder(NamedTuple):
    potential: float = 0.0  # the largest random potential
    dilution: float = 0.0  # the chance that a site is missing
    spread: float = 0.0  # of the factor on each term, about 1
    seed: int | None = None  # which picks the sample


@dataclass(frozen=True)
class Hamiltonian:
    lattice: Lattice
    site_types: SiteTypes
    terms: tuple[Term, ...]
    eta: float = 0.0
    potential: PotentialParts = PotentialParts()  # noqa: RUF009
    disorder: Disorder = Disorder()  # noqa: RUF009
    has_plain_source: bool = False  # whether Q has no signs, whatever the hoppings
    tails: tuple[Tail, ...] = ()
    transverse: float = 0.0  # the g of a term -g (b + b+) on every site. Q then has the sign of g.
    transverse_name: str = ""  # of that term, even if a scan has it at 0 here

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """A graph has thousands of terms, and many caches have a Hamiltonian as their key."""
        return hash((self.lattice, self.site_types, self.terms, self.eta, self.potential, self.disorder, self.tails))

    def __getstate__(self) -> dict[str, Any]:
        """Text has another hash in another process."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def added_source(self) -> float:
        """The part of `eta` that is no part of H, and so not of the energy: run.eta."""
        return self.eta - abs(self.transverse)

    @property
    def source_key(self) -> str:
        """The key of the job that advice about the number of worms names."""
        return self.transverse_name if self.transverse and not self.added_source else "run.eta"

    @property
    def field(self) -> float:
        """mu or h"""
        return self.site_types.field

    def with_field(self, field: float, sites: Sequence[int] | None = None) -> Hamiltonian:
        return dataclasses.replace(self, site_types=self.site_types.with_field(field, sites))

    @property
    def states(self) -> int:
        """The most that a site has."""
        return self.site_types.states

    @property
    def dilution(self) -> float:
        return self.disorder.dilution

    @property
    def spread(self) -> float:
        return self.disorder.spread

    @property
    def has_random_lattice(self) -> bool:
        return bool(self.dilution or self.spread)

    @property
    def is_random(self) -> bool:
        return bool(self.has_random_lattice or self.disorder.potential)

    @property
    def has_potential(self) -> bool:
        trap, staggered, in_cell, listed, _ = self.potential
        return bool(trap or staggered or self.disorder.potential or in_cell is not None or listed is not None)

    @cached_property
    def _as_bonds(self) -> list[Bond | None]:
        """For each term on two sites."""
        return [
            (Bond.of(term) or Bond.nearest(term, self.site_types)) if len(term.sites) == 2 else None
            for term in self.terms
        ]

    @cached_property
    def other_terms(self) -> tuple[Term, ...]:
        """Those that are no `Bond`."""
        return tuple(term for term in self.terms if Bond.of(term) is None)

    @cached_property
    def other_sizes(self) -> list[tuple[Term, float, float]]:
        """Each of those with its `Term.sizes`."""
        return [(term, *term.sizes(self.site_types)) for term in self.other_terms]

    @cached_property
    def singlet_products(self) -> tuple[SingletProduct, ...]:
        """Its `other_terms`, if they are all such."""
        return as_products(self.other_terms, self.site_types)

    @cached_property
    def pairings(self) -> dict[int, float]:
        """By their places in `bonds`: the pairing of its `other_terms`, if that is all that they add to those bonds."""
        found = {}
        for term, number in zip(self.terms, self.term_numbers, strict=True):
            if Bond.of(term) is None:
                found[number] = pairing_of(term, self.site_types)
                if not found[number]:
                    return {}
        return found

    @property
    def is_general(self) -> bool:
        """Whether `bonds` do not say it all. They then serve only for guesses, and for the shape of the lattice."""
        return bool(self.other_terms or self.tails)

    @cached_property
    def conserves_number(self) -> bool:
        """Whether the terms keep the sum of n or Sz. A source never does."""
        return not any(term.changes(self.site_types)[0].sum(axis=1).any() for term in self.other_terms)

    @cached_property
    def bonds(self) -> tuple[Bond, ...]:
        """The short-range ones, then one on each site that has none of those, then the long-range ones.

        Any other term on two sites stands here as the bond that is nearest to it.
        """
        bonds = [bond for bond in self._as_bonds if bond]
        short = [bond for bond in bonds if not bond.is_long_range]
        bonded = {site for bond in short for site in bond.sites}
        on_sites = (Bond.on_site(site) for site in range(self.lattice.sites_per_cell) if site not in bonded)
        return *short, *on_sites, *(bond for bond in bonds if bond.is_long_range)

    @cached_property
    def rough_bonds(self) -> tuple[Bond, ...]:
        """For guesses: the `bonds`, and a few that stand for each tail."""
        return *self.bonds, *(bond for tail in self.tails for bond in rough_bonds(tail, self.lattice))

    def with_tails_as_terms(self) -> Hamiltonian:
        """The same, with a term for each pair. Meant for small lattices."""
        terms = [tail.term(pair)._replace(is_long_range=True) for tail in self.tails for pair in range(len(tail.sites))]
        return dataclasses.replace(self, terms=(*self.terms, *terms), tails=()) if terms else self

    @cached_property
    def term_numbers(self) -> list[int]:
        """The place of each term in `bonds`, or after them. It picks the term's random factors."""
        short = itertools.count()
        long = (number for number, bond in enumerate(self.bonds) if bond.is_long_range)
        other = itertools.count(len(self.bonds))
        return [next(other if bond is None else long if bond.is_long_range else short) for bond in self._as_bonds]

    @cached_property
    def numbered_terms(self) -> int:
        return len(self.bonds) + self._as_bonds.count(None)

    def ends(self, bond: Bond) -> tuple[SiteType, SiteType]:
        return self.site_types.at(bond.site_a), self.site_types.at(bond.site_b)

    def energies(self, bond: Bond) -> Reals:
        """Its diagonal part, by the states of both ends."""
        return bond_energies(*self.ends(bond), bond.coupling, bond.table)

    @cached_property
    def hops(self) -> tuple[Bond, ...]:
        """The bonds along which particles move. Those of a tail are rough."""
        return tuple(bond for bond in self.rough_bonds if bond.hopping)

    @cached_property
    def hop_rules(self) -> list[SignRule]:
        """What the signs of b must satisfy to make every hopping positive."""
        of_tails = (rule for tail in self.tails if tail.hopping for rule in tail.sign_rules(self.lattice, tail.hopping))
        bonds = *self.bonds, *(factor for product in self.singlet_products for factor in product.factors)
        return [*(bond.rule(1 if bond.hopping > 0 else -1) for bond in bonds if bond.hopping), *of_tails]

    @cached_property
    def hopping(self) -> float:
        """The largest. Any other term counts as the hop with elements as large, so with 0 there are no kinks."""
        of_others = (amplitude / self.site_types.largest_hop for _, amplitude, _ in self.other_sizes)
        return max([*(abs(bond.hopping) for bond in self.rough_bonds), *of_others])

    def has_kinks_along(self, axis: int) -> bool:
        """Whether a term that spans cells along it is not diagonal."""
        others = (term for term, amplitude, _ in self.other_sizes if amplitude)
        return any(bond.step[axis] for bond in self.hops) or any(site.cell[axis] for t in others for site in t.sites)

    @cached_property
    def has_long_range(self) -> bool:
        return bool(self.tails) or any(term.is_long_range for term in self.terms)

    @cached_property
    def has_tables(self) -> bool:
        """Any that is more than a constant."""
        return any(term.table and np.ptp(term.table) for term in self.terms)

    @cached_property
    def species(self) -> tuple[int, ...]:
        """For each site of a cell, the first of those between which terms move particles."""
        firsts = list(range(self.lattice.sites_per_cell))

        def first(site: int) -> int:
            while firsts[site] != site:
                firsts[site], site = firsts[firsts[site]], firsts[site]
            return site

        def join(sites: Iterable[int]) -> None:
            found = set(map(first, sites))
            for site in found:
                firsts[site] = min(found)

        for bond in self.hops:
            join(bond.sites)
        for tail in self.tails:
            for pair in np.unique(tail.sites[tail.hopping * tail.strengths != 0], axis=0).tolist():
                join(pair)
        moves = [
            [(site.number, change) for site, change in zip(term.sites, changes, strict=True) if change]
            for term in self.other_terms
            for changes in np.unique(term.changes(self.site_types)[0], axis=0).tolist()
            if not sum(changes)
        ]
        for move in sorted(moves, key=len):  # two species that hop at once stay two
            gains = collections.Counter[int]()
            for site, change in move:
                gains[first(site)] += change
            join(site for site, gain in gains.items() if gain)
        return tuple(map(first, range(len(firsts))))

    @cached_property
    def named_sites(self) -> int:
        """The sites of a cell, if they have results of their own; else 0."""
        count = len(self.lattice.positions)
        is_mixture = len({self.species[bond.site_a] % count for bond in self.hops}) > 1
        return count if (self.site_types.are_listed or is_mixture) and 1 < count <= MOST_NAMED_SITES else 0

    @cached_property
    def reach(self) -> Cell:
        """For each axis, the most cells that a term spans, and at least 1."""
        cells = {site.cell for term in self.terms for site in term.sites}
        return tuple(max([1, *(cell[axis] for cell in cells)]) for axis in range(AXES))

    @cached_property
    def coordination(self) -> dict[int, int]:
        """The ends of short-range bonds at each site of a cell in the bulk."""
        return collections.Counter(site for bond in self.bonds if not bond.is_long_range for site in bond.sites)

    @cached_property
    def neighbours(self) -> float:
        """The most that a site has. Long-range ones count by their strength."""
        strongest = max(bond.strength for bond in self.rough_bonds) or 1.0
        counts = [0.0] * self.lattice.sites_per_cell
        for bond in self.rough_bonds:
            for site in bond.sites:
                counts[site] += bond.strength / strongest if bond.is_long_range else 1
        return max(counts)

    @cached_property
    def band(self) -> float:
        """Roughly, the most that the bonds can add to the cost of a particle."""
        hop, value = self.site_types.largest_hop, self.site_types.largest_value
        sizes = {(abs(bond.hopping), abs(bond.coupling), bond.table) for bond in self.rough_bonds}
        largest = max(t * hop + v * value + np.ptp(table or 0.0) for t, v, table in sizes)
        others = np.zeros(self.lattice.sites_per_cell)
        for term, amplitude, spread in self.other_sizes:
            np.add.at(others, [site.number for site in term.sites], amplitude + spread / 2)
        return float((self.neighbours * largest + others.max()) * (1 + self.spread))

    @cached_property
    def sublattices(self) -> Signs | None:
        """None unless the short-range bonds make the lattice bipartite: all of them, or else those that act."""
        short = [bond for bond in self.bonds if not (bond.is_on_site or bond.is_long_range)]
        for bonds in short, [bond for bond in short if bond.acts]:
            if bonds and (signs := signs_for(self.lattice, [bond.rule(-1) for bond in bonds])):
                return signs
        return None

    @property
    def _along_field(self) -> Signs:
        return Signs((0,) * AXES, (1 if self.transverse > 0 else -1,) * self.lattice.sites_per_cell)

    @cached_property
    def marshall_signs(self) -> Signs | None:
        """The signs of b that make every hopping positive. Without any, there is a sign problem."""
        if self.transverse:
            return self._along_field if all(rule.product > 0 for rule in self.hop_rules) else None
        return signs_for(self.lattice, self.hop_rules)

    @property
    def signs_in_source(self) -> Signs | None:
        """None for the plain sum. Only a Hamiltonian that cannot be sampled has that beside a negative hopping."""
        if self.transverse:
            return self._along_field if self.transverse < 0 else None
        if self.has_plain_source or self.marshall_signs is None or self.marshall_signs.uniform:
            return None
        return self.marshall_signs

    @property
    def source_pattern(self) -> str:
        """The signs of Q in a word: "uniform", "staggered" if they are those of the sublattices, or else "mixed"."""
        if self.signs_in_source is None or self.transverse:
            return "uniform"
        return "staggered" if self.signs_in_source == self.sublattices else "mixed"
