"""The worldlines of a checkpoint, along one row of sites."""

import collections
import functools
import itertools
from collections.abc import Iterator

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from pmwa_dask._checkpoints import stored_domain, stored_walls
from pmwa_dask._domains.tile import Tile
from pmwa_dask._job.job import Job
from pmwa_dask._job.systems import system_of
from pmwa_dask._plot.style import Figures, panels, shared_legend
from pmwa_dask._simulation.layout import TIME, Index
from pmwa_dask._store.checkpoint import Checkpoint
from pmwa_dask._worldlines.kernels.events import unpack
from pmwa_dask._worldlines.kernels.vertices import RAISE, STAY

MOST_SITES = 24
LONGEST = 6.0
"""In units of the time of a hop."""


class Row:
    """The first sites of a row of cells in replica 0: at y = z = 0, or in the middle of an open axis.

    A long row or time is cut to a window round its first wall.
    """

    def __init__(self, job: Job, checkpoint: Checkpoint) -> None:
        self._system = system = system_of(job)
        self._walls = stored_walls(checkpoint, 0)
        extent = system.layout.extent
        self._stored = functools.cache(functools.partial(stored_domain, system_of(job), checkpoint, 0))
        longest = round(LONGEST / max(system.hamiltonian.hopping, system.eta, 1 / job.run.beta) / system.tick_length)
        self._lengths = min(extent[0], MOST_SITES), 1, 1, min(extent[TIME], longest)
        self.across = [0 if system.lattice.periodic[axis] else extent[axis] // 2 for axis in (1, 2)]
        self._starts = tuple(
            min(max(walls[0] % period - length // 2, 0), period - length)
            if axis in (0, TIME)
            else self.across[axis - 1]
            for axis, (walls, period, length) in enumerate(zip(self._walls, extent, self._lengths, strict=True))
        )
        self.sites = range(self._starts[0], self._starts[0] + self._lengths[0])
        self.times = tuple(system.tick_length * (self._starts[TIME] + end) for end in (0, self._lengths[TIME]))
        # Segments by state, and points by kind.
        self.lines: dict[int, list[list[tuple[float, float]]]] = collections.defaultdict(list)
        self.marks: dict[str, list[tuple[float, float]]] = collections.defaultdict(list)
        for pieces in itertools.product(*map(self._tiles_along, range(TIME + 1))):
            index, corner = zip(*pieces, strict=True)
            self._add(self._stored(system.layout.domain_of(index)).tile(index), corner)

    def _tiles_along(self, axis: int) -> Iterator[tuple[int, int]]:
        """Each tile that meets the window, and its lower wall. One that wraps round may come twice."""
        period, start = self._system.layout.extent[axis], self._starts[axis]
        for index, (low, high) in enumerate(itertools.pairwise(self._walls[axis])):
            for corner in (low % period, low % period - period):
                if corner < start + self._lengths[axis] and corner + high - low > start:
                    yield index, corner

    def _add(self, tile: Tile, corner: Index) -> None:
        view, tick_length = tile.view, self._system.tick_length
        cell, place = np.divmod(np.arange(view.sites), self._system.lattice.sites_per_cell)
        cells = np.transpose(np.unravel_index(cell, view.shape)) - view.halo + corner[:TIME] - [0, *self.across]
        in_row = (cells[:, 1:] % self._system.lattice.size[1:]).sum(axis=1) + place == 0
        ticks, numbers, moves = unpack(tile.events)
        slots, ticks = view.geometry.slots[numbers], ticks + corner[TIME]
        for site in view.geometry.own_sites.tolist():
            if place[site] or cells[site, 1:].any() or (x := int(cells[site, 0])) not in self.sites:
                continue
            state, since = int(tile.bottom[site]), corner[TIME] * tick_length
            for event in np.flatnonzero(((slots["a"] == site) | (slots["b"] == site)) & (moves != STAY)):
                a, b, now = slots["a"][event], slots["b"][event], float(ticks[event] * tick_length)
                self.lines[state].append([(x, since), (x, now)])
                change = 1 if (moves[event] == RAISE) == (a == site) else -1
                if a == b:
                    self.marks["raises" if change > 0 else "lowers"].append((x, now))
                elif in_row[a] and in_row[b]:
                    step = self._system.bond_operators.steps[numbers[event] % view.geometry.slots_per_cell, 0]
                    self.lines[1].append([(x, now), (x + step * (0.5 if a == site else -0.5), now)])
                else:
                    self.marks["leaves"].append((x, now))
                state, since = state + change, now
            self.lines[state].append([(x, since), (x, (corner[TIME] + tile.ticks) * tick_length)])

    def walls(self, axis: int) -> Iterator[tuple[str, float]]:
        layout = self._system.layout
        for index, wall in enumerate(self._walls[axis][:-1] if layout.divided[axis] else ()):
            between_domains = layout.domains[axis] > 1 and index % layout.tiles_per_domain[axis] == 0
            at = wall % layout.extent[axis]
            yield "domain" if between_domains else "tile", at * self._system.tick_length if axis == TIME else at - 0.5


def worldlines(job: Job, checkpoint: Checkpoint, title: str) -> Figures:
    row = Row(job, checkpoint)
    figure, (axes,) = panels(1, title, size=(7.0, 5.0))
    axes.vlines(row.sites, row.times[0], row.times[1], "0.88", linewidth=0.6, zorder=0)
    values = job._kind.unit("z") * job._hamiltonian.site_types.at(0).values
    lowers, raises, counts = (job._kind.symbols[key] for key in ("b", "bdag", "n"))
    for state in sorted(set(row.lines) - {0}):
        width = 2 + 5 * (state - 1) / (len(values) - 1)
        label = f"${counts}={values[state]:g}$"
        axes.add_collection(LineCollection(row.lines[state], colors="C0", linewidths=width, label=label))
    for kind, label, style in (
        ("leaves", "hop into or out of the row", {"marker": "o", "s": 10, "facecolor": "white", "edgecolor": "C0"}),
        ("raises", f"worm ${raises}$", {"marker": "^", "s": 50, "color": "C3"}),
        ("lowers", f"worm ${lowers}$", {"marker": "v", "s": 50, "color": "C1"}),
    ):
        if row.marks[kind]:
            axes.scatter(*np.transpose(row.marks[kind]), label=label, zorder=3, **style)  # type: ignore[arg-type]
    for axis, draw in (0, axes.axvline), (TIME, axes.axhline):
        low, high = row.times if axis == TIME else (row.sites[0] - 0.5, row.sites[-1] + 0.5)
        for kind, at in row.walls(axis):
            if low <= at <= high:
                draw(at, color="black", linestyle="--" if kind == "domain" else ":", label=f"{kind} wall")
    axes.set(xlim=(row.sites[0] - 0.6, row.sites[-1] + 0.6), ylim=row.times, ylabel=r"imaginary time $\tau$")
    fixed = zip("yz"[: len(job.lattice.size) - 1], row.across, strict=False)
    axes.set_xlabel("site $x$" + "".join(f", ${letter}={at}$" for letter, at in fixed))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    shared_legend(figure, [axes])
    yield "worldlines", figure
