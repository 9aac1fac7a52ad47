"""The sweep of `clusters` on a divided lattice. It is the undivided chain, since clusters merge across the walls.

In each pass, the tiles' surfaces go up the tree and their labels come down. The shares of all passes go up together, at
the end of the sweep.

Products of singlet projectors may span several tiles. Before each pass the tiles then exchange their halos, and after
that the vertices that each has placed.
"""

import collections
import functools
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._ndarrays import Records
from pmwa_dask._simulation.layout import TIME, Index
from pmwa_dask._sweep.domain import Inbox, Outbox, SweepPhase
from pmwa_dask._sweep.neighbours import Neighbours
from pmwa_dask._updates.clusters.domain import ClustersDomain
from pmwa_dask._updates.clusters.graph_sets import path_weight
from pmwa_dask._updates.clusters.halos import offsets_to_halos
from pmwa_dask._updates.clusters.kernels.merging import Surface
from pmwa_dask._updates.clusters.tree import NO_LABELS, Level, Merger, levels_of
from pmwa_dask._updates.clusters.walled_tile import WalledTile
from pmwa_dask._worldlines.kernels.controls import measures_energy
from pmwa_dask._worldlines.kernels.events import Events
from pmwa_dask._worldlines.kernels.packing import without_halo
from pmwa_dask._worldlines.kernels.rng import draw_bits

WHOLE_DOMAIN: Index = ()  # in an inbox, in place of a tile


def _from_domains(inbox: Inbox) -> list[Any]:
    """In the order of the senders."""
    messages = inbox.pop(WHOLE_DOMAIN)
    return [messages[sender] for sender in sorted(messages)]


def _in_order(strips: dict[Index, Events]) -> list[Events]:
    return [strips[offset] for offset in sorted(strips)]


def _beginning(phase: SweepPhase, domain: "DividedDomain", inbox: Inbox) -> Outbox:
    domain.meter.begin_sweep()
    return phase.run(domain, inbox)


def _phases(system: System) -> Iterator[SweepPhase]:
    bottom, *upper = levels_of(system.layout)
    neighbours = Neighbours.of_tiles(system.layout, offsets_to_halos(system.layout))
    for measurement in range(system.measurements.total):
        if system.hamiltonian.singlet_products:
            has_halos = measurement > 0 and measures_energy(system.measurements, measurement - 1)
            if any(system.layout.divided[:TIME]) and not has_halos:
                yield SweepPhase("send_halos", DividedDomain.send_halos, neighbours)
            yield SweepPhase("place", DividedDomain.place, neighbours)
        yield SweepPhase("link", DividedDomain.link, bottom.parent)
        for level in upper:
            yield SweepPhase("merge", functools.partial(DividedDomain.merge, level=level), level.parent, is_relay=True)
        for level in reversed(upper):
            run = functools.partial(DividedDomain.hand_down, level=level, measurement=measurement)
            yield SweepPhase("hand_down", run, level.children, is_relay=True)
        yield SweepPhase("flip", functools.partial(DividedDomain.flip, measurement=measurement))
        if measures_energy(system.measurements, measurement):
            yield SweepPhase("send_halos", DividedDomain.send_halos, neighbours)
            if measurement < system.measurements.total - 1:
                yield SweepPhase("measure_energy", DividedDomain.take_halos_and_measure)
    # The shares are a long message, so the last energy is measured while they travel.
    yield SweepPhase("send_shares", DividedDomain.take_halos_and_send_shares, bottom.parent)
    for level in upper:
        run = functools.partial(DividedDomain.add_up, level=level)
        yield SweepPhase("add_up", run, level.parent, begin=DividedDomain.measure_energy, is_relay=True)
    yield SweepPhase("measure", DividedDomain.measure)


