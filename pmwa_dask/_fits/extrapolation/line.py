"""A line through a scan, along which a limit is taken."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._fits.fitting import fit_ansatz
from pmwa_dask._fits.records import FEWEST_POINTS, Fit, Sample, is_count
from pmwa_dask._job.job import Job
from pmwa_dask._observables.scaling import Data
from pmwa_dask._statistics.estimate import Estimate

REFITS = 200
LEAST_OWN = 0.01  # the share of an average's error that counts as its own, at least


def is_exact(value: Estimate) -> bool:
    return value.error == 0 and value.converged


class Line(NamedTuple):
    """Samples that differ in one key, nearest to the limit first. The methods take that key's values as `x`."""

    job: Job  # of the first
    samples: Sequence[Sample]
    at: dict[str, Any]  # the other scanned keys

    @property
    def names(self) -> list[str]:
        """The observables to fit: not counts, nor what is exact at every point."""
        names = (name for sample in self.samples for name, value in sample.values.items() if not is_exact(value))
        return [name for name in dict.fromkeys(names) if not is_count(name)]

    def data(self, name: str, x: Sequence[float], converged: bool = True) -> Data:
        """The converged values, or the others, whose errors cannot weigh a fit."""
        rows = [
            (at, value.mean, value.error)
            for at, sample in zip(x, self.samples, strict=True)
            if (value := sample.values.get(name)) and math.isfinite(value.mean)
            if (value.converged and math.isfinite(value.error)) == converged
        ]
        return Data(*np.array(rows, float).reshape(-1, 3).T)

    def blank(self, limit: str, name: str, x: Sequence[float]) -> Fit:
        """A fit that has its data, and no outcome yet."""
        at = {key: list(value) if isinstance(value, tuple) else value for key, value in self.at.items()}
        data, others = self.data(name, x), self.data(name, x, converged=False)
        lacking = "have no limit in L" if self.samples[0].sizes else "have no value"
        counts = {"are not converged": len(others.x), lacking: len(x) - len(data.x) - len(others.x)}
        notes = (f"{count} of {len(x)} points {cause}, and are left out" for cause, count in counts.items() if count)
        return Fit(limit, name, at, data.as_lists(), note="; ".join(notes), unconverged=others.as_lists())

    def with_shared_noise(self, fit: Callable[[Fit], Fit], blank: Fit, x: Sequence[float]) -> Fit:
        """Averages over the same seeds err together.

        So an ansatz is judged by the noise that they do not share, and its error comes from a bootstrap.
        """
        data = blank.columns
        rows = [
            sample.noise[blank.observable]
            for at, sample in zip(x, self.samples, strict=True)
            if sample.noise and blank.observable in sample.noise and at in data.x
        ]
        if not FEWEST_POINTS <= len(rows) == len(data.x):
            return fit(blank)
        noise = np.transpose(rows)
        own = np.maximum((noise - noise.mean(axis=1, keepdims=True)).std(axis=0), LEAST_OWN * data.error)
        data = data._replace(error=np.full_like(own, np.sqrt(np.mean(own**2)))).weighable()
        found = replace(fit(replace(blank, data=data.as_lists())), data=blank.data)
        if found.form is None or not data.error.any():
            return found
        drawn = (data._replace(y=data.y + draw).first(found.points) for draw in noise[:REFITS])
        values = [fit_ansatz(found.form, each).value for each in drawn]
        return replace(found, error=max(found.error, float(np.nanstd(values))))
