"""The rates of links, which bind the legs of spins 1/2 into clusters that can flip without changing the weight.

A site with d states is d - 1 spins 1/2. Each of its bonds acts alike on every pair of those, and its source on each.
"""

import functools
import itertools
from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._model.barriers import WEAK_HOPPING, frustrate
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.symmetry import swaps_particles
from pmwa_dask._ndarrays import Integers, Reals, Records
from pmwa_dask._updates.clusters.kernels.graphs import BINDS, CUTS, HOLDS, SWAPS, TURNS
from pmwa_dask._worldlines.bond_operators import bond_operators_of
from pmwa_dask._worldlines.kernels import vertices as vx
from pmwa_dask._worldlines.kernels.vertices import bond_class, vertex_type

LEAST_SHARE = (1 - WEAK_HOPPING) / 2  # of the hopping, for the rarer of TURNS and SWAPS, on a frustrated lattice
RULE: Final = np.dtype([("keep", np.int64), ("chance", np.int64), ("first", np.int32), ("second", np.int32)])
"""For spins 1/2 at a vertex, with chances in 2^32: that they are the ones linked, and that the link is the `first`."""


class Rates(NamedTuple):
    """Of links on one pair of spins 1/2. The first two add up to the weight of a kink."""

    turns: float
    swaps: float
    binds_opposite: float
    binds_equal: float


class Links(NamedTuple):
    rules: Records  # by the type that the vertex would have on sites with two states
    largest: Reals  # by class: the most links per unit time that a slot can have
    accept: Integers  # by the type of a diagonal vertex: 2^32 times its rate of links, over `largest`


def obstacle_to_links(ensemble: Ensemble) -> str:
    """Why flipping a cluster would change the weight. Empty if it would not."""
    hamiltonian, types = ensemble.hamiltonian, ensemble.hamiltonian.site_types.types
    if not all(np.allclose(m.raising**2, np.arange(1, m.states) * np.arange(1, m.states)[::-1]) for m in types):
        return "bosons with more than two states on a site are not spins"
    if ensemble.is_canonical:
        return "flips do not keep run.particles or run.total_sz"
    if hamiltonian.has_potential:
        return "a trap, disorder, a potential or a staggered field acts on whole clusters"
    if hamiltonian.has_long_range or hamiltonian.has_tables:
        return "it has no links for a tail, or for a table of bond energies"
    if any(np.abs(np.diff(m.onsite, 2)).max(initial=0.0) > 1e-14 * np.abs(m.onsite).max() for m in types):
        return "the single-ion anisotropy D is not 0, or the energy of a site is otherwise not linear in its state"
    if not swaps_particles(ensemble):
        return (
            "flipping every spin, or swapping particles and holes, must leave the energy as it is. That takes h = 0, "
            "or mu = z V / 2 with z neighbours on every site"
        )
    return ""


@functools.lru_cache(maxsize=8)
def is_frustrated(hamiltonian: Hamiltonian) -> bool:
    """Whether some bonds allow only one kind of link, and no straight worldlines are known that suit them all.

    Flips then may not lead from every configuration to every other. On a triangle, TURNS alone keep the number of
    kinks even or odd.
    """
    return frustrate([bond_operator.bond for bond_operator in bond_operators_of(hamiltonian).each], hamiltonian)


def rates_of(hopping: float, coupling: float, least: float = 0.0) -> Rates:
    """Opposite spins must have more links than equal ones by the difference in their energies. BINDS is a last resort.

    TURNS and SWAPS each get at least the share `least` of the hopping.
    """
    difference = coupling / 2
    turns = min(max((hopping + difference) / 2, least * hopping), (1 - least) * hopping)
    rest = 0.0 if abs(difference) <= (1 - 2 * least) * hopping else difference - (2 * turns - hopping)
    return Rates(turns, hopping - turns, max(rest, 0.0), max(-rest, 0.0))


