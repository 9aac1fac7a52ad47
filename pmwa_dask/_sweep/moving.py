"""The sweep of a domain whose walls move."""

import itertools
import operator
from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import NO_EVENTS, Tile, place
from pmwa_dask._domains.walls import Overlap, boxes, move_walls, offsets_reached, overlaps
from pmwa_dask._simulation.layout import TIME, Index
from pmwa_dask._sweep.domain import Domain, Inbox, Outbox, SweepPhase
from pmwa_dask._sweep.neighbours import Neighbours
from pmwa_dask._worldlines.kernels.strips import join_strips, split_into_strips


class MovingDomain(Domain):
    def __init__(self, system: System, replica: int, number: int) -> None:
        super().__init__(system, replica, number)
        # Within a sweep. The lists are by axis, and their keys are the positions of tiles along it.
        self._overlaps: list[dict[int, tuple[Overlap, ...]]] = []
        self._senders: list[dict[int, set[int]]] = []
        self._undissolved: dict[Index, Tile] = {}
        self._waiting: set[Index] = set()  # for their update
        self._strips: Inbox = {}  # from its own tiles

    @staticmethod
    def phases(system: System) -> tuple[SweepPhase, ...]:
        name = "steps_3_to_6_vertices_heads_measure"
        if not system.layout.has_walls:
            return (SweepPhase(name, MovingDomain.update_whole),)
        offsets = itertools.product(*(offsets_reached(system.layout, axis) for axis in range(TIME + 1)))
        return (
            SweepPhase("steps_1_2_move_walls", MovingDomain.move_walls, Neighbours.of_tiles(system.layout, offsets)),
            SweepPhase(name, MovingDomain.update_tiles, begin=MovingDomain.update_inner_tiles),
        )

    def take_in(self, tiles: Iterable[Tile]) -> None:
        super().take_in(map(self._at_rest, tiles))

    def _at_rest(self, tile: Tile) -> Tile:
        if self.system.layout.has_walls:
            tile.rest()
        return tile

    def move_walls(self, inbox: Inbox) -> Outbox:
        """Steps 1 and 2: tiles dissolve into strips for the tiles between the next walls.

        Strips take twice the memory. So only the tiles that other domains wait for dissolve now, and the rest when
        a neighbour needs them.
        """
        layout = self.system.layout
        old = self.walls
        self.meter.begin_sweep()
        self.walls = new = move_walls(layout, old, self.wall_stream)
        self._overlaps = [
            {tile: overlaps(layout, axis, old[axis], new[axis], tile) for tile in tiles}
            for axis, tiles in enumerate(self._ranges)
        ]
        self._senders = [{tile: {tile} for tile in tiles} for tiles in self._ranges]
        exporting = set()  # the axes and positions of the tiles that send to other domains
        for axis, by_tile in enumerate(self._overlaps):
            for sender, found in by_tile.items():
                for receiver in ((sender + overlap.offset) % layout.tiles[axis] for overlap in found):
                    if receiver in by_tile:
                        self._senders[axis][receiver].add(sender)
                    else:
                        exporting.add((axis, sender))
        self._undissolved = {tile.index: tile for tile in self.tiles}
        self._waiting = set(self._undissolved)
        outbox: Outbox = {self.number: self._strips}
        for tile in self.tiles:
            if not exporting.isdisjoint(enumerate(tile.index)):
                self._dissolve(tile.index, outbox)
        del outbox[self.number]
        return outbox

    def _dissolve(self, index: Index, outbox: Outbox) -> None:
        if (tile := self._undissolved.pop(index, None)) is None:
            return
        *in_space, in_time = (by_tile[position] for by_tile, position in zip(self._overlaps, index, strict=True))
        offsets, space = boxes(tuple(in_space))
        if offsets:  # a tile along a thin axis may be empty for a sweep
            windows = np.array([overlap.row for overlap in in_time], np.int64)
            geometry = tile.view.geometry
            strips = split_into_strips(
                tile.bottom, tile.events, geometry.slots, geometry.slots_per_cell, space, windows
            )
            for (window, offset), strip in zip(itertools.product(in_time, offsets), strips, strict=True):
                tag = (*offset, window.offset)
                self.post(outbox, tile, tag, tag, strip)
        tile.events = NO_EVENTS

    @cached_property
    def _ranges(self) -> list[range]:
        return self.system.layout.tile_ranges(self.number)

    @cached_property
    def _inner(self) -> frozenset[Index]:
        """The tiles whose strips all come from this domain."""
        layout = self.system.layout

        def is_inner(axis: int, tile: int) -> bool:
            senders = ((tile - offset) % layout.tiles[axis] for offset in offsets_reached(layout, axis))
            return all(sender in self._ranges[axis] for sender in senders)

        along = [[tile for tile in own if is_inner(axis, tile)] for axis, own in enumerate(self._ranges)]
        return frozenset(itertools.product(*along))

    def update_inner_tiles(self, inbox: Inbox) -> None:
        self._join_and_update([tile for tile in self.tiles if tile.index in self._inner], inbox)

    def update_tiles(self, inbox: Inbox) -> Outbox:
        """Steps 3 to 6. The inner tiles always come first, so that the sums keep one order."""
        self.update_inner_tiles(inbox)
        self._join_and_update(self.tiles, inbox)
        return {}

    def update_whole(self, inbox: Inbox) -> Outbox:
        self.meter.begin_sweep()
        self._update(self.tiles[0])
        return {}

    def _join_and_update(self, tiles: list[Tile], inbox: Inbox) -> None:
        """Those that are still in strips, one at a time, so that only its graph exists."""
        for tile in tiles:
            if tile.index in self._waiting:
                self._waiting.remove(tile.index)
                for sender in itertools.product(*map(operator.getitem, self._senders, tile.index)):
                    self._dissolve(sender, {self.number: self._strips})
                strips = self._strips.pop(tile.index, {}) | inbox.pop(tile.index, {})
                tile.view, tile.ticks = place(self.system, self.walls, tile.index)
                joined = np.concatenate([strips[tag] for tag in sorted(strips)])
                tile.bottom, tile.events = join_strips(joined, tile.view.sites)
                self._update(tile)
                tile.rest()

    @abstractmethod
    def _update(self, tile: Tile) -> None:
        """Steps 3 to 6 on one tile."""
