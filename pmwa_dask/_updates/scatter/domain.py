"""The sweep of the `scatter` and `wormless` updates: the paper's six steps, with fixed walls."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._domains.system import System
from pmwa_dask._domains.tile import Tile
from pmwa_dask._simulation.layout import Index
from pmwa_dask._sweep.domain import Domain, Inbox, Outbox, SweepPhase
from pmwa_dask._sweep.neighbours import Neighbours
from pmwa_dask._updates.scatter import Wormless
from pmwa_dask._updates.scatter.kernels import boundary
from pmwa_dask._updates.scatter.kernels.boundary import CROSSING, TICK
from pmwa_dask._updates.scatter.kernels.sweep import sweep_scatter
from pmwa_dask._updates.scatter.ports import Ports, ports_of
from pmwa_dask._worldlines.kernels.events import unpack
from pmwa_dask._worldlines.kernels.vertices import STAY

Rows = NDArray[Any]


class ScatterDomain(Domain):
    def __init__(self, system: System, replica: int, number: int) -> None:
        super().__init__(system, replica, number)
        self._ports = self._find_ports()
        self._held: dict[Index, tuple[Rows, ...]] = {}  # by each tile from one phase to the next

    def _find_ports(self) -> dict[Index, Ports]:
        if not self.system.layout.has_walls:
            return {}
        return {tile.index: ports_of(tile.view) for tile in self.tiles}

    def adopt(self, system: System) -> None:
        """The diagonal vertices that stay at the walls may have no weight there."""
        super().adopt(system)
        self._ports = self._find_ports()
        for tile in self.tiles:
            tile.events = tile.events[unpack(tile.events).move != STAY]

    @staticmethod
    def phases(system: System) -> tuple[SweepPhase, ...]:
        steps = "heat_bath" if isinstance(system.update, Wormless) else "worms_scatter"
        update = SweepPhase(f"steps_3_to_6_vertices_{steps}_measure", ScatterDomain.update_tiles)
        if not system.layout.has_walls:
            return (update,)
        *in_space, in_time = ((-1, 0, 1) if divided else (0,) for divided in system.layout.divided)
        offsets = [(*offset, 0) for offset in itertools.product(*in_space)] + [(0, 0, 0, step) for step in in_time]
        neighbours = Neighbours.of_tiles(system.layout, offsets)
        return (
            SweepPhase("steps_1_2_send_legs", ScatterDomain.send_legs, neighbours),
            SweepPhase("steps_1_2_update_boundaries", ScatterDomain.update_boundaries, neighbours),
            update,
        )

    def _by_port(self, tile: Tile, table: Rows, rows: Rows) -> list[Rows]:
        """Split `rows` by the crossing of the same row in `table`."""
        edges = table[:, CROSSING].searchsorted(self._ports[tile.index].starts).tolist()
        return [rows[low:high] for low, high in itertools.pairwise(edges)]

    def _send(self, outbox: Outbox, tile: Tile, messages: list[Any]) -> None:
        for port, message in zip(self._ports[tile.index].ports, messages, strict=True):
            self.post(outbox, tile, port.offset, port.far_tag, message)

    def _receive(self, inbox: Inbox, tile: Tile) -> list[Any]:
        mail = inbox.pop(tile.index)
        return [mail[port.tag] for port in self._ports[tile.index].ports]

    def send_legs(self, inbox: Inbox) -> Outbox:
        """The legs at the walls, for steps 1 and 2, and with them the candidates for step 3."""
        system = self.system
        outbox: Outbox = {}
        for tile in self.tiles:
            _, starts, crossings = self._ports[tile.index]
            joints, tile.events = boundary.find_joints(
                tile.lines, tile.stream, tile.graph(tile.view.geometry), tile.view.geometry, crossings, system.tables
            )
            joints = joints[joints[:, CROSSING].argsort(kind="stable")]
            weights = boundary.weigh_legs(
                joints, system.source, tile.ticks, system.eta * system.tick_length, tile.stream
            )
            candidates = boundary.draw_candidates(crossings, tile.ticks, system.tick_length, tile.stream)
            self._held[tile.index] = joints, weights, candidates
            weights_by_port = self._by_port(tile, joints, weights)
            candidates_by_port = self._by_port(tile, candidates, candidates)
            self._send(outbox, tile, list(zip(weights_by_port, candidates_by_port, starts[:-1].tolist(), strict=True)))
        return outbox

    def _candidates(self, tile: Tile, drawn: Rows, mail: list[Any]) -> Rows:
        """At each port, those that its primary side drew, with this tile's numbers for the crossings."""
        ports, starts, _ = self._ports[tile.index]
        by_port = self._by_port(tile, drawn, drawn)
        for number, (port, (_, theirs, their_start)) in enumerate(zip(ports, mail, strict=True)):
            if not port.primary:
                by_port[number] = theirs.copy()
                by_port[number][:, CROSSING] += starts[number] - their_start
        return np.concatenate(by_port)

    def update_boundaries(self, inbox: Inbox) -> Outbox:
        """Steps 1 and 2. Then tell the other side of each wall the new states at the candidates."""
        system = self.system
        outbox: Outbox = {}
        for tile in self.tiles:
            crossings = self._ports[tile.index].crossings
            joints, weights, drawn = self._held[tile.index]
            mail = self._receive(inbox, tile)
            geometry = tile.view.geometry
            theirs = np.concatenate([their_weights for their_weights, _, _ in mail])
            assert theirs.shape == weights.shape, "the two sides of a wall disagree on its vertices"
            tile.events = boundary.update_joints(
                tile.lines,
                tile.stream,
                boundary.Legs(joints, weights, theirs),
                geometry,
                crossings,
                system.tables,
                system.source,
            )
            candidates = self._candidates(tile, drawn, mail)
            order = candidates[:, TICK].argsort(kind="stable")
            states = boundary.own_states(candidates, order, tile.lines, geometry.slots, crossings.site)
            self._held[tile.index] = candidates, states
            self._send(outbox, tile, self._by_port(tile, candidates, states))
        return outbox

    def update_tiles(self, inbox: Inbox) -> Outbox:
        """Steps 3 to 6, one tile at a time, so that only its graph exists."""
        system = self.system
        walled = bool(self._ports)
        self.meter.begin_sweep()
        row = self.meter.row
        tables = system.tables
        wormless = isinstance(system.update, Wormless)
        for tile in self.tiles:
            view = tile.working_view(self.walls)
            geometry = view.geometry
            if walled:
                candidates, own = self._held.pop(tile.index)
                theirs = np.concatenate(self._receive(inbox, tile))
                crossings = self._ports[tile.index].crossings
                tile.events = boundary.place_crossing_vertices(
                    tile.events, candidates, own, theirs, geometry, crossings, tables
                )
            graph = tile.graph(view.geometry)
            tile.events = sweep_scatter(
                row, tile.lines, tile.stream, graph, geometry, tables, system.source, system.moves, wormless, walled
            )
            self.meter.read(tile, view, graph, tile.sight(self.walls), self.walls)
            self.meter.probe(tile, view, graph, self.walls)
        return {}
