"""The fixed tree along which domains merge their clusters.

A box of level 0 is a domain. One of the next level is two of those along each axis, and so on up to the whole lattice.
A box is merged by its lowest domain, its *host*.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Indices, Records
from pmwa_dask._simulation.layout import Layout
from pmwa_dask._updates.clusters.kernels.flipping import SHARE, add_shares, credit_whole_shares
from pmwa_dask._updates.clusters.kernels.merging import Box, Sources, Surface, labelled, merged
from pmwa_dask._worldlines.kernels.measure import Row

NO_LABELS: Indices = np.empty(0, np.uint32)


class Level(NamedTuple):
    layout: Layout
    number: int

    def _host(self, domain: int, level: int) -> int:
        """Of the box of that level which holds this domain."""
        corner = [position >> level << level for position in self.layout.domain_index(domain)]
        return int(np.ravel_multi_index(corner, self.layout.domains))

    def parent(self, domain: int) -> list[int]:
        """If it hosts a box of this level: the host of the next, which at the top is itself."""
        return [self._host(domain, self.number + 1)] if self._host(domain, self.number) == domain else []

    def children(self, domain: int) -> list[int]:
        """If it hosts a box of this level: the hosts of its parts, in order."""
        if not self.number or self._host(domain, self.number) != domain:
            return []
        half = 1 << (self.number - 1)
        along = zip(self.layout.domain_index(domain), self.layout.domains, strict=True)
        corners = itertools.product(*(range(low, min(low + 2 * half, count), half) for low, count in along))
        return [int(np.ravel_multi_index(corner, self.layout.domains)) for corner in corners]


def levels_of(layout: Layout) -> list[Level]:
    return [Level(layout, number) for number in range((max(layout.domains) - 1).bit_length() + 1)]


class Merger:
    """One box. In each pass, surfaces go up through it and labels come down. Then the shares of that pass go up."""

    def __init__(self) -> None:
        self._box: Box | None = None
        self._sources: dict[int, Sources] = {}

    def merge(self, surfaces: Sequence[Surface]) -> Surface:
        sizes = np.array([(len(surface.faces), len(surface.coins)) for surface in surfaces])
        parts = Surface._make(map(np.concatenate, zip(*surfaces, strict=True)))
        surface, self._box = merged(parts, sizes, parts.faces[:, 0].argsort())
        return surface

    def hand_down(self, measurement: int, labels: Indices) -> list[Indices]:
        """From the labels of its own surface to those of each part."""
        box, self._box = self._box, None
        assert box is not None
        found, self._sources[measurement] = labelled(box, labels)
        ends = itertools.accumulate(box.sizes[:, 1].tolist(), initial=0)
        return [found[first:end] for first, end in itertools.pairwise(ends)]

    def add_up(
        self, row: Row, measurement: int, parts: Iterable[Records], tick_length: float, path_weight: float
    ) -> Records:
        """Measure the clusters that close here, from the shares of each part. Returns the shares of the others."""
        numbers, shared, total = self._sources.pop(measurement)
        totals = np.zeros(total, SHARE)
        for shares in parts:
            add_shares(totals, numbers, shares)
            numbers = numbers[len(shares) :]
        credit_whole_shares(row, measurement, totals[1 + shared :], tick_length, path_weight)
        return totals.take(np.arange(1, 1 + shared))  # a copy would go field by field
