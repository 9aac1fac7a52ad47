"""The domains that lie near a domain, as the receivers of its mail."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pmwa_dask._simulation.layout import Index, Layout


@dataclass(frozen=True)
class Neighbours:
    layout: Layout
    steps: frozenset[Index]  # from domain to domain

    @classmethod
    def of_tiles(cls, layout: Layout, offsets: Iterable[Index]) -> "Neighbours":
        """Those that have a tile at one of these offsets from any of a domain's own."""
        per_domain = np.array(layout.tiles_per_domain)
        corners = np.array(list(itertools.product(*((0, count - 1) for count in per_domain))))
        steps = (tuple(step) for offset in offsets for step in ((corners + offset) // per_domain).tolist())
        return cls(layout, frozenset(steps))

    def __call__(self, domain: int) -> set[int]:
        there = np.add(self.layout.domain_index(domain), list(self.steps))
        return set(np.ravel_multi_index(tuple(there.T), self.layout.domains, mode="wrap").tolist())
