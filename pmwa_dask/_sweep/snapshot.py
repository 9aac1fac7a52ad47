"""A domain between two sweeps as one run of 64-bit words, which is what a checkpoint stores.

First comes a row for each tile: its number of sites, the words of its events, and the four of its random stream.
Then, for each tile in turn, its bottom (a byte for each site, padded to whole words) and its packed events.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile, place
from pmwa_dask._ndarrays import Integers
from pmwa_dask._simulation.layout import Index, Walls
from pmwa_dask._sweep.domain import Domain
from pmwa_dask._worldlines.kernels.packing import unpacked

ROW = 6


def _words_for(sites: int) -> int:
    return -(-sites // 8)


def words_of(domain: Domain) -> tuple[int, Iterator[Integers]]:
    """The number of words, and the words in parts. Only one tile's events are copied at a time."""
    rows = np.array([[len(t.bottom), len(t.words), *t.stream.view(np.int64)] for t in domain.tiles], np.int64)

    def parts() -> Iterator[Integers]:
        yield rows.ravel()
        for tile in domain.tiles:
            yield np.pad(tile.bottom, (0, -len(tile.bottom) % 8)).view("<i8")
            yield tile.words

    return rows.size + sum(_words_for(sites) + words for sites, words, *_ in rows.tolist()), parts()


class StoredDomain:
    """Gives the tiles of a stored domain, in any order. `read` takes a first word and a count."""

    def __init__(
        self, system: System, walls: Walls, number: int, read: Callable[[int, int], Integers], is_packed: bool
    ) -> None:
        self._system, self._walls, self._read, self._is_packed = system, walls, read, is_packed
        self._position = {index: position for position, index in enumerate(system.layout.tiles_of(number))}
        self._rows = read(0, ROW * len(self._position)).reshape(-1, ROW)
        sizes = [_words_for(sites) + events for sites, events, *_ in self._rows]
        self._starts = np.cumsum([self._rows.size, *sizes])

    def tile(self, index: Index) -> Tile:
        position = self._position[index]
        start = int(self._starts[position])
        sites, events, *stream = self._rows[position].tolist()
        view, ticks = place(self._system, self._walls, index)
        assert sites == view.sites
        bottom = self._read(start, _words_for(sites)).astype("<i8").view(np.uint8)[:sites].copy()
        words = self._read(start + _words_for(sites), events)
        if self._is_packed:
            words = unpacked(words)
        return Tile(index, view, ticks, bottom, words, np.array(stream, np.int64).view(np.uint64))
