"""From the probes of one sweep to the values of the arrays and correlators."""

from collections.abc import Sequence

import numpy as np

from pmwa_dask._domains.probes import Frame
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import ARRAYS
from pmwa_dask._observables.correlators import CORRELATORS, sampled_correlator
from pmwa_dask._observables.probed import Correlations, Probed


def terms_of(sweep: Probed) -> dict[str, Reals]:
    """A patch's terms in the sums over the lattice."""
    measure = sweep.measure
    names = (array.name for array in measure.arrays if not (array.is_map or array.is_dynamic))
    terms = {name: ARRAYS[name].sampled(sweep) for name in names}
    if measure.correlators:
        terms[CORRELATORS] = np.array([sampled_correlator(each, sweep) for each in measure.correlators])
    return terms


def values_of(whole: Correlations, frames: Sequence[Frame]) -> dict[str, Reals]:
    """One replica's arrays, but for the maps, from the frame of each of its domains."""
    system = whole.system
    if system.probes.gathers:
        terms = terms_of(Probed(whole, [part for frame in frames for part in frame.parts], frames[0].paths))
    else:
        terms = {name: sum(frame.terms[name] for frame in frames if frame.terms) for name in frames[0].terms}  # type: ignore[misc]
    terms |= {name: sum(frame.dynamic[name] for frame in frames) for name in system.probes.dynamic}  # type: ignore[misc]
    return {name: ARRAYS[name].finished(system, total) if name in ARRAYS else total for name, total in terms.items()}
