"""Whether the mean of the staggered order M is known, when a chain may stay in one of two solids."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pmwa_dask._job.job import Job
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.potential import potential_of
from pmwa_dask._store.record import Record

DECISIVE = 20.0
"""beta times a difference in energy at which the other solid has no weight that matters."""
CELLS_AT_ONCE = 2**16


def _cells_in_parts(lattice: Lattice) -> Iterator[NDArray[np.int64]]:
    count = math.prod(lattice.size)
    for first in range(0, count, CELLS_AT_ONCE):
        yield np.transpose(np.unravel_index(np.arange(first, min(first + CELLS_AT_ONCE, count)), lattice.size))


@functools.lru_cache(maxsize=1)
def swaps_sublattices(job: Job) -> bool:
    """Whether a symmetry is known to reverse M: a translation, a mirror, an inversion, or flipping every spin."""
    lattice, potential = Lattice.of(job), potential_of(job)
    assert lattice.sublattices is not None

    def survives(axis: int | None) -> bool:
        """A mirror along an axis, or else the inversion, which also reverses the sites of a cell."""
        flipped, order = [axis in (None, each) for each in range(len(lattice.size))], -1 if axis is None else 1
        return potential is None or all(
            np.allclose(
                potential(cells),
                potential(np.where(flipped, np.subtract(lattice.size, 1) - cells, cells))[:, ::order],
                rtol=1e-12,
                atol=0,
            )
            for cells in _cells_in_parts(lattice)
        )

    if job.lattice.kind == "honeycomb" and survives(None):
        return True
    alternating = np.flatnonzero(lattice.sublattices.alternates).tolist()
    if job.lattice.kind != "custom" and any(lattice.size[axis] % 2 == 0 and survives(axis) for axis in alternating):
        return True
    return potential is None and (any(lattice.periodic[a] for a in alternating) or getattr(job.model, "h", 1) == 0)


def misses_a_solid(record: Record) -> bool:
    """Whether M kept its sign, although neither the lattice nor the potential rules the other one out."""
    if "staggered_order" not in record.names or record.status.sweeps < 2:
        return False
    job, lattice, order = record.job, Lattice.of(record.job), record.measured["staggered_order"]
    assert lattice.sublattices is not None
    if lattice.sublattices.total(lattice.size) or order.min() <= 0 <= order.max() or swaps_sublattices(job):
        return False
    potential, signs = potential_of(job), lattice.sublattices
    field = sum(np.vdot(potential(c), signs.of(c)) for c in _cells_in_parts(lattice)) if potential else 0.0
    return bool(-2 * job.run.beta * field * order.mean() < DECISIVE)
