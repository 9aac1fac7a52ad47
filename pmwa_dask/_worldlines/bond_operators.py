"""The channels of a cell: what vertices of bonds stand on. Each is a *kind*, which has tables, times a strength.

A strength sets only the rate of vertices, so one kind serves all strengths.

- A listed bond is mostly one channel of strength 1, and carries a share of the energy of its two sites.
- A bond with a random factor is two, of its weakest and its strongest form, with strengths that add up to 1.
- A *bare* channel carries no share. The bonds of a tail are bare. So are all, if there would else be too many kinds;
  a lone channel then carries the energy of each site.
- A weak bond of a tail is *far*: its energy is counted from its vertices, so that an event costs nothing for it.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.disorder import bond_census, draws
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Integers, Reals, Rows
from pmwa_dask._worldlines.kernels import vertices as vx

FAR = 0.05  # of the strongest bond
MOST_RATIOS = 4  # of hopping to coupling; with more, each has a channel of its own


class BondKind(NamedTuple):
    hopping: float  # after the rotation
    coupling: float
    table: Rows
    site_types: tuple[int, int]  # of ends a and b
    parts: tuple[float, float]  # that the energy of each end is cut into; infinite if it is bare
    is_on_site: bool
    is_far: bool


class BondOperator(NamedTuple):
    bond: Bond  # with the couplings of its kind
    number: int  # of its bond in the lattice; -1 for a lone one that is not there
    strength: float = 1.0
    parts: tuple[float, float] = (math.inf, math.inf)
    is_far: bool = False
    side: int = 0  # with a random factor: -1 for the weakest form, and 1 for the strongest


def _size(bond: Bond) -> float:
    return max(abs(bond.hopping), abs(bond.coupling))


def _unit(bond: Bond) -> Bond:
    size = _size(bond)
    return bond._replace(hopping=round(abs(bond.hopping) / size, 12), coupling=round(bond.coupling / size, 12))


def _bare(hamiltonian: Hamiltonian, numbers: Sequence[int]) -> Iterator[BondOperator]:
    bonds, weak = {n: hamiltonian.bonds[n] for n in numbers}, FAR * max(map(_size, hamiltonian.bonds))
    units = [_unit(bond) for bond in bonds.values() if _size(bond) and not bond.table]
    are_apart = len({(unit.hopping, unit.coupling) for unit in units}) > MOST_RATIOS
    for number, bond in bonds.items():
        if bond.table:
            yield BondOperator(bond, number)
            continue
        for part in (bond._replace(coupling=0.0), bond._replace(hopping=0.0)) if are_apart else (bond,):
            if size := _size(part):
                yield BondOperator(_unit(part), number, size, is_far=bond.is_long_range and size < weak)


def _sharing(hamiltonian: Hamiltonian) -> Iterator[BondOperator]:
    z = hamiltonian.coordination
    for number, bond in enumerate(hamiltonian.bonds):
        if not bond.is_long_range:
            yield BondOperator(bond, number, parts=(z[bond.site_a], z[bond.site_b]))
    yield from _bare(hamiltonian, [number for number, bond in enumerate(hamiltonian.bonds) if bond.is_long_range])


def _all_bare(hamiltonian: Hamiltonian) -> Iterator[BondOperator]:
    yield from (
        BondOperator(Bond.on_site(site), -1, parts=(2, 2)) for site in range(hamiltonian.lattice.sites_per_cell)
    )
    yield from _bare(hamiltonian, range(len(hamiltonian.bonds)))


def _sides(bond_operator: BondOperator, spread: float) -> list[BondOperator]:
    if not (spread and bond_operator.bond.acts):
        return [bond_operator]
    return [bond_operator._replace(bond=bond_operator.bond.times(1 + side * spread), side=side) for side in (-1, 1)]


class BondOperators:
    def __init__(self, hamiltonian: Hamiltonian, bond_operators: Iterator[BondOperator]) -> None:
        self.hamiltonian, self.each = (
            hamiltonian,
            [side for bond_operator in bond_operators for side in _sides(bond_operator, hamiltonian.spread)],
        )
        kinds = [self._kind(bond_operator) for bond_operator in self.each]
        numbers = {kind: vx.PRESENCES * number for number, kind in enumerate(dict.fromkeys(kinds))}
        self.kinds = {number: kind for kind, number in numbers.items()}
        """By their numbers when they are present. The next is that when absent."""
        self.numbers = [numbers[kind] for kind in kinds]
        self._after_bonds = vx.bond_class(vx.PRESENCES * len(numbers), 0)
        self.classes = self._after_bonds + vx.FIRST_BOND * (len(hamiltonian.site_types.types) - 1)
        self.most_states = int(((vx.TYPE_MASK + 1) / (self.classes * 2 * vx.MOVES)) ** 0.5)
        """As many as leave every type of vertex a number."""

    def _kind(self, bond_operator: BondOperator) -> BondKind:
        bond, site_types = (
            bond_operator.bond,
            (
                self.hamiltonian.site_types.number_at(bond_operator.bond.site_a),
                self.hamiltonian.site_types.number_at(bond_operator.bond.site_b),
            ),
        )
        return BondKind(
            abs(bond.hopping),
            bond.coupling,
            bond.table,
            site_types,
            bond_operator.parts,
            bond.is_on_site,
            bond_operator.is_far,
        )

    def first_class(self, site_type: int) -> int:
        """Of those on one site of that site type, which come in the order of `vertices`."""
        return site_type and self._after_bonds + vx.FIRST_BOND * (site_type - 1)

    @functools.cached_property
    def steps(self) -> Integers:
        """For each site of a cell and then each channel, the cells from end a to end b."""
        return np.array(
            [(0,) * AXES] * self.hamiltonian.lattice.sites_per_cell
            + [bond_operator.bond.step for bond_operator in self.each]
        )

    @functools.cached_property
    def counts_energy(self) -> bool:
        return any(kind.is_far and kind.coupling for kind in self.kinds.values())

    @functools.cached_property
    def are_plain(self) -> bool:
        """Whether each bond is one channel of strength 1, between sites of one site type that are all there."""
        is_uniform = not (self.hamiltonian.has_random_lattice or self.hamiltonian.site_types.differ)
        return is_uniform and all(math.isfinite(kind.parts[0]) for kind in self.kinds.values())

    @functools.cached_property
    def _columns(self) -> tuple[Integers, Reals, Integers]:
        numbers, strengths, sides = zip(*((each.number, each.strength, each.side) for each in self.each), strict=True)
        return np.array(numbers), np.array(strengths), np.array(sides)

    def _mixed(self, drawn: Reals, count: Reals | float = 1.0) -> Reals:
        _, strengths, sides = self._columns
        return np.asarray(strengths * np.where(sides > 0, drawn, np.where(sides < 0, count - drawn, count)))

    @property
    def mean_strengths(self) -> Reals:
        return self._mixed(np.full(len(self.each), 0.5))

    def strengths(self, cells: Integers) -> Reals:
        """[anchor, channel]"""
        return self._mixed(draws(self.hamiltonian, cells, self._columns[0]))

    def totals(self, sites: Reals) -> tuple[Reals, Reals]:
        """By channel: the sum of the strengths where it is present, and that where it is absent.

        `sites` counts those of each site of a cell that are there. The two sides of an absent bond are alike.
        """
        numbers, ends = self._columns[0], [bond_operator.bond.site_a for bond_operator in self.each]
        counts, drawn = (found[numbers] for found in bond_census(self.hamiltonian))
        counts = np.where(numbers < 0, sites[ends], counts)
        return self._mixed(drawn, counts), self.mean_strengths * (math.prod(self.hamiltonian.lattice.size) - counts)


@functools.lru_cache(maxsize=16)
def bond_operators_of(hamiltonian: Hamiltonian) -> BondOperators:
    if (sharing := BondOperators(hamiltonian, _sharing(hamiltonian))).most_states >= hamiltonian.states:
        return sharing
    return max(
        sharing,
        BondOperators(hamiltonian, _all_bare(hamiltonian)),
        key=lambda bond_operators: bond_operators.most_states,
    )


def most_states(hamiltonian: Hamiltonian) -> int:
    """That a site of such a lattice could have."""
    return max(BondOperators(hamiltonian, listed(hamiltonian)).most_states for listed in (_sharing, _all_bare))
