"""A domain between two sweeps as one run of 64-bit words, which is what a checkpoint stores.

First comes a row for each tile: its numbers of sites and events, and the four words of its random stream.
Then, for each tile in turn, its bottom (a byte for each site, padded to whole words) and its events.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pmwa_dask._domain.domain import Domain
from pmwa_dask._domain.layout import Index
from pmwa_dask._domain.system import System
from pmwa_dask._domain.tile import Tile, Walls, place
from pmwa_dask._ndarrays import Integers

ROW = 6


def _words_for(sites: int) -> int:
    return -(-sites // 8)


def words_of(domain: Domain) -> tuple[int, Iterator[Integers]]:
    """The number of words, and the words in parts. No copy of the events is made."""
    rows = np.array([[len(t.bottom), len(t.events), *t.stream.view(np.int64)] for t in domain.tiles], np.int64)

    def parts() -> Iterator[Integers]:
        yield rows.ravel()
        for tile in domain.tiles:
            yield np.pad(tile.bottom, (0, -len(tile.bottom) % 8)).view("<i8")
            yield tile.events

    return rows.size + sum(_words_for(len(tile.bottom)) + len(tile.events) for tile in domain.tiles), parts()


class StoredDomain:
    """Gives the tiles of a stored domain, in any order. `read` takes a first word and a count."""

    def __init__(self, system: System, walls: Walls, number: int, read: Callable[[int, int], Integers]) -> None:
        self._system, self._walls, self._read = system, walls, read
        self._position = {index: position for position, index in enumerate(system.layout.tiles_of(number))}
        self._rows = read(0, ROW * len(self._position)).reshape(-1, ROW)
        self._starts = np.cumsum([self._rows.size, *(_words_for(row[0]) + row[1] for row in self._rows)])

    def tile(self, index: Index) -> Tile:
        position = self._position[index]
        start, (sites, events) = int(self._starts[position]), self._rows[position, :2].tolist()
        view, ticks = place(self._system, self._walls, index)
        assert sites == view.sites
        bottom = self._read(start, _words_for(sites)).astype("<i8").view(np.uint8)[:sites].copy()
        stream = self._rows[position, 2:].view(np.uint64).copy()
        return Tile(index, view, ticks, bottom, self._read(start + _words_for(sites), events), stream)
