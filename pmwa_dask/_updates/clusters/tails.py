"""The graphs of a Hamiltonian's tails, as the kernels read them."""

import threading
from functools import lru_cache

import numpy as np

from pmwa_dask._domains.scratch import MOST_SLOTS, check_slots, most_vertices
from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._model.tails import Tail
from pmwa_dask._ndarrays import Records
from pmwa_dask._updates.clusters.graph_rates import ALWAYS, rates_of_tail, rules_of_tail
from pmwa_dask._updates.clusters.kernels.graphs import PLACE
from pmwa_dask._updates.clusters.kernels.passes import ViewGraphs
from pmwa_dask._updates.clusters.kernels.tails import TailGraphs, Tails
from pmwa_dask._worldlines.tail_pairs import tail_pairs

_local = threading.local()


def _graphs(system: System, number: int, tail: Tail) -> TailGraphs:
    hamiltonian, pairs = system.hamiltonian, tail_pairs(tail, system.lattice)
    rates = np.array([(each.equal, each.opposite) for each in rates_of_tail(hamiltonian, tail)])
    most = float(rates.max()) * (hamiltonian.states - 1) ** 2
    rules = np.array(rules_of_tail(hamiltonian, number))
    return TailGraphs(pairs, most * pairs.total, tail.coupling, tail.hopping, rules, ALWAYS * rates / most)


@lru_cache(maxsize=8)
def tails_of(system: System) -> Tails | None:
    hamiltonian = system.hamiltonian
    if not hamiltonian.tails:
        return None
    each = sorted((_graphs(system, *each) for each in enumerate(hamiltonian.tails)), key=lambda tail: not tail.hopping)
    first, second = each if len(each) > 1 else (each[0], each[0]._replace(rate=0.0, coupling=0.0))
    assert hamiltonian.marshall_signs is not None
    signs = hamiltonian.marshall_signs.of(system.lattice.cells()).ravel() if first.hopping else np.empty(0, np.int64)
    return Tails((first, second), signs, system.lowest)


def candidates_of_tails(tile: Tile) -> float:
    """In a pass, on average."""
    tails = tails_of(system := tile.view.system)
    return sum(tail.rate for tail in tails.each) * tile.ticks * system.tick_length if tails else 0.0


def _with_room(own: Records, count: int) -> Records:
    places = np.zeros(count, PLACE)  # a tail sets only what is not 0
    places[: len(own)].view(np.uint8)[:] = own.view(np.uint8)  # records are copied field by field
    return places


def with_spare_slots(graphs: ViewGraphs, tile: Tile, *, are_kept: bool = False) -> ViewGraphs:
    """Passes write to those. They are the thread's scratch, unless they `are_kept` while other tiles are swept."""
    if (tails := tails_of(tile.view.system)) is None:
        return graphs
    own, candidates = graphs.graph_set.places, candidates_of_tails(tile)
    if tails.each[0].hopping:  # on average, there are never more than two hops for each candidate
        count = len(own) + most_vertices(len(tile.events) // 2, 3 * candidates)
    else:
        count = len(own) + most_vertices(0, candidates)
    check_slots(count)
    if are_kept:
        places = _with_room(own, count)
    else:
        if getattr(_local, "own", None) is not own or len(_local.places) < count:
            _local.own, _local.places = own, _with_room(own, min(count + count // 4, MOST_SLOTS))
        places = _local.places
    return graphs._replace(graph_set=graphs.graph_set._replace(places=places))
