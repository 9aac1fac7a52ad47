"""The fixed walls of a tile under the `scatter` update, grouped by the tile that lies beyond."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pmwa_dask._domains.view import View
from pmwa_dask._ndarrays import Integers, Truths
from pmwa_dask._simulation.layout import TIME, Index
from pmwa_dask._updates.scatter.kernels.boundary import Crossings
from pmwa_dask._worldlines.scattering import largest_weights


class Port(NamedTuple):
    """A run of crossings that lead to one tile, with the same side primary for all."""

    offset: Index
    primary: bool

    @property
    def tag(self) -> Index:
        return (*self.offset, self.primary)

    @property
    def far_tag(self) -> Index:
        """The `tag` of the port that faces this one."""
        return (*(-step for step in self.offset), not self.primary)


class Ports(NamedTuple):
    ports: list[Port]
    starts: Integers  # each port's first crossing, and then the number of crossings
    crossings: Crossings


@lru_cache(maxsize=64)
def ports_of(view: View) -> Ports:
    """Within a port, bonds come in the order of their anchors, which both sides see alike."""
    geometry = view.geometry
    system = view.system
    cells, sites = view.ends()
    beyond = (cells >= view.widths).astype(int) - (cells < 0)
    own = ~beyond.any(axis=-1)
    groups: dict[Port, list[tuple[int, int]]] = {}
    for slot in np.flatnonzero(own[:, 0] != own[:, 1]):
        end = int(own[slot, 1])
        port = Port((*beyond[slot, 1 - end].tolist(), 0), end == 0)
        groups.setdefault(port, []).append((int(slot), sites[slot, end]))
    if system.layout.divided[TIME]:
        for step in (-1, 1):
            groups[Port((0,) * TIME + (step,), step < 0)] = [(-1, int(site)) for site in geometry.own_sites]

    sizes = [len(group) for group in groups.values()]
    slots, own_sites = np.array([pair for group in groups.values() for pair in group], np.int64).T.copy()
    primary = np.repeat([port.primary for port in groups], sizes)
    place = np.arange(len(slots))
    is_bond = slots >= 0
    classes = view.classes(geometry.slots[slots])

    def inverse(size: int, keys: Integers, chosen: Truths) -> Integers:
        table = np.full(size, -1, np.int64)
        table[keys[chosen]] = place[chosen]
        return table

    crossings = Crossings(
        slot=slots,
        site=own_sites,
        primary=primary,
        rate=np.where(is_bond & primary, largest_weights(system.tables)[classes], 0.0),
        of_slot=inverse(len(geometry.slots), slots, is_bond),
        of_bottom=inverse(view.sites, own_sites, ~is_bond & primary),
        of_top=inverse(view.sites, own_sites, ~is_bond & ~primary),
    )
    return Ports(list(groups), np.cumsum([0, *sizes]), crossings)
