"""From a job to a resolved one: its checks, its layout, and what it will cost. Nothing here is slow to import."""

import math
import secrets
from collections.abc import Iterable
from dataclasses import dataclass

from pmwa_dask._domains.probes import Probes
from pmwa_dask._job.job import Job
from pmwa_dask._observables import array_shapes, finer_bins, recorded_by
from pmwa_dask._planning.checks import check_runnable, largest_key
from pmwa_dask._planning.dividing import Counts, divide, tiles_in_all
from pmwa_dask._simulation.layout import TICKS, VIEWS_KEPT
from pmwa_dask._statistics.bins import BINS
from pmwa_dask._updates.strings.dividing import why_whole
from pmwa_dask._worldlines.bond_operators import bond_operators_of
from pmwa_dask._worldlines.densities import Densities, estimate_densities

MOST_SLOTS = 2**24
MOST_VERTICES = 2**28
COARSEST_CLOCK = 1e-5  # vertices per site per tick: the relative error that the clock makes in their rate

SLOWEST_WORKER = 1.15  # the time of the one that all others wait for, over that of a process alone
SECONDS_PER_TILE = 1e-4
BYTES_PER_PROCESS = 210e6
VIEW_BYTES = 80  # for each site and bond
MAKING_BYTES = 200  # the same while a view is made
OWN_VIEW_BYTES = 250  # the same for the views of a tile whose clusters merge
WAITING_SPIN_BYTES = 40
FRAME_COPIES = 6  # while arrays are computed from the probes of a sweep
PACKED_BYTES = 4.9  # for each event
SLOW_DISK = 20e6  # bytes a second, of a shared file system on a bad day
SLOW_SYNCS = 5.0  # seconds there, for those of a checkpoint
WITH_GAPS = 1.2  # between arrays, and with the strips that are on their way


