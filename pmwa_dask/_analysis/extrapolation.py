"""The limits of a scan: eta to 0, L to infinity, and the power law of the order parameter."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._analysis.estimate import Estimate
from pmwa_dask._analysis.fitting import (
    ACCEPTABLE,
    CONSTANT,
    EXPONENTIAL,
    LOGARITHM,
    POWER_LAW,
    Data,
    Trial,
    choose,
    fit_form,
    parameters_of,
)
from pmwa_dask._job.job import Job
from pmwa_dask._job.measure import COUNTS
from pmwa_dask._physics.lattice import Lattice

ETA, SIZE, EXPONENT = "eta -> 0", "L -> infinity", "1/delta"
INFINITE = "infinite"
FEWEST_SIZES = 3
MAY_DIVERGE = ("staggered_structure_factor", "staggered_susceptibility", "order_susceptibility")
NOT_PHYSICAL = ("worms", "kinks", "vertices")

# The exponent of the order parameter between the two smallest eta.
ORDERED_BELOW = 0.4
GAPPED_ABOVE = 0.75


@dataclass(frozen=True)
class Fit:
    """One limit of one observable, `at` the scanned parameters that stay fixed.

    `error` is statistical. `spread` is the largest distance to the value of another acceptable fit, or NaN.
    If the fit was declined, `form` is None, the numbers are NaN, and `note` gives the reason.
    """

    limit: str
    observable: str
    at: dict[str, Any]
    data: dict[str, list[float]]  # x, y and error, nearest to the limit first
    form: str | None = None
    value: float = math.nan
    error: float = math.nan
    spread: float = math.nan
    chi2: float = math.nan
    dof: int = 0
    points: int = 0  # how many of the data were used
    note: str = ""
    trials: list[Trial] = field(default_factory=list)

    @property
    def chosen(self) -> Trial:
        return next(trial for trial in self.trials if (trial.form, trial.points) == (self.form, self.points))


class Sample(NamedTuple):
    """A point, or a limit of several sizes."""

    place: dict[str, Any]  # by the bare names of the keys that can be scanned
    values: Mapping[str, Estimate]


def _groups(samples: Iterable[Sample], key: str) -> Iterator[list[Sample]]:
    """The sets of two or more that differ in that key alone."""
    groups = collections.defaultdict(list)
    for sample in samples:
        groups[tuple(value for name, value in sample.place.items() if name != key)].append(sample)
    return (group for group in groups.values() if len(group) > 1)


def _data(group: Sequence[Sample], x: Sequence[float], name: str) -> Data:
    """The converged values. The errors of the others cannot weigh a fit."""
    found = [(at, sample.values.get(name)) for at, sample in zip(x, group, strict=True)]
    rows = [(at, value.mean, value.error) for at, value in found if value and value.converged and value.error > 0]
    return Data(*np.array(rows, float).reshape(-1, 3).T)


def _names(group: Sequence[Sample]) -> list[str]:
    """Without counts, and without what is exactly 0."""
    names = (name for sample in group for name, value in sample.values.items() if value.error != 0)
    return [name for name in dict.fromkeys(names) if name not in NOT_PHYSICAL]


def _noted(fit: Fit, note: str) -> Fit:
    return replace(fit, note="; ".join(filter(None, (note, fit.note))))


def _fitted(blank: Fit, forms: Sequence[str], forced: str | None, least_dof: int) -> Fit:
    data = Data(*map(np.array, blank.data.values()))
    best, trials = choose(forms, data, least_dof)
    if best and best.form == CONSTANT:  # the small sizes, whose errors are the least, must not hide a slope
        trials.append(fit_form(CONSTANT, data.first(1)))
    if forced is not None:
        if len(data.x) < parameters_of(forced):
            return _noted(blank, f"{forced} needs {parameters_of(forced)} points")
        best = fit_form(forced, data)
        trials = [best, *(trial for trial in trials if trial != best)]
        blank = _noted(blank, "the form that was asked for" + ", which does not fit" * (best.p < ACCEPTABLE))
    if best is None and not trials:
        return _noted(blank, f"a fit needs {1 + min(map(parameters_of, forms))} points")
    if best is None:
        nearest = max(trials, key=lambda trial: trial.p)
        cause = f"no form fits: the best, {nearest.form}, has chi2 = {nearest.chi2:.3g} for {nearest.dof} dof"
        return replace(_noted(blank, f"{cause}; add points nearer to the limit"), trials=trials)
    rivals = [trial for trial in trials if trial is not best and not trial.p < ACCEPTABLE]
    spread = max((abs(trial.value - best.value) for trial in rivals), default=math.nan)
    chosen = {key: getattr(best, key) for key in ("form", "value", "error", "chi2", "dof", "points")}
    if forced is None and best.p < ACCEPTABLE:
        chosen["error"] *= math.sqrt(best.chi2 / best.dof)
        blank = _noted(blank, "a marginal fit, so its error is widened by sqrt(chi2/dof)")
    return replace(blank, **chosen, spread=spread, trials=trials)


def _size_obstacle(name: str, data: Data) -> str:
    if len(data.x) < FEWEST_SIZES:
        return f"a fit needs {FEWEST_SIZES} sizes"
    if name in MAY_DIVERGE and data.y[0] > data.y[1] * (data.x[0] / data.x[1]) ** 0.5:
        return "it grows with L, and may have no limit"
    return ""


def _regime(order: Data) -> tuple[str, str]:
    """The phase as the smallest fields see it, or "" with the reason."""
    if len(order.x) < 2 or order.y.min() <= 0:
        return "", "the phase is unknown without a converged order_parameter at two eta"
    exponent = math.log(order.y[1] / order.y[0]) / math.log(order.x[1] / order.x[0])
    regime = "ordered" if exponent < ORDERED_BELOW else "gapped or few worms" if exponent > GAPPED_ABOVE else ""
    seen = f"Q ~ eta^{exponent:.2g}"
    crossover = f"{seen} lies between an ordered phase and a gapped one: use larger sizes, or smaller eta"
    return regime, f"{regime} ({seen})" if regime else crossover


def _ordered_forms(name: str, axes: int, exponent: float) -> list[str]:
    """The free energy gains eta^(1 + 1/delta) without long-range order, and eta + eta^1.5 with it."""
    critical = f"eta^{1 + max(exponent, 0):.4g}"
    if axes == 1:
        return [critical, f"{critical}+eta^2"]
    if name == "energy":  # at T = 0 it has no linear term
        return ["eta^1.5", "eta", "eta^2", "eta+eta^1.5"]
    if name in ("energy_with_source", "density", "magnetization"):
        return list(dict.fromkeys([critical, "eta", "eta+eta^1.5", "eta+eta^2"]))
    return ["eta^0.5", "eta", "eta^0.5+eta"]


class _Scan:
    def __init__(self, job: Job, samples: Sequence[Sample], eta_form: str | None, size_form: str | None) -> None:
        self.job, self.eta_form, self.size_form = job, eta_form, size_form
        self.scanned = [key for key in samples[0].place if len({sample.place[key] for sample in samples}) > 1]
        largest = max(sample.place["size"] for sample in samples)
        self.axes = sum(length > 4 or 2 * length > max(largest) for length in largest)  # a ladder has one
        ladders = {name: sum(f.operator != COUNTS for f in factors) for name, factors in job.measure.correlators}
        self.off_diagonal = {"order_parameter": 1} | {name: count for name, count in ladders.items() if count}

    def _blank(self, limit: str, name: str, group: Sequence[Sample], data: Data) -> Fit:
        free = "size" if limit == SIZE else "eta"
        at = {key: group[0].place[key] for key in self.scanned if key != free}
        at = {key: list(value) if isinstance(value, tuple) else value for key, value in at.items()}
        missing = len(group) - len(data.x)
        note = f"{missing} of {len(group)} points are not converged, and left out" if missing else ""
        return Fit(limit, name, at, {key: column.tolist() for key, column in data._asdict().items()}, note=note)

    def _size_forms(self, name: str, eta: float, grows: Sequence[bool]) -> list[str]:
        if any(grown and not ring for grown, ring in zip(grows, Lattice.of(self.job).periodic, strict=False)):
            return ["1/L", "1/L+1/L^2"]
        if eta:  # the source opens a gap
            return [CONSTANT, EXPONENTIAL]
        return [CONSTANT, EXPONENTIAL, "1/L", "1/L^2", "1/L^3", *[LOGARITHM] * (name == "stiffness")]

    def sizes(self, group: list[Sample]) -> list[Fit]:
        group = sorted(group, key=lambda sample: sample.place["size"], reverse=True)
        sizes = np.array([sample.place["size"] for sample in group], float)
        grows = np.ptp(sizes, axis=0) > 0
        growing = sizes[:, grows]
        alike = np.allclose(growing / growing[:, :1], growing[0] / growing[0, 0])
        fits = []
        for name in _names(group):
            data = _data(group, growing[:, 0].tolist(), name)
            blank = self._blank(SIZE, name, group, data)
            if (
                obstacle := ("" if self.size_form else _size_obstacle(name, data))
                if alike
                else "the sizes differ in shape"
            ):
                fits.append(_noted(blank, obstacle))
            else:
                fits.append(
                    _fitted(blank, self._size_forms(name, group[0].place["eta"], grows.tolist()), self.size_form, 1)
                )
        return fits

    def etas(self, group: list[Sample]) -> Iterator[Fit]:
        group = sorted(group, key=lambda sample: sample.place["eta"])
        etas, axes = [sample.place["eta"] for sample in group], self.axes
        order = _data(group, etas, "order_parameter")
        regime, seen = _regime(order)
        for name in _names(group):
            blank, forms = self._blank(ETA, name, group, _data(group, etas, name)), []
            if regime == "ordered" and (name == "order_susceptibility" or (axes == 1 and name in self.off_diagonal)):
                continue  # a power of eta, with no finite limit to give
            if regime == "ordered":
                forms = _ordered_forms(name, axes, fit_form(POWER_LAW, order).value)
            elif regime:
                forms = ["eta", "eta+eta^3"] if self.off_diagonal.get(name, 0) % 2 else ["eta^2", "eta^2+eta^4"]
            if forms or self.eta_form:
                blank = _fitted(blank, forms, self.eta_form, 2)
            yield blank if blank.form is None and forms else _noted(blank, seen)
        if regime != "gapped or few worms" and ("size" not in self.scanned or group[0].place["size"] == INFINITE):
            blank = self._blank(EXPONENT, "order_parameter", group, order)
            yield _fitted(blank, [POWER_LAW], None, 1) if regime else _noted(blank, seen)


def extrapolate(job: Job, samples: Sequence[Sample], eta_form: str | None, size_form: str | None) -> list[Fit]:
    """Every limit that the samples allow. `job` is that of any one of them. L goes to infinity before eta to 0."""
    scan, fits, limits = _Scan(job, samples, eta_form, size_form), [], []
    for group in _groups(samples, "size"):
        found = scan.sizes(group)
        values = {
            fit.observable: Estimate(
                fit.value, math.hypot(fit.error, np.nan_to_num(fit.spread)), math.nan, bool(fit.form)
            )
            for fit in found
        }
        fits += found
        limits.append(Sample(group[0].place | {"size": INFINITE}, values))
    for group in _groups([sample for sample in (*samples, *limits) if sample.place["eta"] > 0], "eta"):
        fits += scan.etas(group)
    return fits
