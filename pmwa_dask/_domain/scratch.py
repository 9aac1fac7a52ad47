"""Each thread's scratch graph, which all the tiles that it works on share. It grows as they need."""

from __future__ import annotations

import math
import threading

import numpy as np

from pmwa_dask._kernels.graph import SITE, TRACK, Graph
from pmwa_dask._kernels.heads import DICE, LONGEST_EXTRA, LONGEST_IN_ENTRIES

_local = threading.local()
_HEADROOM = 1.25


def graph_for(sites: int, events: int, candidates: float) -> Graph:
    """A graph with room for the events and for a Poisson number of candidates with that mean."""
    vertices = events + int(candidates + 12 * math.sqrt(candidates)) + 100
    graph: Graph | None = getattr(_local, "graph", None)
    if graph is None or len(graph.vertices) < vertices or len(graph.sites) < sites:
        if graph is not None:
            vertices, sites = (
                max(vertices, int(len(graph.vertices) / _HEADROOM)),
                max(sites, len(graph.sites)),
            )
        vertices = int(_HEADROOM * vertices)
        entries = 2 * (vertices + sites)
        graph = _local.graph = Graph(
            vertices=np.empty(vertices, np.int64),
            first_type=np.empty(vertices, np.uint16),
            entry=np.empty(vertices, np.uint32),
            types=np.empty(entries, np.uint16),
            partner=np.empty(entries, np.uint32),
            when=np.empty(entries, np.int64),
            spare=np.empty(entries, np.uint16),
            first_entry=np.empty(sites + 1, np.uint32),
            sites=np.empty(sites, SITE),
            tracks=np.empty(sites, TRACK),
            cuts=np.empty(vertices, np.uint32),
            log=np.empty(LONGEST_IN_ENTRIES * entries + LONGEST_EXTRA, np.int64),
            dice=np.empty(DICE, np.uint8),
        )
    return graph
