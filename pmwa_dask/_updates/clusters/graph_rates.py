"""The rates of the graphs, which join the legs of spins 1/2 into clusters that flip without changing the weight.

A site with d states is d - 1 spins 1/2. Each of its bonds acts alike on every pair of those, and its source on each.
"""

import functools
import itertools
from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._lattice.signs import Signs
from pmwa_dask._model.barriers import WEAK_HOPPING, frustrate
from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.symmetry import swaps_particles
from pmwa_dask._model.tails import Tail
from pmwa_dask._ndarrays import Integers, Reals, Records
from pmwa_dask._updates.clusters.kernels.graphs import CROSS_GRAPH, CUT_GRAPH, FROZEN_GRAPH, HORIZONTAL_GRAPH
from pmwa_dask._worldlines.bond_operators import bond_operators_of
from pmwa_dask._worldlines.kernels import vertices as vx
from pmwa_dask._worldlines.kernels.vertices import bond_class, vertex_type

LEAST_SHARE = (1 - WEAK_HOPPING) / 2
"""Of the hopping, for the rarer of the horizontal and the cross graph, on a frustrated lattice."""
RULE: Final = np.dtype([("keep", np.int64), ("chance", np.int64), ("first", np.int32), ("second", np.int32)])
"""For spins 1/2 at a vertex, with chances in 2^32: that they are the ones joined, and that the graph is the `first`."""
ALWAYS: Final = 2**32


class Rates(NamedTuple):
    """Of graphs on one pair of spins 1/2. The first two add up to the weight of a kink."""

    horizontal: float
    cross: float
    frozen_opposite: float
    frozen_equal: float

    @property
    def opposite(self) -> float:
        """Of all graphs on opposite spins."""
        return self.horizontal + self.frozen_opposite

    @property
    def equal(self) -> float:
        return self.cross + self.frozen_equal


class GraphTables(NamedTuple):
    rules: Records  # by the type that the vertex would have on sites with two states
    largest: Reals  # by class: the most graphs per unit time that a slot can have
    accept: Integers  # by the type of a diagonal vertex: 2^32 times its rate of graphs, over `largest`


def _is_spin(site: SiteType) -> bool:
    steps = np.arange(1, site.states)
    return np.allclose(site.raising**2, steps * steps[::-1])


def _has_linear_energy(site: SiteType) -> bool:
    return bool(np.abs(np.diff(site.onsite, 2)).max(initial=0.0) <= 1e-14 * np.abs(site.onsite).max())


def _joins_opposite(bond: Bond, signs: Signs | None) -> bool:
    if signs is None:
        return False
    at_a, at_b = signs.of(np.array([bond.cell_a, bond.cell_b]))
    return bool(at_a[bond.site_a] != at_b[bond.site_b])


def _obstacle_to_products(ensemble: Ensemble) -> str:
    """They take a bipartite antiferromagnet, in which the spins alone decide where a vertex may stand."""
    hamiltonian = ensemble.hamiltonian
    if not (products := hamiltonian.singlet_products):
        return f"it has no graphs for {hamiltonian.other_terms[0].name or 'one of its terms'}"
    factors = [factor for product in products for factor in product.factors]
    patterns = hamiltonian.sublattices, hamiltonian.marshall_signs
    if not all(_joins_opposite(factor, signs) for factor in factors for signs in patterns):
        return "each singlet projector of a product must join the two sublattices"
    if hamiltonian.states > 2 or not has_only_horizontal_graphs(hamiltonian):
        return "beside products of singlet projectors, it takes only Heisenberg antiferromagnets of spins 1/2"
    if hamiltonian.spread or any(ensemble.unwound_axes):
        return 'products of singlet projectors rule out model.bond_disorder and run.winding = "zero"'
    return ""


def _obstacle_to_pairings(ensemble: Ensemble) -> str:
    if ensemble.hamiltonian.states > 2:
        return "beside a term that raises two spins at once, it takes only spins 1/2"
    if any(ensemble.unwound_axes):
        return 'a term that raises two spins at once rules out run.winding = "zero"'
    return ""


