"""The bond operators of a cell, on which vertices stand. Each is a *kind*, which has tables, times a strength.

A strength sets only the rate of vertices, so one kind serves all strengths.

- A short-range bond is mostly one operator of strength 1, and carries a share of the terms on its two sites.
- A bond with a random factor is two, its weakest and its strongest form, with strengths that add up to 1.
- A long-range bond carries no site terms. Nor does any bond, if there would else be too many kinds; a *site operator*,
  with both ends on one site, then carries the energy of each site.
- A weak long-range bond is *far*: its energy is counted from its vertices, so that an event costs nothing for it.
- Each factor of a product of singlet projectors is an operator of strength 0. It only gives its hops a slot.
- A pairing is an operator of its own, which hops as if end b were reversed. It takes its share of the bond's coupling.
- The slots of a general Hamiltonian's cell end with *markers*, which have no strength. See `_updates/general`.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import ORIGIN
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.disorder import bond_census, draws
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.singlets import SingletProduct
from pmwa_dask._model.site_types import SiteTypes
from pmwa_dask._ndarrays import Integers, Reals, Rows
from pmwa_dask._worldlines.kernels import vertices as vx

FAR = 0.05  # of the strongest bond
MOST_RATIOS = 4  # of hopping to coupling; with more, the hopping and the coupling are separate operators
NO_SITE_TERMS = math.inf, math.inf
NO_BOND = -1
WEAKEST = -1
FIXED = 0
STRONGEST = 1


class BondKind(NamedTuple):
    hopping: float  # with the Marshall signs, so never negative
    coupling: float
    table: Rows
    site_types: tuple[int, int]  # of ends a and b
    parts: tuple[float, float]  # the energy of each end is divided by this
    is_on_site: bool
    is_far: bool
    is_pairing: bool

    @property
    def is_counted(self) -> bool:
        """Whether it has an energy that is measured by the number of its diagonal vertices."""
        return self.is_far and self.coupling != 0


class BondOperator(NamedTuple):
    bond: Bond  # with the couplings of its kind
    number: int  # its place in `Hamiltonian.bonds`, or NO_BOND
    strength: float = 1.0
    parts: tuple[float, float] = NO_SITE_TERMS
    is_far: bool = False
    form: int = FIXED  # with a random factor, WEAKEST or STRONGEST
    product: SingletProduct | None = None  # of which it is a factor
    position: int = 0  # among those
    is_pairing: bool = False


def _size(bond: Bond) -> float:
    return max(abs(bond.hopping), abs(bond.coupling))


def _unit(bond: Bond) -> Bond:
    size = _size(bond)
    return bond._replace(hopping=round(abs(bond.hopping) / size, 12), coupling=round(bond.coupling / size, 12))


def _without_site_terms(hamiltonian: Hamiltonian, bonds: Mapping[int, Bond]) -> Iterator[BondOperator]:
    """Scaled to one size, so that bonds with the same ratio of hopping to coupling are of one kind."""
    weak = FAR * max(map(_size, hamiltonian.bonds))
    units = [_unit(bond) for bond in bonds.values() if _size(bond) and not bond.table]
    ratios = {(unit.hopping, unit.coupling) for unit in units}
    for number, bond in bonds.items():
        if bond.table:
            yield BondOperator(bond, number)
            continue
        pieces = [bond]
        if len(ratios) > MOST_RATIOS:
            pieces = [bond._replace(coupling=0.0), bond._replace(hopping=0.0)]
        for piece in pieces:
            if size := _size(piece):
                yield BondOperator(_unit(piece), number, size, is_far=bond.is_long_range and size < weak)


def _factors(hamiltonian: Hamiltonian) -> Iterator[BondOperator]:
    for product in hamiltonian.singlet_products:
        for position, factor in enumerate(product.factors):
            yield BondOperator(factor, NO_BOND, 0.0, product=product, position=position)


def _share(bond: Bond, amplitude: float, other: float) -> Bond:
    """Hops and pairings get the coupling in proportion, so both have frozen graphs only if their sum must."""
    return bond._replace(hopping=amplitude, coupling=bond.coupling * (abs(amplitude) / (abs(amplitude) + abs(other))))


def _bonds(hamiltonian: Hamiltonian) -> dict[int, Bond]:
    """By their numbers, without what their pairings take."""
    bonds = dict(enumerate(hamiltonian.bonds))
    return bonds | {n: _share(bonds[n], bonds[n].hopping, pairing) for n, pairing in hamiltonian.pairings.items()}


def _pairings(hamiltonian: Hamiltonian) -> Iterator[BondOperator]:
    bonds = hamiltonian.bonds
    shares = {n: _share(bonds[n], pairing, bonds[n].hopping) for n, pairing in hamiltonian.pairings.items()}
    return (operator._replace(is_pairing=True) for operator in _without_site_terms(hamiltonian, shares))


def _sharing_site_terms(hamiltonian: Hamiltonian) -> Iterator[BondOperator]:
    z = hamiltonian.coordination
    long_range = {}
    for number, bond in _bonds(hamiltonian).items():
        if bond.is_long_range:
            long_range[number] = bond
        else:
            yield BondOperator(bond, number, parts=(z[bond.site_a], z[bond.site_b]))
    yield from _without_site_terms(hamiltonian, long_range)
    yield from _pairings(hamiltonian)


def _with_site_operators(hamiltonian: Hamiltonian) -> Iterator[BondOperator]:
    for site in range(hamiltonian.lattice.sites_per_cell):
        yield BondOperator(Bond.on_site(site), NO_BOND, parts=(2, 2))
    yield from _without_site_terms(hamiltonian, _bonds(hamiltonian))
    yield from _pairings(hamiltonian)


def _forms(operator: BondOperator, spread: float) -> list[BondOperator]:
    if not (spread and operator.bond.acts):
        return [operator]
    return [operator._replace(bond=operator.bond.times(1 + form * spread), form=form) for form in (WEAKEST, STRONGEST)]


def _markers(hamiltonian: Hamiltonian) -> list[BondOperator]:
    """One for each term, one for the source on each site, and two for each tail."""
    if not hamiltonian.is_general:
        return []
    count = len(hamiltonian.terms) + hamiltonian.lattice.sites_per_cell + 2 * len(hamiltonian.tails)
    return [BondOperator(Bond.on_site(0), NO_BOND, strength=0.0, is_far=True)] * count


def _kind(operator: BondOperator, site_types: SiteTypes) -> BondKind:
    bond = operator.bond
    return BondKind(
        hopping=abs(bond.hopping),
        coupling=bond.coupling,
        table=bond.table,
        site_types=(site_types.number_at(bond.site_a), site_types.number_at(bond.site_b)),
        parts=operator.parts,
        is_on_site=bond.is_on_site,
        is_far=operator.is_far,
        is_pairing=operator.is_pairing,
    )


class BondOperators:
    def __init__(self, hamiltonian: Hamiltonian, operators: Iterable[BondOperator]) -> None:
        self.hamiltonian = hamiltonian
        self.each = [form for operator in operators for form in _forms(operator, hamiltonian.spread)]
        self.each += _factors(hamiltonian)
        self.first_marker = hamiltonian.lattice.sites_per_cell + len(self.each)
        """Among the slots of a cell."""
        self.each += _markers(hamiltonian)
        kinds = [_kind(operator, hamiltonian.site_types) for operator in self.each]
        numbers = {kind: vx.PRESENCES * number for number, kind in enumerate(dict.fromkeys(kinds))}
        self.kinds = {number: kind for kind, number in numbers.items()}
        """By their numbers when they are present. The next is that when absent."""
        self.numbers = [numbers[kind] for kind in kinds]
        """Of the kind of each operator."""
        self._after_bonds = vx.bond_class(vx.PRESENCES * len(numbers), 0)
        self.classes = self._after_bonds + vx.FIRST_BOND * (len(hamiltonian.site_types.types) - 1)
        self.most_states = int(((vx.TYPE_MASK + 1) / (self.classes * 2 * vx.MOVES)) ** 0.5)
        """As many as leave every type of vertex a number."""

    def first_class(self, site_type: int) -> int:
        """Of those on one site of that site type, which come in the order of `vertices`."""
        if site_type == 0:
            return 0
        return self._after_bonds + vx.FIRST_BOND * (site_type - 1)

    @functools.cached_property
    def steps(self) -> Integers:
        """For each site of a cell and then each operator, the cells from end a to end b."""
        of_sites = [ORIGIN] * self.hamiltonian.lattice.sites_per_cell
        return np.array(of_sites + [operator.bond.step for operator in self.each])

    @functools.cached_property
    def counts_energy(self) -> bool:
        return any(kind.is_counted for kind in self.kinds.values())

    @functools.cached_property
    def are_plain(self) -> bool:
        """Whether each bond is one operator of strength 1, between sites of one site type that are all there."""
        is_uniform = not (self.hamiltonian.has_random_lattice or self.hamiltonian.site_types.differ)
        return is_uniform and all(kind.parts != NO_SITE_TERMS for kind in self.kinds.values())

    @functools.cached_property
    def _bond_numbers(self) -> Integers:
        return np.array([operator.number for operator in self.each])

    @functools.cached_property
    def _full_strengths(self) -> Reals:
        return np.array([operator.strength for operator in self.each])

    @functools.cached_property
    def _forms(self) -> Integers:
        return np.array([operator.form for operator in self.each])

    def _mixed(self, drawn: Reals, count: Reals | float = 1.0) -> Reals:
        """The summed strengths of `count` bonds, whose random numbers from 0 to 1 add up to `drawn`."""
        of_random = np.where(self._forms == STRONGEST, drawn, count - drawn)
        return np.asarray(self._full_strengths * np.where(self._forms == FIXED, count, of_random))

    @property
    def mean_strengths(self) -> Reals:
        return self._mixed(np.full(len(self.each), 0.5))

    def strengths(self, cells: Integers) -> Reals:
        """[anchor, operator]"""
        return self._mixed(draws(self.hamiltonian, cells, self._bond_numbers))

    def totals(self, sites: Reals) -> tuple[Reals, Reals]:
        """By operator: the sum of the strengths where it is present, and that where it is absent.

        `sites` counts those of each site of a cell that are there. The two forms of an absent bond are alike.
        """
        numbers = self._bond_numbers
        bonds, drawn = bond_census(self.hamiltonian)
        ends = [operator.bond.site_a for operator in self.each]
        present = np.where(numbers == NO_BOND, sites[ends], bonds[numbers])
        absent = math.prod(self.hamiltonian.lattice.size) - present
        return self._mixed(drawn[numbers], present), self.mean_strengths * absent


@functools.lru_cache(maxsize=16)
def bond_operators_of(hamiltonian: Hamiltonian) -> BondOperators:
    sharing = BondOperators(hamiltonian, _sharing_site_terms(hamiltonian))
    if sharing.most_states >= hamiltonian.states:
        return sharing
    separate = BondOperators(hamiltonian, _with_site_operators(hamiltonian))
    return separate if separate.most_states > sharing.most_states else sharing


def most_states(hamiltonian: Hamiltonian) -> int:
    """That a site of such a lattice could have."""
    ways = _sharing_site_terms(hamiltonian), _with_site_operators(hamiltonian)
    return max(BondOperators(hamiltonian, operators).most_states for operators in ways)
