"""The user's own products of operators, in `measure.correlators`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pmwa_dask._lattice.lattice import AXES
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._model.site_types import OPERATORS
from pmwa_dask._observables.family import Range
from pmwa_dask._simulation.measurements import Correlator

if TYPE_CHECKING:
    from pmwa_dask._exact.correlations import ExactCorrelations
    from pmwa_dask._observables.probed import Probed

CORRELATORS = "correlators"
"""The name of the array that holds them all."""


def sampled_correlator(correlator: Correlator, sweep: Probed) -> float:
    rows, sites, share = sweep.shared.placements[correlator.name]
    if not share:
        return 0.0
    if not correlator.ladder_operators:
        return share * float(np.mean([sweep.values[times, sites].prod(axis=1).mean() for times in rows]))
    operators = [OPERATORS.index(factor.operator) for factor in correlator.factors]
    if sweep.paths is None:
        return share * sweep.product(operators, rows, sites)
    (far, lowered), (near, raised) = (sweep.offsets.split(f.offset) for f in sorted(correlator.factors))
    span = sweep.probes.span(correlator.factors)
    if span == 0 and sites[0, 0] == sites[0, 1]:
        return sweep.on_site(operators[0], operators[1], lowered)
    offset = np.subtract(far, near) % sweep.offsets.shape[:AXES]
    return float(sweep.from_paths[sweep.probes.lags.searchsorted(span), *offset, lowered, raised])


def exact_correlator(correlator: Correlator, exact: ExactCorrelations) -> float:
    operators, offsets, times = zip(*sorted(correlator.factors, key=lambda factor: -factor.time), strict=True)
    waits = -np.diff([*times, times[0] - exact.spectrum.beta])
    placements = exact.offsets.placements([exact.offsets.split(offset) for offset in offsets]).tolist()
    return float(np.mean([exact.product(list(zip(operators, sites, waits, strict=True))) for sites in placements]))


def range_of_correlator(correlator: Correlator, hamiltonian: Hamiltonian) -> Range:
    """At most the product of the operators' norms, at any times. It is negative only if a matrix element can be."""
    site_types, signs, ladders = hamiltonian.site_types, hamiltonian.marshall_signs, correlator.ladder_operators
    counts = len(correlator.factors) - ladders
    most = site_types.largest_value**counts * site_types.largest_element**ladders
    signed = (counts and site_types.widest.values[0] < 0) or (ladders and not (signs and signs.uniform))
    return Range(-most if signed else 0.0, most)