def obstacle_to_flips(ensemble: Ensemble) -> str:
    """Why flipping a cluster would change the weight. Empty if it would not."""
    hamiltonian = ensemble.hamiltonian
    types = ensemble.hamiltonian.site_types.types
    if not all(map(_is_spin, types)):
        return "bosons with more than two states on a site are not spins"
    if ensemble.is_canonical:
        return "flips do not keep run.particles, run.total_sz or the number of a species"
    if hamiltonian.has_potential:
        return "a trap, disorder, a potential or a staggered field acts on whole clusters"
    if any(term.is_long_range for term in hamiltonian.terms) or hamiltonian.has_tables:
        return "it has no graphs for long-range couplings with a cut-off, or for a table of bond energies"
    if hamiltonian.tails and hamiltonian.other_terms:
        return "beside a tail, it takes only hops and diagonal couplings of two sites"
    if hamiltonian.eta and any(tail.hopping for tail in hamiltonian.tails):
        return "it takes a tail that hops only with no source and no transverse field"
    obstacle_to_others = _obstacle_to_pairings if hamiltonian.pairings else _obstacle_to_products
    if hamiltonian.other_terms and (obstacle := obstacle_to_others(ensemble)):
        return obstacle
    if not all(map(_has_linear_energy, types)):
        return "the single-ion anisotropy D is not 0, or the energy of a site is otherwise not linear in its state"
    if not swaps_particles(ensemble):
        return (
            "flipping every spin, or swapping particles and holes, must leave the energy as it is. That takes h = 0, "
            "or mu = z V / 2 with z neighbours on every site"
        )
    return ""


@functools.lru_cache(maxsize=8)
def is_frustrated(hamiltonian: Hamiltonian) -> bool:
    """Whether some bonds allow only one kind of graph, and no straight worldlines are known that suit them all.

    Flips then may not lead from every configuration to every other. On a triangle, horizontal graphs alone keep the
    number of kinks even or odd.
    """
    if hamiltonian.tails:
        return frustrate(hamiltonian.rough_bonds, hamiltonian)
    return frustrate([bond_operator.bond for bond_operator in bond_operators_of(hamiltonian).each], hamiltonian)


def rates_of(hopping: float, coupling: float, least: float = 0.0) -> Rates:
    """Opposite spins must have more graphs than equal ones by the difference in their energies.

    Frozen graphs are a last resort. Horizontal and cross ones each get at least the share `least` of the hopping.
    """
    difference = coupling / 2
    horizontal = min(max((hopping + difference) / 2, least * hopping), (1 - least) * hopping)
    rest = 0.0 if abs(difference) <= (1 - 2 * least) * hopping else difference - (2 * horizontal - hopping)
    return Rates(horizontal, hopping - horizontal, max(rest, 0.0), max(-rest, 0.0))


def _rates_by_kind(hamiltonian: Hamiltonian) -> dict[int, Rates]:
    """By the number of each kind of bond. Those of a pairing count the spin at end b as reversed."""
    least = LEAST_SHARE if is_frustrated(hamiltonian) else 0.0
    kinds = bond_operators_of(hamiltonian).kinds
    return {
        number: rates_of(kind.hopping, -kind.coupling if kind.is_pairing else kind.coupling, least)
        for number, kind in kinds.items()
    }


def rates_of_tail(hamiltonian: Hamiltonian, tail: Tail) -> list[Rates]:
    """For pairs of the strengths 1 and -1."""
    least = LEAST_SHARE if is_frustrated(hamiltonian) else 0.0
    return [rates_of(abs(tail.hopping), sign * tail.coupling, least) for sign in (1, -1)]


def rules_of_tail(hamiltonian: Hamiltonian, number: int) -> list[int]:
    """The first for each of its `rates_of_tail`. Their classes come after all others."""
    first = bond_operators_of(hamiltonian).classes + 2 * number
    return [vertex_type(2, klass, 0, 0, 0, 0) for klass in (first, first + 1)]


def _all_rates(hamiltonian: Hamiltonian) -> list[Rates]:
    of_tails = (rates for tail in hamiltonian.tails for rates in rates_of_tail(hamiltonian, tail))
    return [*_rates_by_kind(hamiltonian).values(), *of_tails]


@functools.lru_cache(maxsize=8)
def has_frozen_graphs(hamiltonian: Hamiltonian) -> bool:
    """Whether clusters are more than single loops."""
    return any(rates.frozen_opposite or rates.frozen_equal for rates in _all_rates(hamiltonian))


