"""The graphs of a view, as the kernels read them."""

from functools import lru_cache

import numpy as np

from pmwa_dask._domains.scratch import check_slots
from pmwa_dask._domains.system import System
from pmwa_dask._domains.view import View, kept_with_view, with_rates
from pmwa_dask._ndarrays import Reals, Records
from pmwa_dask._updates.clusters.graph_rates import (
    GraphTables,
    build_graph_tables,
    has_frozen_graphs,
    has_only_frozen_graphs,
    has_only_horizontal_graphs,
)
from pmwa_dask._updates.clusters.kernels.graphs import BOTH_ENDS, CUT_GRAPH, END_A, END_B, NO_END, PLACE, GraphSet
from pmwa_dask._updates.clusters.kernels.passes import ViewGraphs
from pmwa_dask._updates.clusters.products import NO_PRODUCTS, products_of, rates_of_products
from pmwa_dask._worldlines.kernels.vertices import MOVES, vertex_type


@lru_cache(maxsize=8)
def _graph_tables(system: System) -> GraphTables:
    return build_graph_tables(system.hamiltonian)


def _places(view: View) -> Records:
    """All but the fields that follow from the graphs."""
    geometry = view.geometry
    slots = geometry.slots
    a, b = slots["a"], slots["b"]
    places = np.zeros(len(slots), PLACE)
    places["a"], places["b"] = a, b
    places["spins_a"] = geometry.site_traits["top"][a]
    places["spins_b"] = geometry.site_traits["top"][b]
    places["rule"] = view.classes(slots) * vertex_type(2, 1, 0, 0, 0, 0)
    owns_a, owns_b = geometry.is_own[a], geometry.is_own[b]
    places["own"] = np.select([owns_a & owns_b, owns_a, owns_b], [BOTH_ENDS, END_A, END_B], NO_END)
    operators = view.system.bond_operators
    of_cell = [False] * view.system.lattice.sites_per_cell + [operator.is_pairing for operator in operators.each]
    places["is_pairing"] = np.resize(of_cell, len(slots))
    # A port at end b stands for end a with its spins reversed, also in a pairing.
    change_of_b = np.where(places["is_pairing"] & (places["own"] == BOTH_ENDS), 1, -1) * (a != b)
    for name, weights in ("particles", geometry.is_own.astype(np.int8)), ("staggered", view.signs):
        places[name] = weights[a] + change_of_b * weights[b]
    steps = operators.steps
    x, y, z = np.where(owns_a, -np.tile(steps.T, len(slots) // len(steps)), 0)
    places["hops"] = x + (y << 32)
    places["last_hops"] = z
    return places


def rates_of_candidates(view: View) -> Reals:
    """By slot."""
    return view.rates(_graph_tables(view.system).largest, view.geometry)


def are_loops(system: System) -> bool:
    """Whether every cluster is one closed loop of hops that is free to flip. Its length then measures a response."""
    hamiltonian = system.hamiltonian
    return not (system.eta or has_frozen_graphs(hamiltonian) or hamiltonian.pairings or any(system.unwound_axes))


def path_weight(system: System) -> float:
    return 1 / (2 * system.volume * system.measurements.total) if are_loops(system) else 0.0


@kept_with_view
def graphs_of(view: View) -> ViewGraphs:
    """For a view in which no site is frozen."""
    system = view.system
    geometry = view.geometry
    most_spins = system.tables.states - 1
    check_slots(view.sites * most_spins)  # which also keeps the shares within 63 bits
    rules, largest, accept = _graph_tables(system)

    places = _places(view)
    by_spins = accept[geometry.slots["base"][:, None] + MOVES * np.arange(4)]
    always, sometimes = np.divmod(by_spins, 2**32)
    places["is_cut"] = rules["first"][places["rule"]] == CUT_GRAPH
    places["stays"] = always @ (1 << np.arange(4))

    spins = geometry.site_traits["top"] * geometry.is_own
    graph_set = GraphSet(
        places=places,
        rules=rules,
        own_sites=geometry.own_sites,
        spins=spins,
        most_spins=most_spins,
        cuts=float(system.eta * spins.sum()),
        path_weight=path_weight(system),
        is_certain=most_spins == 1 and not sometimes.any(),
        are_horizontal=most_spins == 1 and are_loops(system) and has_only_horizontal_graphs(system.hamiltonian),
        are_frozen=most_spins == 1 and has_only_frozen_graphs(system.hamiltonian),
        has_pairings=bool(system.hamiltonian.pairings),
    )
    if system.hamiltonian.singlet_products:
        rates = rates_of_products(view, largest)
        products = products_of(view, rates)
    else:
        rates = np.where(places["own"] == BOTH_ENDS, rates_of_candidates(view), 0.0)
        products = NO_PRODUCTS
    return ViewGraphs(graph_set, with_rates(geometry, rates), system.tables._replace(accept=accept), products)
