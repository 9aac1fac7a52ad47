"""Where walls may stand at eta = 0. They hold the winding round their axis, and cut short the paths of heads."""

import operator
from collections.abc import Iterator

from pmwa_dask._later import Job
from pmwa_dask._observables import is_off_diagonal
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.winding import rings_of, unwound_axes

WAYS_OUT = (
    'Set run.winding = "zero", which has the same limit for a large lattice; or scan a few small eta, which '
    "`pmwa report` extrapolates to 0"
)
_FROZEN_WINDING = f"at run.eta = 0, walls would freeze the winding round a periodic axis. {WAYS_OUT}"


def _parts(job: Job, key: str) -> list[bool]:
    """For each axis and then time, whether that key of [parallel] divides it."""
    counts = getattr(job.parallel, key)
    return [False] * (len(job.lattice.size) + 1) if counts == "auto" else [count > 1 for count in counts]


def _free_rings(job: Job) -> list[bool]:
    """For each axis of the job, whether worldlines must be free to wind round it."""
    return [
        ring and not fixed for ring, fixed, _ in zip(rings_of(job), unwound_axes(job), job.lattice.size, strict=False)
    ]


def _needs_paths(job: Job) -> str:
    """The key that asks for what only heads with no walls can measure, if there is one."""
    if is_off_diagonal(job.measure):
        return "measure.correlators" if any(c.ladder_operators for c in job.measure.correlators) else "measure.arrays"
    return "run.target_error" if "order_susceptibility" in dict(job.run.target_error or ()) else ""


def why_whole(job: Job) -> str:
    """What keeps some axis from being divided, with the ways out; or nothing."""
    if job.run.eta:
        return ""
    if any(_free_rings(job)):
        return _FROZEN_WINDING
    key = _needs_paths(job)
    return key and f"at run.eta = 0 walls would cut short the paths that {key} needs. Leave that out, or raise run.eta"


def obstacles(job: Job) -> Iterator[tuple[str, str]]:
    """To the walls that the job asks for: each key, and the cause."""
    lattice, has_walls = Lattice.of(job), any(unwound_axes(job))
    for key in ("domains", "tiles"):
        *in_space, in_time = _parts(job, key)
        has_walls |= any(in_space)
        if in_time:
            yield (
                f"parallel.{key}",
                "at run.eta = 0, walls in time would freeze the particle number: make the last count 1, or use eta > 0",
            )
        if any(map(operator.and_, in_space, _free_rings(job))):
            yield f"parallel.{key}", _FROZEN_WINDING
    for axis, (fixed, cells, reach) in enumerate(zip(unwound_axes(job), lattice.size, lattice.reach, strict=True), 1):
        if fixed and cells <= 2 * reach:
            yield (
                "run.winding",
                f'"zero" puts a wall across periodic axis {axis}, which takes {2 * reach + 1} cells or more',
            )
    if has_walls and (key := _needs_paths(job)):
        yield (
            key,
            "at run.eta = 0, b and b+ are measured along the paths of heads, which walls cut short. Use one tile with "
            'run.winding = "any", or eta > 0',
        )


def divisible_axes(job: Job, *, is_large: bool) -> tuple[bool, ...]:
    """For each axis of the job and then time, whether "auto" may divide it."""
    asked = any(unwound_axes(job)) or any(_parts(job, "domains"))
    wanted = asked or (is_large and not _needs_paths(job))
    return (*(wanted and not free for free in _free_rings(job)), False)
