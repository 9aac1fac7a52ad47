"""The functions of k and tau as plain columns of numbers, which programs for analytic continuation read."""

import io
from collections.abc import Iterator

import numpy as np

from pmwa_dask._analysis.point import Analysed
from pmwa_dask._errors import InputError
from pmwa_dask._observables.dynamics import BRANCHES, DIAGONAL

FEWEST_BINS = 2


def _text(rows: object, formats: str | list[str] = "%.12e") -> str:
    np.savetxt(text := io.StringIO(), np.asarray(rows), formats)
    return text.getvalue()


def _names(point: Analysed) -> list[str]:
    return [name for name in BRANCHES if name in point.arrays]


def _times(point: Analysed, name: str) -> int:
    """The second half of S(k, tau) mirrors the first, and would make the covariance singular."""
    return point.job.measure.slices // 2 + 1 if name == DIAGONAL else point.job.measure.slices


def doubts_about(point: Analysed) -> Iterator[str]:
    for name in _names(point):
        if not point.converged[name]:
            yield f"{name} is not converged, so its bins may not be independent"
        elif point.bins and (count := len(point.bins(name))) <= _times(point, name):
            yield (
                f"{name}: {count} bins are too few for the covariance of {_times(point, name)} times, which is "
                "singular; raise run.sweeps, or lower measure.slices"
            )


def files_of(point: Analysed) -> dict[str, str]:
    """Their names and texts. They have no comments, which not every program skips."""
    if not (_names(point) and point.bins):
        raise InputError("these results have no function of k and tau; list wave vectors in measure.momenta")
    job, files = point.job, {"momenta.dat": _text(point.job.measure.momenta, "%.12g")}
    for name in _names(point):
        bins = point.bins(name)[:, : _times(point, name)]
        if len(bins) < FEWEST_BINS:
            raise InputError(f"{name} has no bins yet; they are saved with each checkpoint")
        tau = np.arange(bins.shape[1]) * job.run.beta / job.measure.slices
        for wave, rows in enumerate(np.moveaxis(bins, -1, 0)):
            covariance = np.atleast_2d(np.cov(rows.T)) / len(rows)
            entries = np.column_stack([*np.indices(covariance.shape).reshape(2, -1), covariance.ravel()])
            files[f"{name}-k{wave}.dat"] = _text(
                np.column_stack([tau, rows.mean(axis=0), covariance.diagonal() ** 0.5])
            )
            files[f"{name}-k{wave}.cov"] = _text(entries, ["%d", "%d", "%.12e"])
            files[f"{name}-k{wave}.bins"] = _text(rows)
    return files
