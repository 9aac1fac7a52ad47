"""Whether the mean of the staggered order M is known, when a chain may stay in one of two solids."""

from __future__ import annotations

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.potential import site_potential
from pmwa_dask._store.record import Record

DECISIVE = 20.0
"""beta times a difference in energy at which the other solid has no weight that matters."""


def swaps_sublattices(job: Job) -> bool:
    """Whether a symmetry is known to reverse M: a translation, a mirror, an inversion, or flipping every spin."""
    lattice, potential = Lattice.of(job), site_potential(job)
    assert lattice.sublattices is not None

    def survives(axis: int | None) -> bool:
        return potential is None or np.allclose(potential, np.flip(potential, axis), rtol=1e-12, atol=0)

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
    potential = site_potential(job)
    field = 0.0 if potential is None else potential.ravel() @ lattice.sublattices.of(lattice.cells()).ravel()
    return bool(-2 * job.run.beta * field * order.mean() < DECISIVE)