@dataclass(frozen=True)
class Plan:
    job: Job  # resolved
    densities: Densities
    domains: int
    tiles: int  # in all domains of a replica
    replicas: int
    pace: float = 1.0  # the time of a trial's sweep, over what its update reckons
    is_tried: bool = False  # whether the densities are those of a trial

    @property
    def volume(self) -> float:
        return self.job._hamiltonian.lattice.sites * self.job.run.beta

    @property
    def grid(self) -> Counts:
        """The tiles of all domains, along each axis of the lattice and then time."""
        *space, time = self.job._layout.tiles
        return (*space[: len(self.job.lattice.size)], time)

    @property
    def actors(self) -> int:
        return self.domains * self.replicas

    @property
    def domain_seconds(self) -> float:
        """Roughly, the time that one domain takes for a sweep."""
        update = self.job._update
        per_vertex = update.seconds_per_vertex[update.sweeps_briefly(self.job._layout)]
        work = self.volume * self.densities.vertices * per_vertex
        return self.pace * (work + self.tiles * SECONDS_PER_TILE) / self.domains

    @property
    def grain(self) -> str:
        """A task for each step pays only if steps are long and the scheduler can keep up with them."""
        return "step" if self.domain_seconds / self.job._update.rounds > max(2.0, 0.5 * self.actors) else "block"

    def summary(self, workers: int) -> str:
        parallel = self.job.to_dict()["parallel"]
        used = min(workers, self.actors)
        noun = "workers" if used > 1 else "worker"
        where = f"on {used} {noun}" if workers else "in this process"
        return (
            f"domains {parallel['domains']}, each of tiles {parallel['tiles']}, replicas {self.replicas}, "
            f"{where}; seed {self.job.run.seed}"
        )

    def sweep_seconds(self, workers: int) -> float:
        exchange = self.job._update.seconds_of_exchange if min(workers, self.domains) > 1 else 0.0
        waiting = SLOWEST_WORKER if min(workers, self.actors) > 1 else 1.0
        return waiting * self.domain_seconds * math.ceil(self.actors / max(workers, 1)) + exchange

    @property
    def checkpoint_seconds(self) -> float:
        """A cautious guess, for as long as none has been timed."""
        return SLOW_SYNCS + (self.replicas * self._state_bytes + self.kept_bytes) / SLOW_DISK

    @property
    def _with_halos(self) -> float:
        return math.prod(
            1 + 2 * reach * count / cells
            for cells, count, reach in zip(self.job.lattice.size, self.grid, self.job._hamiltonian.reach, strict=False)
            if count > 1
        )

    @property
    def _state_bytes(self) -> float:
        """Of the worldlines of one replica."""
        sites = self.job._hamiltonian.lattice.sites
        events = self.volume * (self.densities.kinks + self.densities.worms)
        per_event = (
            PACKED_BYTES if self.job._update.moving_walls and self.job._layout.has_walls else 8 * self._with_halos
        )
        return per_event * events + self._with_halos * sites

    @property
    def view_slots(self) -> float:
        """The sites and bonds in the view of one tile."""
        lattice = self.job._hamiltonian.lattice
        slots = math.prod(lattice.size) * len(bond_operators_of(self.job._hamiltonian).steps)
        return self._with_halos * slots / math.prod(self.grid[:-1])

    @property
    def edge_views(self) -> float:
        """Moving walls put an open edge anywhere in a tile, and each place has a view of its own."""
        if not self.job._update.moving_walls:
            return 1.0
        lattice = self.job._hamiltonian.lattice
        axes = zip(lattice.size, self.grid[:-1], lattice.periodic, strict=False)
        return math.prod(cells / count for cells, count, ring in axes if count > 1 and not ring)

    @property
    def _probes(self) -> Probes:
        return Probes(self.job._measurements, self.job.run.beta, self.job._hamiltonian.eta, TICKS)

    @property
    def _potential_bytes(self) -> float:
        """Of one that is listed site by site."""
        return 0.0 if self.job.model.potential is None else 8.0 * self.job._hamiltonian.lattice.sites

    @property
    def _waiting_bytes(self) -> float:
        """What the tiles of a replica hold while their clusters merge. With disorder, each has views of its own."""
        job = self.job
        if not (job._update.crosses_walls and job._layout.has_walls):
            return 0.0
        spins = self._with_halos * job._hamiltonian.lattice.sites * (job._hamiltonian.states - 1)
        views = OWN_VIEW_BYTES * self.view_slots * self.tiles if job._hamiltonian.has_random_lattice else 0.0
        vertices = job._update.waiting_bytes * self._with_halos * self.volume * self.densities.vertices
        return vertices + WAITING_SPIN_BYTES * spins * self.grid[-1] + views

    @property
    def domain_bytes(self) -> float:
        """What one domain keeps: its worldlines, and its part of the probes and the maps."""
        state = WITH_GAPS * max(self._state_bytes, self._waiting_bytes) + 2e3 * self.tiles + 2e4 * self.domains
        frame = self._probes.frame_bytes(self.job._hamiltonian.lattice.sites)
        maps = self._bins_of(self.job._measurements.maps)
        return (state + frame + maps + self._potential_bytes / self.replicas) / self.domains

    @property
    def lane_bytes(self) -> float:
        """What each thread needs to sweep and to measure, however many domains it has."""
        sites = self.job._hamiltonian.lattice.sites
        probes = self._probes
        graph = self.job._update.bytes_per_vertex * self.volume * self.densities.vertices / self.tiles
        views = (MAKING_BYTES + VIEW_BYTES * min(self.edge_views - 1, VIEWS_KEPT)) * self.view_slots
        patch = 0.0 if probes.gathers else FRAME_COPIES * probes.frame_bytes(sites) / self.domains
        waves = 16.0 * sites * len(self.job.measure.momenta or ()) if probes.paths_in_waves else 0.0
        return graph + views + patch + waves

    @property
    def client_bytes(self) -> float:
        """What the client needs while this point runs, beside `kept_bytes`. It reads maps piece by piece."""
        probes = self._probes
        frames = self.replicas + (FRAME_COPIES if probes.gathers else 0)
        piece = self._bins_of(self.job._measurements.maps) / self.domains
        return frames * probes.frame_bytes(self.job._hamiltonian.lattice.sites) + piece + self._potential_bytes

    def memory(self, workers: int) -> float:
        """The bytes without which it cannot run, in all processes. What to ask a batch system for is in `memory.py`."""
        used = min(workers, self.actors)
        in_workers = self.actors * self.domain_bytes + max(used, 1) * self.lane_bytes
        return (1 + used) * BYTES_PER_PROCESS + in_workers + self.client_bytes + self.kept_bytes

    @property
    def kept_bytes(self) -> float:
        """The bins of `[measure]`, which stay in the client from the end of their point to that of a scan."""
        return self._bins_of(array_shapes(self.job._hamiltonian.lattice, self.job._measurements))

    def sweeps(self, auto_thermalization: int = 0) -> int:
        run = self.job.run
        assert run.sweeps is not None
        return run.sweeps + (auto_thermalization if run.thermalization == "auto" else run.thermalization)

    @property
    def series_bytes(self) -> float:
        return 8.0 * len(recorded_by(self.job._simulation)) * self.replicas * self.sweeps()

    def _bins_of(self, names: Iterable[str]) -> float:
        shapes = array_shapes(self.job._hamiltonian.lattice, self.job._measurements)
        finer = finer_bins(self.job._measurements)
        return 8.0 * sum((finer.get(name, BINS) + 1) * math.prod(shapes[name]) for name in names)

    @property
    def cost(self) -> float:
        assert self.job.run.sweeps is not None
        return self.domain_seconds * self.actors * self.job.run.sweeps


