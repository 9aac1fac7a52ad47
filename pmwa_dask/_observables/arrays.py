"""The correlation functions of `measure.arrays`."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pmwa_dask._lattice.lattice import ORIGIN
from pmwa_dask._lattice.offsets import Offsets
from pmwa_dask._model.site_types import COUNTS, LOWERS, OPERATORS, RAISES
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Array, Family

if TYPE_CHECKING:
    from pmwa_dask._domains.system import System
    from pmwa_dask._exact.correlations import ExactCorrelations
    from pmwa_dask._observables.probed import Probed

B, B_DAGGER = OPERATORS.index(LOWERS), OPERATORS.index(RAISES)


def _green_function(sweep: Probed) -> Reals:
    if sweep.paths is not None:
        green = sweep.shared.near.picked(sweep.from_paths[sweep.probes.lags.searchsorted(sweep.probes.slice_lags)])
    else:
        green = sweep.correlate(sweep.singles[B], sweep.singles[B_DAGGER], in_time=True)
    for lag, site in np.ndindex(len(green) if sweep.paths is None else 1, sweep.offsets.basis):
        green[lag, *ORIGIN, site, site] = sweep.on_site(B, B_DAGGER, site, lag)
    return np.asarray(green)


def _as_terms(first: Any, second: Any, rest: Reals | float = 0.0) -> Reals:
    """At chosen wave vectors, an array is a product of two sums over the patches, plus a third."""
    return np.array([first.real, first.imag, second.real, second.imag, 0 * first.real + np.reshape(rest, (-1, 1, 1))])


def _from_terms(system: System, total: Reals) -> Reals:
    if not system.measure.momenta:
        return total
    first_real, first_imag, second_real, second_imag, rest = total
    sites = math.prod(system.lattice.size) * len(system.lattice.positions)
    product = (first_real * second_real + first_imag * second_imag) / sites
    return np.asarray((product + rest).mean(axis=(1, 2)))


def _structure_factor(sweep: Probed) -> Reals:
    if sweep.measure.momenta:
        amplitudes = sweep.amplitudes(sweep.values)
        return _as_terms(amplitudes, amplitudes)
    return sweep.offsets.spectrum(sweep.correlate(sweep.values, sweep.values, in_time=False))


def _momentum_distribution(sweep: Probed) -> Reals:
    momenta = sweep.measure.momenta
    on_sites = [sweep.on_site(B_DAGGER, B, site) for site in range(sweep.offsets.basis)]
    if sweep.paths is not None:
        matrix = sweep.from_paths[0].copy()
    elif momenta:
        lowers, raises = sweep.singles[B], sweep.singles[B_DAGGER]
        apart = sweep.shared.share * sweep.core(sweep.grid(lowers * raises)).mean()  # what the product has for them
        return _as_terms(sweep.amplitudes(lowers), sweep.amplitudes(raises), np.mean(on_sites) - apart)
    else:
        matrix = sweep.correlate(sweep.singles[B], sweep.singles[B_DAGGER], in_time=False)
    np.fill_diagonal(matrix[ORIGIN], on_sites)
    found = sweep.offsets.spectrum(matrix, momenta)
    nothing = np.zeros((len(found), 1, 1))
    return _as_terms(nothing, nothing, found) if momenta else found


def _exact_in_time(late: str, early: str, exact: ExactCorrelations) -> Reals:
    return Offsets(exact.spectrum.lattice, exact.measure.range).picked(exact.correlate(late, early, in_time=True).real)


def _exact_spectrum(late: str, early: str, exact: ExactCorrelations) -> Reals:
    """The adjoint stands on the left, so its sites have the phase exp(i k x)."""
    return exact.offsets.spectrum(exact.correlate(late, early, in_time=False).conj(), exact.measure.momenta)


FAMILY = Family(
    arrays={
        "structure_factor": Array(
            r"S(\mathbf{k})",
            "wave vector",
            sampled=_structure_factor,
            exact=functools.partial(_exact_spectrum, COUNTS, COUNTS),
            operators="zz",
            finished=_from_terms,
        ),
        "density_correlation": Array(
            r"\langle $n(\mathbf{r},\tau)\,$n(0,0)\rangle",
            "offset and time",
            sampled=lambda sweep: sweep.correlate(sweep.values, sweep.values, in_time=True),
            exact=functools.partial(_exact_in_time, COUNTS, COUNTS),
            operators="zz",
        ),
        "green_function": Array(
            r"G(\mathbf{r},\tau)",
            "offset and time",
            sampled=_green_function,
            exact=functools.partial(_exact_in_time, LOWERS, RAISES),
            off_diagonal=True,
        ),
        "momentum_distribution": Array(
            r"n(\mathbf{k})",
            "wave vector",
            sampled=_momentum_distribution,
            exact=functools.partial(_exact_spectrum, RAISES, LOWERS),
            off_diagonal=True,
            finished=_from_terms,
        ),
    }
)
