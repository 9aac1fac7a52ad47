"""The functions of k and tau as plain columns of numbers, which programs for analytic continuation read.

The times run from 0 to beta, with both ends, because some of those programs take that for granted.
"""

import io
from collections.abc import Iterator

import numpy as np

from pmwa_dask._errors import InputError
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables.dynamics import BRANCHES, DIAGONAL
from pmwa_dask._points.point import Analysed

FEWEST_BINS = 2
_NO_END = (
    "is left out, since its value at tau = beta is not known for sites of these several nmax; "
    "Results.bins has the earlier times"
)


def _text(rows: object, formats: str | list[str] = "%.12e") -> str:
    text = io.StringIO()
    np.savetxt(text, np.asarray(rows), formats)
    return text.getvalue()


def _names(point: Analysed) -> list[str]:
    return [name for name in BRANCHES if name in point.arrays]


def _free_times(point: Analysed, name: str) -> int:
    """The second half of S(k, tau) mirrors the first."""
    slices = point.job.measure.slices
    return slices // 2 + 1 if name == DIAGONAL else slices + 1


def _up_to_beta(point: Analysed, name: str, bins: Reals) -> Reals | None:
    """The bins with one more time, at beta. None if the value there is not known."""
    jumps = np.zeros(len(bins)) if name == DIAGONAL else point.jumps()
    return None if jumps is None else np.concatenate([bins, bins[:, :1] - jumps[:, None, None]], axis=1)


def warnings_about(point: Analysed) -> Iterator[str]:
    for name in _names(point):
        if name != DIAGONAL and point.jumps() is None:
            yield f"{name} {_NO_END}"
        elif not point.converged[name]:
            yield f"{name} is not converged, so its bins may not be independent"
        elif point.bins and (count := len(point.bins(name))) <= _free_times(point, name):
            yield (
                f"{name}: {count} bins are too few for the covariance of {_free_times(point, name)} times, which is "
                "singular; raise run.sweeps, or lower measure.slices"
            )


def _files_of_wave(stem: str, rows: Reals, beta: float) -> dict[str, str]:
    """`rows` are by bin and time."""
    tau = np.linspace(0, beta, rows.shape[1])
    covariance = np.cov(rows.T) / len(rows)
    entries = np.column_stack([*np.indices(covariance.shape).reshape(2, -1), covariance.ravel()])
    return {
        f"{stem}.dat": _text(np.column_stack([tau, rows.mean(axis=0), covariance.diagonal() ** 0.5])),
        f"{stem}.cov": _text(entries, ["%d", "%d", "%.12e"]),
        f"{stem}.matrix": _text(covariance),
        f"{stem}.bins": _text(rows),
    }


def files_of(point: Analysed) -> dict[str, str]:
    """Their names and texts. They have no comments, which not every program skips."""
    if not (_names(point) and point.bins):
        raise InputError("these results have no function of k and tau; list wave vectors in measure.momenta")
    job = point.job
    files = {"momenta.dat": _text(job.measure.momenta, "%.12g")}
    for name in _names(point):
        if len(bins := point.bins(name)) < FEWEST_BINS:
            raise InputError(f"{name} has no bins yet; they are saved with each checkpoint")
        if (whole := _up_to_beta(point, name, bins)) is not None:
            for wave, rows in enumerate(np.moveaxis(whole, -1, 0)):
                files |= _files_of_wave(f"{name}-k{wave}", rows, job.run.beta)
    return files
