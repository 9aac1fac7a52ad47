"""The whole configuration, put together from the tiles and checked without any of the kernels."""

import collections
import itertools

import numpy as np

from pmwa_dask._model.disorder import site_pairs
from pmwa_dask._worldlines.kernels.events import SLOT_BITS, TICK_SHIFT

CHANGE = {0: 0, 1: 1, 2: -1}


class Worldlines:
    """Building one asserts every invariant of the state."""

    def __init__(self, domains):
        domains = list(domains.values())
        self.system = system = domains[0].system
        self.period = system.layout.extent[3]
        assert all(domain.walls == domains[0].walls for domain in domains)
        self.changes = collections.defaultdict(dict)  # site -> tick -> (change, the other site of a kink)
        pieces = collections.defaultdict(list)
        for domain in domains:
            for tile in domain.tiles:
                corner = [axis[index] for axis, index in zip(domain.walls, tile.index, strict=True)]
                self._add(tile, corner, pieces)
        assert len(pieces) == system.lattice.sites
        self.start = {}
        for site, slabs in pieces.items():
            slabs.sort()
            assert sum(ticks for _, ticks, _, _ in slabs) == self.period
            for (low, ticks, _, top), (next_low, _, bottom, _) in itertools.pairwise([*slabs, slabs[0]]):
                assert (low + ticks) % self.period == next_low
                assert top == bottom, "a worldline breaks at a wall in time"
            low, _, state, _ = slabs[0]
            self.start[site] = state - sum(change for tick, (change, _) in self.changes[site].items() if tick < low)
        bonds = {frozenset(pair[:2]) for pair in site_pairs(system.hamiltonian)}
        for site, changes in list(self.changes.items()):
            for tick, (change, other) in changes.items():
                if other is not None:
                    assert self.changes[other].get(tick) == (-change, site), "a kink has only one end"
                    assert frozenset((site, other)) in bonds, "a kink is on no bond"

    def _add(self, tile, corner, pieces):
        view, size = tile.view, self.system.lattice.size
        cells = np.indices(view.shape).reshape(3, -1).T - view.halo + corner[:3]
        per_cell = self.system.lattice.sites_per_cell
        first_sites = np.ravel_multi_index(tuple(cells.T), size, mode="wrap") * per_cell
        name = np.add.outer(first_sites, range(per_cell)).ravel().tolist()
        state = {site: int(tile.bottom[site]) for site in view.geometry.own_sites.tolist()}
        ticks = tile.events >> TICK_SHIFT
        assert np.all(np.diff(ticks) >= 0)
        assert np.all((ticks >= 0) & (ticks < tile.ticks))
        taken = set()
        for event, tick in zip(tile.events.tolist(), ticks.tolist(), strict=True):
            a, b, _, _ = view.geometry.slots[(event >> 2) % 2**SLOT_BITS].tolist()
            change = CHANGE[event % 4]
            for site, other, step in [(a, None, change)] if a == b else [(a, name[b], change), (b, name[a], -change)]:
                if site in state:
                    assert (site, tick) not in taken, "two events on one site at one tick"
                    taken.add((site, tick))
                    state[site] += step
                    assert state[site] in range(self.system.tables.states)
                    if step:
                        self.changes[name[site]][(tick + corner[3]) % self.period] = (step, other)
        for site, top in state.items():
            pieces[name[site]].append((corner[3] % self.period, tile.ticks, int(tile.bottom[site]), top))

    def count(self, worms):
        ends = sum((other is None) == worms for changes in self.changes.values() for _, other in changes.values())
        return ends if worms else ends // 2

    def state_at(self, tick):
        """Just after that tick."""
        changes = [self.changes[site].items() for site in range(len(self.start))]
        return np.array(
            [self.start[site] + sum(c for at, (c, _) in own if at <= tick) for site, own in enumerate(changes)]
        )

    def time_average(self, function):
        """Of a function of the array of all sites' states."""
        state = np.array([self.start[site] for site in range(len(self.start))])
        events = sorted((tick, site, change) for site, at in self.changes.items() for tick, (change, _) in at.items())
        total, now = 0.0, 0
        for tick, site, change in [*events, (self.period, 0, 0)]:
            total, now = total + (tick - now) * function(state), tick
            state[site] += change
        return total / self.period
