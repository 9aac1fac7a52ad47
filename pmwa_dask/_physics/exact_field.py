"""The field at which a small lattice has the density that its job asks for."""

from collections.abc import Callable

from scipy.optimize import brentq
from scipy.special import softmax

from pmwa_dask._later import Job
from pmwa_dask._physics.ensemble import wanted_density
from pmwa_dask._physics.fields import at_field, first_field, symmetric_field
from pmwa_dask._physics.twists import spectrum_of


def _total_at(job: Job, first: float) -> Callable[[float], float]:
    """The mean sum of n or Sz. Without a source, a field only shifts the levels."""
    if job.run.eta:

        def total(field: float) -> float:
            spectrum = spectrum_of(at_field(job, field))
            return spectrum.mean(spectrum.diagonal(sum(spectrum.z)))

        return total
    exact = spectrum_of(at_field(job, first))
    return lambda field: float(softmax(exact.beta * ((field - first) * exact.totals - exact.gaps)) @ exact.totals)


def exact_field(job: Job, sites: int) -> float:
    if (known := symmetric_field(job)) is not None:
        return known
    first, density, reach = first_field(job), wanted_density(job), 1 / job.run.beta
    assert density is not None
    total_at = _total_at(job, first)

    def miss(field: float) -> float:
        return round(total_at(field) / sites - density, 12)

    if not (at_first := miss(first)):
        return first
    reach *= -1 if at_first > 0 else 1
    while miss(first + reach) * at_first > 0:
        reach *= 4
    return float(brentq(miss, first, first + reach, xtol=1e-13))
