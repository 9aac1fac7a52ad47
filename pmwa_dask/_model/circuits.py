"""Circuits of hops that never fit between two walls. With no source, the flow of particles round each is frozen.

A periodic axis gives one for each set of sites that hops connect. A hole that is wider than a tile gives another.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmwa_dask._lattice.lattice import AXES, Cell, Lattice
from pmwa_dask._model.disorder import bond_copies
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._ndarrays import Integers, Truths

MOST_SITES = 200_000  # of the corner that stands for a large lattice
CORNER = 3  # its width, in tiles
STOPS = 8  # of a window that slides by its own width


class Hops(NamedTuple):
    """The bonds that hop, in a corner of a lattice. Only the sites that they join are numbered."""

    ends: Integers  # [hop, end]
    steps: Integers  # [hop, axis]
    sites: Integers  # by site: its number in the lattice
    cells: Integers  # [site, axis]

    @staticmethod
    def within(hamiltonian: Hamiltonian, corner: Cell) -> Hops:
        """Along an axis that the corner does not span, it has open edges."""
        lattice = hamiltonian.lattice
        anchors, is_whole = np.indices(corner).reshape(AXES, -1).T, np.equal(corner, lattice.size)
        ends, steps = [np.empty((0, 2), int)], [np.empty((0, AXES), int)]
        for number, bond in enumerate(hamiltonian.bonds):
            if bond.hopping:
                fits = (is_whole | (anchors + np.abs(bond.step) < corner)).all(axis=1)
                ends.append(bond_copies(hamiltonian, number, anchors[fits]).sites)
                steps.append(np.tile(bond.step, (len(ends[-1]), 1)))
        return Hops.of(lattice, np.concatenate(ends), np.concatenate(steps))

    @staticmethod
    def of(lattice: Lattice, ends: Integers, steps: Integers) -> Hops:
        """The ends are sites of the lattice."""
        sites, numbers = np.unique(ends, return_inverse=True)
        cells = np.transpose(np.unravel_index(sites // lattice.sites_per_cell, lattice.size))
        return Hops(numbers.reshape(-1, 2), steps, sites, cells)

    def _connected(self, kept: Truths | slice = slice(None)) -> tuple[int, Integers]:
        from scipy.sparse import coo_array, csgraph

        ends = self.ends[kept]
        graph = coo_array((np.ones(len(ends), bool), tuple(ends.T)), shape=(len(self.sites),) * 2)
        count, labels = csgraph.connected_components(graph, directed=False)
        return count, labels

    def parts(self, lattice: Lattice) -> Iterator[Hops]:
        """Between which no particle moves."""
        count, labels = self._connected()
        for own in labels[self.ends[:, 0]] == np.arange(count)[:, None]:
            yield Hops.of(lattice, self.sites[self.ends[own]], self.steps[own])

    def frozen(self, axis: int, width: int, length: int, is_ring: bool) -> int:
        """How many independent circuits fit in no window of that width. A wide window skips some places.

        Join each connected piece of a window to the pieces of the next that it overlaps. This makes a graph with one
        cycle for each such circuit, so they number its edges, less its nodes, plus its parts.
        """
        a, b = self.ends.T

        def pieces(first: int, end: int) -> int:
            inside = (places := (self.cells[:, axis] - first) % length) < end - first
            kept = inside[a] & inside[b] & (places[a] + self.steps[:, axis] == places[b])
            return self._connected(kept)[0] - int(np.count_nonzero(~inside))

        stride = max(1, (width - int(np.abs(self.steps[:, axis]).max(initial=0))) // STOPS)
        last = length if is_ring else max(length - width, 0)
        firsts = [*range(0, last, stride), last]
        edges = sum(pieces(after, first + width) for first, after in itertools.pairwise(firsts))
        return edges - sum(pieces(first, first + width) for first in firsts[is_ring:]) + self._connected()[0]


@functools.lru_cache(maxsize=64)
def frozen_by_tiles(hamiltonian: Hamiltonian, widths: Cell) -> float:
    """For each site, the circuits that tiles with so many free cells freeze, and one wall round each ring would not.

    Very wide tiles are judged by narrower ones. The count falls as the square of the width at the percolation point
    of a plane, and faster elsewhere.
    """
    lattice = hamiltonian.lattice
    long = sum(cells > 1 for cells in lattice.size) or 1
    most = int((MOST_SITES / lattice.sites_per_cell) ** (1 / long)) // CORNER
    judged = [min(width, max(most, 4 * reach)) for width, reach in zip(widths, hamiltonian.reach, strict=True)]
    corner = tuple(min(cells, CORNER * width) for cells, width in zip(lattice.size, judged, strict=True))
    hops, found = Hops.within(hamiltonian, corner), 0.0
    for axis, (cells, reach) in enumerate(zip(lattice.size, hamiltonian.reach, strict=True)):
        is_ring = lattice.periodic[axis] and corner[axis] == cells
        if widths[axis] < cells - reach * lattice.periodic[axis]:
            count = hops.frozen(axis, judged[axis], corner[axis], is_ring)
            count -= hops.frozen(axis, cells - reach, cells, is_ring) if is_ring else 0
            found += max(count, 0) * (judged[axis] / widths[axis]) ** 2
    return found / (math.prod(corner) * lattice.sites_per_cell)
