"""Each thread's scratch graph, which all the tiles that it works on share. It grows as they need."""

import math
import threading

import numpy as np

from pmwa_dask._errors import InputError
from pmwa_dask._worldlines.kernels.events import SLOT_BITS
from pmwa_dask._worldlines.kernels.graph import SITE, TRACK, Graph
from pmwa_dask._worldlines.kernels.heads import DICE, LONGEST_EXTRA, LONGEST_IN_ENTRIES

_local = threading.local()
_HEADROOM = 1.25
_OF_A_BRANCH = "types", "spare", "log", "dice"  # what heads change. Pages cost nothing until they are used.
MOST_ENTRIES = 2**32 - 1  # they are numbered in 32 bits, and so is the end of the last
MOST_SLOTS = 2**SLOT_BITS


def _too_large(count: int, most: int, things: str) -> InputError:
    return InputError(
        f"parallel.tiles: a tile needs room for {count:,} {things}, and at most {most:,} can be indexed: use more "
        'tiles. At run.eta = 0, a periodic lattice takes run.winding = "zero" for that'
    )


def check_slots(slots: int) -> None:
    """For a view's real number of slots. One more than an event has bits for would spill into its time."""
    if slots > MOST_SLOTS:
        raise _too_large(slots, MOST_SLOTS, "sites and bonds")


def most_vertices(events: int, candidates: float) -> int:
    """From those events, and a Poisson number of candidates with that mean."""
    return events + int(candidates + 12 * math.sqrt(candidates)) + 100


def graph_for(sites: int, events: int, candidates: float) -> Graph:
    vertices = most_vertices(events, candidates)
    graph: Graph | None = getattr(_local, "graph", None)
    if graph is None or len(graph.vertices) < vertices or len(graph.sites) < sites:
        # The plan has checked only an estimate. A graph that is large enough has passed this check already.
        if vertices > (most := MOST_ENTRIES // 2 - sites):
            raise _too_large(vertices, most, "vertices")
        if graph is not None:
            vertices = max(vertices, int(len(graph.vertices) / _HEADROOM))
            sites = max(sites, len(graph.sites))
        vertices = min(int(_HEADROOM * vertices), most)
        entries = min(2 * (vertices + sites), MOST_ENTRIES)
        graph = _local.graph = Graph(
            vertices=np.empty(vertices, np.int64),
            first_type=np.empty(vertices, np.uint16),
            entry=np.empty(vertices, np.uint32),
            types=np.empty(entries, np.uint16),
            partner=np.empty(entries, np.uint32),
            when=np.empty(entries, np.int64),
            potential=np.empty(entries),
            spare=np.empty(entries, np.uint16),
            first_entry=np.empty(sites + 1, np.uint32),
            next_entry=np.empty(sites, np.uint32),
            sites=np.empty(sites, SITE),
            tracks=np.empty(sites, TRACK),
            cuts=np.empty(vertices, np.uint32),
            log=np.empty(LONGEST_IN_ENTRIES * entries + LONGEST_EXTRA, np.int64),
            reach=np.empty(LONGEST_IN_ENTRIES * entries + LONGEST_EXTRA + 1, np.int64),
            dice=np.empty(DICE, np.uint8),
        )
        _local.twin = graph._replace(**{name: np.empty_like(getattr(graph, name)) for name in _OF_A_BRANCH})
    return graph


def with_twin(graph: Graph) -> tuple[Graph, Graph]:
    """The thread's latest graph, and one with the same vertices for a second branch of heads."""
    assert graph is _local.graph
    return graph, _local.twin
