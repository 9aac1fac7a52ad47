"""How a job is divided into domains, tiles and replicas: what "auto" chooses, and what cannot be."""

import math
from collections.abc import Sequence

from pmwa_dask._host.resources import core_cache
from pmwa_dask._job.job import Job
from pmwa_dask._statistics.estimate import REPLICA_IN_TAUS, TOTAL_IN_TAUS
from pmwa_dask._worldlines.densities import Densities

Counts = tuple[int, ...]
"""For each axis of the lattice, and then time."""

MOST_SLABS = 2**16
LARGEST_TILE = 4_000_000  # vertices, which bounds the scratch memory
SITE_VERTICES = 4  # what a site itself costs, which matters at high temperature
NARROWEST = 4
NOMINAL_CACHE = 1.5 * 2**20  # bytes of a core, which the updates give the sizes of their tiles for
CACHE_RANGE = 2**20, 2**21  # walls cost more than a smaller one would gain, and little at the larger
LEAST_TILES = 2  # that a lattice must fill before an update that crosses walls gains from any
NARROWEST_TILE = 8  # a narrower one loses more to its frozen layer than it gains from the cache

# A domain's sweep should last as long as this many of its exchanges. Replicas have none, and no walls, but each must
# thermalise and reach the fewest sweeps. So more than two do not shorten a short run.
USEFUL_REPLICAS = TOTAL_IN_TAUS // REPLICA_IN_TAUS
EXCHANGES_IN_SHORT_RUN = 1.3
EXCHANGES_IN_LONG_RUN = 6.0
SHORT_RUN = 400  # sweeps
DOMAIN_WORMS = 100
_LOCAL = ("energy", "energy_with_source", "density", "order_parameter", "transverse_magnetization")


def _lengths(job: Job) -> list[float]:
    """The lattice's axes, in the reach of a bond."""
    return [length / reach for length, reach in zip(job.lattice.size, job._hamiltonian.reach, strict=False)]


def _work(job: Job, densities: Densities) -> float:
    """That of a sweep of the whole lattice, in vertices."""
    return job._hamiltonian.lattice.sites * (job.run.beta * densities.vertices + SITE_VERTICES)


def _most_slabs(job: Job) -> int:
    """Each should last for a few hops."""
    hamiltonian = job._hamiltonian
    speed = max(hamiltonian.hopping, *(abs(bond.coupling) / 4 for bond in hamiltonian.rough_bonds), hamiltonian.eta)
    return max(1, min(int(job.run.beta * speed / NARROWEST), MOST_SLABS))


def _is_short(job: Job) -> bool:
    """For targets, by a guess: a sweep has a variance of 1, or for a local observable of 1 over the volume."""
    assert job.run.sweeps is not None
    volume = job._hamiltonian.lattice.sites * job.run.beta
    targets = job._measurements.targets
    needed = [(1 / volume if name in _LOCAL else 1.0) / target / target for name, target in targets]
    return min(job.run.sweeps, max(needed, default=math.inf)) <= SHORT_RUN


def _auto_domains(job: Job, densities: Densities, workers: int, divisible: Sequence[bool]) -> Counts:
    """As many domains as workers, or the largest divisor of that which leaves each domain enough to do.

    Walls in time keep worldlines from winding round beta, so time takes only the factors that space has no room for.
    For an update that crosses walls, it is one more axis, as long as a site has vertices.
    """
    lengths = [length if may_cut else 0.0 for length, may_cut in zip(_lengths(job), divisible, strict=False)]
    update = job._update
    if update.crosses_walls and divisible[-1]:
        lengths.append(job.run.beta * densities.vertices)
    volume = job._hamiltonian.lattice.sites * job.run.beta
    exchanges = volume * densities.vertices * update.seconds_per_vertex[False] / update.seconds_of_exchange
    most = min(workers, exchanges / EXCHANGES_IN_LONG_RUN)
    if _is_short(job):
        most = max(most, min(workers / USEFUL_REPLICAS, exchanges / EXCHANGES_IN_SHORT_RUN))
    if job._hamiltonian.eta and not update.crosses_walls:
        most = min(most, volume * densities.worms / DOMAIN_WORMS)
    for count in range(int(most), 1, -1):
        if workers % count:
            continue
        grid = [1] * len(divisible)
        for factor in _prime_factors(count):
            longest = max(range(len(lengths)), key=lambda axis: lengths[axis] / grid[axis])
            has_room = lengths[longest] // (grid[longest] * factor) >= NARROWEST
            grid[longest if has_room else -1] *= factor
        if grid[-1] <= (_most_slabs(job) if divisible[-1] else 1):
            return tuple(grid)
    return (1,) * len(divisible)


