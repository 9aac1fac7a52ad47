"""The signs of the sites' terms in the source Q. They are those that make every hopping positive."""

from pmwa_dask._later import Job
from pmwa_dask._physics.lattice import Lattice, Signs


def signs_in_source(job: Job) -> Signs | None:
    """None for the plain sum. Only a job that cannot be sampled has that beside a negative hopping."""
    rotation = Lattice.of(job).rotation
    if job.model.source == "uniform" or rotation is None or rotation.uniform:
        return None
    return rotation


def source_signs(job: Job) -> str:
    """In a word: "uniform", "staggered" if they are those of the sublattices, or else "mixed"."""
    if (signs := signs_in_source(job)) is None:
        return "uniform"
    return "staggered" if signs == Lattice.of(job).sublattices else "mixed"
