"""The maps and correlation functions of `measure.arrays`."""

import numpy as np

from pmwa_dask._later import Probed
from pmwa_dask._models.kind import COUNTS, LOWERS, OPERATORS, RAISES
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.family import Array, Family
from pmwa_dask._physics.lattice import AXES

B, B_DAGGER = OPERATORS.index(LOWERS), OPERATORS.index(RAISES)
ORIGIN = (0,) * AXES


def _green_function(sweep: Probed) -> Reals:
    if sweep.paths is not None:
        green = sweep.from_paths[sweep.probes.lags.searchsorted(sweep.probes.slice_lags)]
    else:
        green = sweep.correlate(sweep.singles[B], sweep.singles[B_DAGGER], in_time=True)
    for lag, site in np.ndindex(len(green) if sweep.paths is None else 1, sweep.offsets.basis):
        green[lag, *ORIGIN, site, site] = sweep.on_site(B, B_DAGGER, site, lag)
    return np.asarray(green)


def _momentum_distribution(sweep: Probed) -> Reals:
    if sweep.paths is not None:
        matrix = sweep.from_paths[0].copy()
    else:
        matrix = sweep.correlate(sweep.singles[B], sweep.singles[B_DAGGER], in_time=False)
    for site in range(sweep.offsets.basis):
        matrix[*ORIGIN, site, site] = sweep.on_site(B_DAGGER, B, site)
    return sweep.offsets.spectrum(matrix)


FAMILY = Family(
    arrays={
        "density_map": Array(
            r"\langle $n(\mathbf{x})\rangle",
            "position",
            sampled=lambda sweep: sweep.grid(sweep.values).mean(axis=(0, -2)),
            exact=lambda exact: exact.by_site(COUNTS),
        ),
        "structure_factor": Array(
            r"S(\mathbf{k})",
            "wave vector",
            sampled=lambda sweep: sweep.offsets.spectrum(sweep.correlate(sweep.values, sweep.values, in_time=False)),
            exact=lambda exact: exact.offsets.spectrum(exact.correlate(COUNTS, COUNTS, in_time=False)),
        ),
        "density_correlation": Array(
            r"\langle $n(\mathbf{r},\tau)\,$n(0,0)\rangle",
            "offset and time",
            sampled=lambda sweep: sweep.correlate(sweep.values, sweep.values, in_time=True),
            exact=lambda exact: exact.correlate(COUNTS, COUNTS, in_time=True),
        ),
        "green_function": Array(
            r"G(\mathbf{r},\tau)",
            "offset and time",
            sampled=_green_function,
            exact=lambda exact: exact.correlate(LOWERS, RAISES, in_time=True),
            off_diagonal=True,
        ),
        "momentum_distribution": Array(
            r"n(\mathbf{k})",
            "wave vector",
            sampled=_momentum_distribution,
            exact=lambda exact: exact.offsets.spectrum(exact.correlate(RAISES, LOWERS, in_time=False)),
            off_diagonal=True,
        ),
    }
)