def _check_clock(job: Job, densities: Densities) -> None:
    on_a_site = 2 * (densities.vertices + densities.bounces) * job.run.beta
    if on_a_site > COARSEST_CLOCK * TICKS:
        raise job._error(
            largest_key(job),
            f"too large: beta and the couplings put about {on_a_site:.1g} vertices on "
            f"a site, and the clock resolves {COARSEST_CLOCK * TICKS:.1g}",
        )


def _check_tile_size(plan: Plan, grid: Counts) -> None:
    """An event has only so many bits for its place in the view of its tile."""
    job = plan.job
    hamiltonian = job._hamiltonian
    cells_in_view = 1
    for cells, count, reach in zip(job.lattice.size, grid, hamiltonian.reach, strict=False):
        halo = 2 * reach if count > 1 else 0
        cells_in_view *= math.ceil(cells / count) + halo
    slots_of_site = 3 if hamiltonian.has_potential else 1  # a potential has one for each sign
    slots_of_cell = hamiltonian.lattice.sites_per_cell * slots_of_site + len(bond_operators_of(hamiltonian).each)
    if cells_in_view * slots_of_cell > MOST_SLOTS or plan.volume * plan.densities.vertices > MOST_VERTICES * plan.tiles:
        if cause := why_whole(job._simulation):
            raise job._error("lattice.size", f"too large for one tile, and {cause}")
        raise job._error("parallel.tiles", 'these tiles are too large to index: use more, or "auto"')


def make_plan(job: Job, workers: int) -> Plan:
    """Check a job, and fill in its seed, its update and all that is "auto" in [parallel]."""
    check_runnable(job)
    densities = estimate_densities(job._simulation)
    _check_clock(job, densities)
    domains, tiles, replicas = divide(job, densities, max(workers, 1))
    seed = secrets.randbits(40) if job.run.seed is None else job.run.seed
    resolved = {"run.seed": seed, "parallel.domains": domains, "parallel.tiles": tiles, "parallel.replicas": replicas}
    grid = tiles_in_all(domains, tiles)
    plan = Plan(
        job.replace(resolved | {"run.update": job._update.word}),
        densities,
        math.prod(domains),
        math.prod(grid),
        replicas,
    )
    _check_tile_size(plan, grid)
    return plan
