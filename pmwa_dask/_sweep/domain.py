"""A domain: the tiles that one actor holds, and the shape of the phases that update them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from pmwa_dask._domains.probes import Frame
from pmwa_dask._domains.system import WALL_STREAM, System
from pmwa_dask._domains.tile import Tile, first_tile, place
from pmwa_dask._simulation.layout import Index, Layout, Walls
from pmwa_dask._simulation.update_traits import Setting
from pmwa_dask._sweep.meter import Meter
from pmwa_dask._sweep.totals import Subtotals, merged
from pmwa_dask._worldlines.kernels.rng import new_stream

Inbox = dict[Index, dict[Index, Any]]
"""Arrays by receiving tile, and then by a tag that tells one sender's from another's."""

Outbox = dict[int, Inbox]
"""What goes to each domain of the same replica, this one included."""


Receivers = Callable[[int], Collection[int]]
"""For a domain, all those that it may ever send to in some phase."""


def nobody(domain: int) -> tuple[()]:
    return ()


class SweepPhase(NamedTuple):
    """A part of the sweep that needs no messages but those of the phase before it.

    An executor may call `begin` first, with the domain's mail to itself, while the rest is on its way. That
    does a part of the work of `run`, and changes no result.
    """

    name: str
    run: Callable[[Any, Inbox], Outbox]
    receivers: Receivers = nobody
    begin: Callable[[Any, Inbox], None] | None = None
    is_relay: bool = False  # whether only the receivers of the phase before it take part


class Domain(ABC):
    def __init__(self, system: System, replica: int, number: int) -> None:
        self.system, self.replica, self.number = system, replica, number
        self.walls: Walls = system.layout.walls
        self.wall_stream = new_stream(system.seed_for(replica, WALL_STREAM))  # every domain has the same
        self.tiles = [first_tile(system, replica, index) for index in system.layout.tiles_of(number)]
        self.setting = system.update.setting({})
        self.meter = Meter(system, number)

    @staticmethod
    @abstractmethod
    def phases(system: System) -> tuple[SweepPhase, ...]:
        """One sweep. The last phase sends nothing."""

    def sweep_alone(self, sweeps: int) -> None:
        """Where a sweep has only one phase, and so no messages."""
        (phase,) = self.phases(self.system)
        for _ in range(sweeps):
            phase.run(self, {})

    def take_in(self, tiles: Iterable[Tile]) -> None:
        """Replace its tiles by these, which may be made as they are asked for."""
        for position, tile in enumerate(tiles):
            self.tiles[position] = tile

    def adopt(self, system: System) -> None:
        """Go on from the same worldlines at another field or temperature. Nothing may have been measured yet."""
        self.system = system
        self.meter = Meter(system, self.number)
        for tile in self.tiles:
            tile.view, _ = place(system, self.walls, tile.index)

    def steer(self, setting: Setting, until_probe: int | None) -> None:
        """Set what the runner decides: the update's setting, and the sweeps before the next probed one."""
        self.setting, self.meter.until_probe = setting, until_probe

    def take_sums(self) -> Subtotals:
        return {(self.replica, self.number, 1): self.meter.take_sums()}

    def take_frames(self) -> list[Frame]:
        return self.meter.take_frames()

    def post(self, outbox: Outbox, sender: Tile, offset: Index, tag: Index, message: object) -> None:
        domain, tile = _address(self.system.layout, sender.index, offset)
        outbox.setdefault(domain, {}).setdefault(tile, {})[tag] = message


@lru_cache(maxsize=4096)
def _address(layout: Layout, sender: Index, offset: Index) -> tuple[int, Index]:
    tile = layout.step(sender, offset)
    return layout.domain_of(tile), tile


def subtotals_of(domains: Collection[Domain]) -> Subtotals:
    """Take the sums of the sweeps since the last call, and add up what can be."""
    return merged(next(iter(domains)).system.layout.domain_count, *(domain.take_sums() for domain in domains))
