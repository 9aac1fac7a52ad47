"""The grid of tiles of a resolved job, and its walls. Axes 0 to 2 are space, and axis 3 is imaginary time."""

from pmwa_dask._later import Job
from pmwa_dask._physics.lattice import AXES
from pmwa_dask._physics.winding import unwound_axes


def padded(counts: object) -> tuple[int, ...]:
    """A job's list, one per lattice axis and then time, as one for each of the four axes."""
    assert isinstance(counts, tuple), "the job is not resolved"
    return counts[:-1] + (1,) * (AXES + 1 - len(counts)) + counts[-1:]


def tiles_along(job: Job) -> tuple[int, ...]:
    """Each axis, over all domains."""
    return tuple(a * b for a, b in zip(padded(job.parallel.domains), padded(job.parallel.tiles), strict=True))


def divided_axes(job: Job) -> tuple[bool, ...]:
    """Whether each has walls. One that holds the winding at zero has a wall even with one tile."""
    return tuple(count > 1 or fixed for count, fixed in zip(tiles_along(job), (*unwound_axes(job), False), strict=True))


def has_walls(job: Job) -> bool:
    return any(divided_axes(job))