def _prime_factors(number: int) -> list[int]:
    """Largest first."""
    factor = next((n for n in range(2, math.isqrt(number) + 1) if number % n == 0), None)
    return [number] if factor is None else [*_prime_factors(number // factor), factor]


def _auto_tiles(job: Job, densities: Densities, domains: Counts, divisible: Sequence[bool]) -> Counts:
    """Tiles as near to cubes as they can be, of the size that the densities ask for.

    They span all of beta, even beyond the cache, unless the scratch memory of the narrowest would be too large. An
    update that crosses walls divides space only for the sake of the cache, and time takes the rest.
    """
    scale = min(max(core_cache(), CACHE_RANGE[0]), CACHE_RANGE[1]) / NOMINAL_CACHE
    vertices = min(scale * job._update.tile_vertices(densities), LARGEST_TILE)
    in_domain = _work(job, densities) / math.prod(domains)
    lengths = [length / n for length, n in zip(_lengths(job), domains, strict=False)]
    count = job._hamiltonian.lattice.sites / math.prod(domains[:-1]) / (scale * job._update.tile_sites)
    if count < LEAST_TILES and math.prod(domains) == 1:
        count = 0.0
    cuts_time_freely = job._update.crosses_walls and divisible[-1]
    if not cuts_time_freely:
        count = max(count, in_domain / vertices)
    grid = [1] * len(lengths)
    left = sorted((axis for axis in range(len(lengths)) if divisible[axis]), key=lengths.__getitem__)
    while left and count > 1:
        side = (math.prod(lengths[axis] for axis in left) / count) ** (1 / len(left))
        axis = left.pop(0)
        grid[axis] = max(1, min(round(lengths[axis] / side), int(lengths[axis] / NARROWEST_TILE)))
        count /= grid[axis]
    in_column = in_domain / math.prod(grid)
    if cuts_time_freely:
        slabs = round(in_column / vertices)
    else:
        slabs = int(in_column / LARGEST_TILE) if count > 2 and divisible[-1] else 1
    return (*grid, max(1, min(slabs, _most_slabs(job) // domains[-1])))


def _check_split(job: Job, key: str, counts: Counts) -> None:
    if job._hamiltonian.tails and max(counts[:-1]) > 1:
        in_time = [1] * len(job.lattice.size) + [math.prod(counts)]
        raise job._error(
            key,
            f"a tail with no cut-off joins all sites, so space cannot be divided; divide time, as in {in_time}, use "
            "parallel.replicas, or write a number for model.tail_range",
        )
    axes = zip(job.lattice.size, counts, job._hamiltonian.reach, strict=False)
    for axis, (cells, count, reach) in enumerate(axes, 1):
        if count > 1 and reach > 1 and cells // count <= 2 * reach:
            raise job._error(
                key, f"bonds span {reach} cells along axis {axis}, so its parts need {2 * reach + 1} or more"
            )
        if count > cells:
            raise job._error(key, f"cannot split the {cells} cells of axis {axis} into {count} parts")
        if job._update.moving_walls and count > 1 and count == cells:
            raise job._error(
                key,
                f"{count} parts of the {cells} cells of axis {axis} are one cell thin, so nothing could ever hop "
                'along it: use fewer, or run.update = "scatter"',
            )
    if counts[-1] > MOST_SLABS:
        raise job._error(key, f"cannot split imaginary time into more than {MOST_SLABS} parts")


def tiles_in_all(domains: Counts, tiles: Counts) -> Counts:
    return tuple(count * in_each for count, in_each in zip(domains, tiles, strict=True))


def divide(job: Job, densities: Densities, workers: int) -> tuple[Counts, Counts, int]:
    """The domains, the tiles of each domain, and the replicas."""
    domains, tiles, replicas = job.parallel.domains, job.parallel.tiles, job.parallel.replicas
    divisible = job._update.divisible(job._simulation, _work(job, densities))
    if job._hamiltonian.tails:
        divisible = (False,) * len(job.lattice.size) + divisible[-1:]
    if domains == "auto":
        for_each_replica = workers if replicas == "auto" else max(1, workers // replicas)
        domains = _auto_domains(job, densities, for_each_replica, divisible)
    _check_split(job, "parallel.domains", domains)
    if tiles == "auto":
        tiles = _auto_tiles(job, densities, domains, divisible)
    _check_split(job, "parallel.tiles", tiles_in_all(domains, tiles))
    if replicas == "auto":
        replicas = max(1, workers // math.prod(domains))
    return domains, tiles, replicas
