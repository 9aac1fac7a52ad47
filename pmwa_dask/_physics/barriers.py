"""What a job's terms say of the barriers that could hold a chain."""

from pmwa_dask._later import Job
from pmwa_dask._models.kind import is_random
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.links import is_frustrated
from pmwa_dask._physics.potential import potential_range
from pmwa_dask._physics.sorts import Sorts

COLD = 2.0  # beta times the energy that a site's bonds can have


def is_uniform(job: Job) -> bool:
    """Whether a smaller lattice has the same physics. With disorder it is another sample, and a graph has none."""
    return not is_random(job) and job.model.potential is None and max(job.lattice.size) > 1


def is_ising_like(job: Job) -> bool:
    """Whether some bond holds its sites in their states more firmly than hops or the temperature shake them."""
    lattice = Lattice.of(job)
    is_cold = job.run.beta * Sorts.of(job).band(lattice) > COLD
    return is_cold and any(bond.table or abs(bond.coupling) > 2 * abs(bond.hopping) for bond in lattice.bonds)


def may_be_glassy(job: Job) -> bool:
    """Then any part of the lattice may have traps of its own."""
    return not is_uniform(job) and is_ising_like(job)


def opposed_energy(job: Job) -> float:
    """Roughly, the most that a site's terms can cancel of each other. A head must beat them one at a time."""
    if not may_be_glassy(job):
        return 0.0
    lattice = Lattice.of(job)
    half = Sorts.of(job).band(lattice) / 2
    return half if is_frustrated(lattice) else min(half, max(map(abs, potential_range(job))))
