"""A job for the tests that are about a store's files, and not about its chain."""

from tests.support import make_job


def job_with_few_series(*lattice, **keys):
    """Writing takes longer than sweeping here, and `scatter` records less than half as many series as `strings`."""
    return make_job(*lattice, update="scatter", **keys)