class DividedDomain(ClustersDomain):
    def __init__(self, system: System, replica: int, number: int) -> None:
        super().__init__(system, replica, number)
        self._levels = levels_of(system.layout)
        self._parents = [level.parent(number) for level in self._levels]
        self._children = [level.children(number) for level in self._levels]
        self._merges_tiles = len(self.tiles) > 1 or len(self._levels) == 1  # else its one tile is its box
        self._mergers: dict[int, Merger] = collections.defaultdict(Merger)  # by level
        self._shares: list[Records] = []  # by pass
        self._flipped = 0  # the last pass
        self._halos: list[dict[Index, Events]] = []  # by tile, until the energy is measured

    @staticmethod
    def phases(system: System) -> tuple[SweepPhase, ...]:
        first, *later = _phases(system)
        return first._replace(run=functools.partial(_beginning, first)), *later

    @cached_property
    def _walled(self) -> list[WalledTile]:
        return [WalledTile(tile, self.walls) for tile in self.tiles]

    def take_in(self, tiles: Iterable[Tile]) -> None:
        super().take_in(tiles)
        vars(self).pop("_walled", None)

    def adopt(self, system: System) -> None:
        super().adopt(system)
        vars(self).pop("_walled", None)

    def _to(self, receivers: list[int], messages: list[Any]) -> Outbox:
        pairs = zip(receivers, messages, strict=True)
        return {receiver: {WHOLE_DOMAIN: {(self.number,): message}} for receiver, message in pairs}

    def _surface_up(self, level: int, surface: Surface) -> Outbox:
        """The whole lattice has no surface, and so needs no labels from above."""
        return self._to(self._parents[level], [NO_LABELS if level == len(self._levels) - 1 else surface])

    def _added_up(self, level: int, measurement: int, shares: Iterable[Records]) -> Records:
        system = self.system
        return self._mergers[level].add_up(self.meter.row, measurement, shares, system.tick_length, path_weight(system))

    def place(self, inbox: Inbox) -> Outbox:
        outbox: Outbox = {}
        for walled in self._walled:
            walled.take_halo(_in_order(inbox.pop(walled.tile.index, {})))
            for offset, strip in walled.place(self.meter.row):
                self.post(outbox, walled.tile, offset, offset, strip)
        return outbox

    def link(self, inbox: Inbox) -> Outbox:
        for walled in self._walled:
            walled.take_vertices(_in_order(inbox.pop(walled.tile.index, {})))
        seed = np.array([draw_bits(self.wall_stream), draw_bits(self.wall_stream)]).view(np.uint64)
        surfaces = [tile.link(self.meter.row, seed) for tile in self._walled]
        return self._surface_up(0, self._mergers[0].merge(surfaces) if self._merges_tiles else surfaces[0])

    def merge(self, inbox: Inbox, level: Level) -> Outbox:
        return self._surface_up(level.number, self._mergers[level.number].merge(_from_domains(inbox)))

    def hand_down(self, inbox: Inbox, level: Level, measurement: int) -> Outbox:
        labels = self._mergers[level.number].hand_down(measurement, *_from_domains(inbox))
        return self._to(self._children[level.number], labels)

    def flip(self, inbox: Inbox, measurement: int) -> Outbox:
        self._flipped = measurement
        labels = _from_domains(inbox)
        if self._merges_tiles:
            labels = self._mergers[0].hand_down(measurement, *labels)
        shares = (tile.flip(self.meter.row, measurement, own) for tile, own in zip(self._walled, labels, strict=True))
        self._shares.append(self._added_up(0, measurement, shares) if self._merges_tiles else next(shares))
        return {}

    def send_halos(self, inbox: Inbox) -> Outbox:
        outbox: Outbox = {}
        for walled in self._walled:
            for offset, strip in walled.strips():
                self.post(outbox, walled.tile, offset, offset, strip)
        return outbox

    def _take_halos(self, inbox: Inbox) -> None:
        self._halos = [inbox.pop(tile.index, {}) for tile in self.tiles]

    def measure_energy(self, inbox: Inbox) -> None:
        """If halos have come since it last did."""
        halos, self._halos = self._halos, []
        for walled, strips in zip(self._walled, halos, strict=False):
            walled.take_halo(_in_order(strips))
            walled.measure_energy(self.meter.row, self._flipped)

    def take_halos_and_measure(self, inbox: Inbox) -> Outbox:
        self._take_halos(inbox)
        self.measure_energy(inbox)
        return {}

    def take_halos_and_send_shares(self, inbox: Inbox) -> Outbox:
        self._take_halos(inbox)
        shares, self._shares = self._shares, []
        return self._to(self._parents[0], [shares])

    def add_up(self, inbox: Inbox, level: Level) -> Outbox:
        self.measure_energy(inbox)
        by_pass = enumerate(zip(*_from_domains(inbox), strict=True))
        shares = [self._added_up(level.number, measurement, parts) for measurement, parts in by_pass]
        return self._to(self._parents[level.number], [shares])

    def measure(self, inbox: Inbox) -> Outbox:
        self.measure_energy(inbox)
        for walled in self._walled:
            self._measure(walled.tile, walled.view, walled.sight)
            walled.keep(without_halo(walled.tile.events, walled.view.geometry))
        return {}