def _rates_by_class(hamiltonian: Hamiltonian) -> dict[int, Rates]:
    """Next to a frozen site nothing hops, and links only hold the free site."""
    least, found = LEAST_SHARE * is_frustrated(hamiltonian), {}
    for number, kind in bond_operators_of(hamiltonian).kinds.items():
        found[bond_class(number, vx.FREE)] = rates_of(kind.hopping, kind.coupling, least)
        found |= {bond_class(number, end): rates_of(0.0, kind.coupling) for end in (vx.A_FROZEN, vx.B_FROZEN)}
    return found


def _free_rates(hamiltonian: Hamiltonian) -> list[Rates]:
    rates = _rates_by_class(hamiltonian)
    return [rates[bond_class(number, vx.FREE)] for number in bond_operators_of(hamiltonian).kinds]


@functools.lru_cache(maxsize=8)
def binds(hamiltonian: Hamiltonian) -> bool:
    """Whether clusters are more than single loops."""
    return any(any(rates[2:]) for rates in _free_rates(hamiltonian))


@functools.lru_cache(maxsize=8)
def only_turns(hamiltonian: Hamiltonian) -> bool:
    return not any(any(rates[1:]) for rates in _free_rates(hamiltonian))


def _fixed(part: float, whole: float) -> int:
    return round(2**32 * part / whole) if whole else 0


def build_links(hamiltonian: Hamiltonian) -> Links:
    site_types, eta = hamiltonian.site_types, hamiltonian.eta
    d, bond_operators = site_types.states, bond_operators_of(hamiltonian)
    classes, tops = bond_operators.classes, [site.states - 1 for site in site_types.types]
    rules, by_states = np.zeros(vertex_type(2, classes, 0, 0, 0, 0), RULE), np.zeros((classes, 2, d, d, vx.MOVES))
    rules["first"] = rules["second"] = HOLDS
    for site_type, top in enumerate(tops):
        cut = bond_operators.first_class(site_type) + vx.CUT
        by_states[cut, 0, :, :, vx.STAY] = eta * top
        for spin, move in (0, vx.STAY), (0, vx.RAISE), (1, vx.STAY), (1, vx.LOWER):
            rules[vertex_type(2, cut, 0, spin, spin, move)] = 2**32, 2**32, CUTS, CUTS
    for klass, rates in _rates_by_class(hamiltonian).items():
        top_a, top_b = (
            tops[site_type]
            for site_type in bond_operators.kinds[(klass - vx.FIRST_BOND) // vx.CLASSES_PER_KIND].site_types
        )
        ups_a, ups_b = np.arange(top_a + 1), np.arange(top_b + 1)
        opposite_pairs = np.outer(ups_a, top_b - ups_b) + np.outer(top_a - ups_a, ups_b)
        opposite, equal = rates.turns + rates.binds_opposite, rates.swaps + rates.binds_equal
        of_all = opposite * opposite_pairs + equal * (top_a * top_b - opposite_pairs)
        by_states[klass, 0, : top_a + 1, : top_b + 1, vx.STAY] = of_all
        hopping = rates.turns + rates.swaps
        for a, b in itertools.product(range(2), repeat=2):
            rate, part, link = (equal, rates.swaps, SWAPS) if a == b else (opposite, rates.turns, TURNS)
            rule = _fixed(rate, max(opposite, equal)), _fixed(part, rate), link, BINDS
            rules[vertex_type(2, klass, 0, a, b, vx.STAY)] = rule
            if a != b:
                kink = (_fixed(rates.turns, hopping), TURNS, SWAPS) if hopping else (0, HOLDS, HOLDS)
                rules[vertex_type(2, klass, 0, a, b, vx.LOWER if a else vx.RAISE)] = 2**32, *kink
    largest = by_states.max(axis=(1, 2, 3, 4))
    accept = np.rint(2**32 * by_states.reshape(classes, -1) / np.where(largest > 0, largest, 1.0)[:, None])
    return Links(rules, largest, accept.astype(np.int64).ravel())