@functools.lru_cache(maxsize=8)
def has_only_horizontal_graphs(hamiltonian: Hamiltonian) -> bool:
    return not (has_frozen_graphs(hamiltonian) or any(rates.cross for rates in _all_rates(hamiltonian)))


@functools.lru_cache(maxsize=8)
def has_only_frozen_graphs(hamiltonian: Hamiltonian) -> bool:
    return not any(rates.horizontal or rates.cross for rates in _all_rates(hamiltonian))


def _chance(part: float, whole: float) -> int:
    return round(ALWAYS * part / whole) if whole else 0


def _set_cut_rules(rules: Records, klass: int) -> None:
    for spin, move in (0, vx.STAY), (0, vx.RAISE), (1, vx.STAY), (1, vx.LOWER):
        rules[vertex_type(2, klass, 0, spin, spin, move)] = ALWAYS, ALWAYS, CUT_GRAPH, CUT_GRAPH


def _set_bond_rules(rules: Records, klass: int, rates: Rates, is_pairing: bool = False) -> None:
    most = max(rates.opposite, rates.equal)
    on_equal = _chance(rates.equal, most), _chance(rates.cross, rates.equal), CROSS_GRAPH, FROZEN_GRAPH
    on_opposite = (
        _chance(rates.opposite, most),
        _chance(rates.horizontal, rates.opposite),
        HORIZONTAL_GRAPH,
        FROZEN_GRAPH,
    )
    for a, b in itertools.product(range(2), repeat=2):
        rules[vertex_type(2, klass, 0, a, b, vx.STAY)] = on_equal if a == b ^ is_pairing else on_opposite
    if hopping := rates.horizontal + rates.cross:
        on_kink = ALWAYS, _chance(rates.horizontal, hopping), HORIZONTAL_GRAPH, CROSS_GRAPH
        for b in {1, 1 - is_pairing}:  # a port reads the rule for b = 1 to learn whether its slot has kinks
            rules[vertex_type(2, klass, 0, 0, b, vx.RAISE)] = on_kink
            rules[vertex_type(2, klass, 0, 1, 1 - b, vx.LOWER)] = on_kink


def _rate_by_states(rates: Rates, spins_a: int, spins_b: int) -> Reals:
    """Of all graphs between two sites with that many spins 1/2, by how many of each are up."""
    ups_a, ups_b = np.arange(spins_a + 1), np.arange(spins_b + 1)
    opposite_pairs = np.outer(ups_a, spins_b - ups_b) + np.outer(spins_a - ups_a, ups_b)
    return np.asarray(rates.opposite * opposite_pairs + rates.equal * (spins_a * spins_b - opposite_pairs))


def build_graph_tables(hamiltonian: Hamiltonian) -> GraphTables:
    bond_operators = bond_operators_of(hamiltonian)
    classes = bond_operators.classes
    d = hamiltonian.states
    spins = [site.states - 1 for site in hamiltonian.site_types.types]
    rules = np.zeros(vertex_type(2, classes + 2 * len(hamiltonian.tails), 0, 0, 0, 0), RULE)
    by_states = np.zeros((classes, 2, d, d, vx.MOVES))
    for site_type, count in enumerate(spins):
        klass = bond_operators.first_class(site_type) + vx.CUT
        by_states[klass, 0, :, :, vx.STAY] = hamiltonian.eta * count
        _set_cut_rules(rules, klass)
    for number, rates in _rates_by_kind(hamiltonian).items():
        kind = bond_operators.kinds[number]
        spins_a, spins_b = (spins[site_type] for site_type in kind.site_types)
        klass = bond_class(number, vx.FREE)
        found = _rate_by_states(rates, spins_a, spins_b)
        by_states[klass, 0, : spins_a + 1, : spins_b + 1, vx.STAY] = found[:, ::-1] if kind.is_pairing else found
        _set_bond_rules(rules, klass, rates, kind.is_pairing)
    for number, tail in enumerate(hamiltonian.tails):
        for klass, rates in enumerate(rates_of_tail(hamiltonian, tail), classes + 2 * number):
            _set_bond_rules(rules, klass, rates)
    largest = by_states.max(axis=(1, 2, 3, 4))
    accept = np.rint(ALWAYS * by_states.reshape(classes, -1) / np.where(largest > 0, largest, 1.0)[:, None])
    return GraphTables(rules, largest, accept.astype(np.int64).ravel())
