"""The field at which a small lattice has the density that its ensemble asks for."""

from collections.abc import Callable

from scipy.optimize import brentq
from scipy.special import softmax

from pmwa_dask._exact.twists import spectrum_of
from pmwa_dask._mean_field.field import at_field, first_field, symmetric_field
from pmwa_dask._model.ensemble import Ensemble


def _total_at(ensemble: Ensemble, first: float) -> Callable[[float], float]:
    """The mean sum of n or Sz. Where that is conserved, a field only shifts the levels."""
    if ensemble.eta or not ensemble.hamiltonian.conserves_number:

        def total(field: float) -> float:
            spectrum = spectrum_of(at_field(ensemble, field))
            return spectrum.mean(spectrum.diagonal(sum(spectrum.z)))

        return total
    exact = spectrum_of(at_field(ensemble, first))
    return lambda field: float(softmax(exact.beta * ((field - first) * exact.totals - exact.gaps)) @ exact.totals)


def exact_field(ensemble: Ensemble) -> float:
    if (known := symmetric_field(ensemble)) is not None:
        return known
    first, density, reach = first_field(ensemble), ensemble.density, 1 / ensemble.beta
    assert density is not None
    total_at = _total_at(ensemble, first)

    def miss(field: float) -> float:
        return round(total_at(field) / ensemble.lattice.sites - density, 12)

    if not (at_first := miss(first)):
        return first
    reach *= -1 if at_first > 0 else 1
    while miss(first + reach) * at_first > 0:
        reach *= 4
    return float(brentq(miss, first, first + reach, xtol=1e-13))
