"""The limits of a scan: eta to 0, L to infinity, critical points, and the power law of the order parameter."""

from __future__ import annotations

import collections
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pmwa_dask._fits.crossings import crossings, is_critical
from pmwa_dask._fits.eta_forms import GAPPED, ORDERED, Phase, phase_of
from pmwa_dask._fits.fitting import LOGARITHM, POWER_LAW, Data, Trial, fit_form
from pmwa_dask._fits.limit import (
    ETA,
    EXPONENT,
    FEWEST_POINTS,
    GROUND_STATE,
    SIZE,
    Fit,
    Sample,
    fitted,
    noted,
    uncertainty,
)
from pmwa_dask._fits.size_forms import Growth
from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds import spoken
from pmwa_dask._observables import SCALARS, thermal
from pmwa_dask._observables.family import Range
from pmwa_dask._points.reweighting import ENERGIES
from pmwa_dask._statistics.estimate import Estimate

INFINITE = "infinite"
REFITS = 200
LEAST_OWN = 0.01  # the share of an average's error that counts as its own, at least
NOT_PHYSICAL = [name for name, scalar in SCALARS.items() if not scalar.symbol]


def _groups(samples: Iterable[Sample], key: str) -> Iterator[list[Sample]]:
    """The sets of two or more that differ in that key alone."""
    groups = collections.defaultdict(list)
    for sample in samples:
        groups[tuple(value for name, value in sample.place.items() if name != key)].append(sample)
    return (group for group in groups.values() if len(group) > 1)


def _data(group: Sequence[Sample], x: Sequence[float], name: str, converged: bool = True) -> Data:
    """The converged values, or the others, whose errors cannot weigh a fit."""
    rows = [
        (at, value.mean, value.error)
        for at, sample in zip(x, group, strict=True)
        if (value := sample.values.get(name)) and math.isfinite(value.mean)
        if (value.converged and math.isfinite(value.error)) == converged
    ]
    return Data(*np.array(rows, float).reshape(-1, 3).T)


def _is_exact(value: Estimate) -> bool:
    return value.error == 0 and value.converged


def _names(group: Sequence[Sample]) -> list[str]:
    """Without counts, and without what is exact at every point."""
    names = (name for sample in group for name, value in sample.values.items() if not _is_exact(value))
    return [name for name in dict.fromkeys(names) if name not in NOT_PHYSICAL]


def _limit_of(group: Sequence[Sample], fits: Sequence[Fit]) -> Sample:
    """The sample at L = infinity."""
    values = {
        name: value
        for name, value in group[0].values.items()
        if all(name in each.values and each.values[name].mean == value.mean for each in group) and _is_exact(value)
    }
    values |= {fit.observable: Estimate(fit.value, uncertainty(fit), math.nan, bool(fit.form)) for fit in fits}
    noise = None
    if largest := group[0].noise:  # roughly
        noise = {
            name: values[name].error * largest[name] / (largest[name].std() or 1.0)
            for name in values
            if name in largest
        }
    return Sample(group[0].place | {"size": INFINITE}, values, group[0].job, group, noise, group[0].field_follows)


def _sharing_seeds(fit: Callable[[Fit], Fit], blank: Fit, group: Sequence[Sample], x: Sequence[float]) -> Fit:
    """Averages over the same samples err together. So a form is judged by the rest, and its error is a bootstrap's."""
    rows = [
        each.noise[blank.observable]
        for at, each in zip(x, group, strict=True)
        if each.noise and blank.observable in each.noise and at in blank.data["x"]
    ]
    if not FEWEST_POINTS <= len(rows) == len(blank.data["x"]):
        return fit(blank)
    noise, data = np.transpose(rows), Data(*map(np.array, blank.data.values()))
    own = np.maximum((noise - noise.mean(axis=1, keepdims=True)).std(axis=0), LEAST_OWN * data.error)
    data = data._replace(error=np.full_like(own, np.sqrt(np.mean(own**2)))).weighable()
    found = replace(fit(replace(blank, data=data.as_lists())), data=blank.data)
    if found.form is None or not data.error.any():
        return found
    values = [fit_form(found.form, data._replace(y=data.y + draw).first(found.points)).value for draw in noise[:REFITS]]
    return replace(found, error=max(found.error, float(np.nanstd(values))))


class _Scan:
    def __init__(self, job: Job, samples: Sequence[Sample], eta_form: str | None, size_form: str | None) -> None:
        self.job, self.eta_form, self.size_form = job, eta_form, size_form
        self.scanned = [key for key in samples[0].place if len({sample.place[key] for sample in samples}) > 1]
        self.ladder_operators = {name: scalar.ladder_operators for name, scalar in SCALARS.items()}
        self.ladder_operators |= {each.name: each.ladder_operators for each in job.measure.correlators}

    def _blank(self, limit: str, name: str, group: Sequence[Sample], x: Sequence[float]) -> Fit:
        free = "size" if limit == SIZE else "eta"
        at = {key: group[0].place[key] for key in self.scanned if key != free}
        at = {key: list(value) if isinstance(value, tuple) else value for key, value in at.items()}
        data, others = _data(group, x, name), _data(group, x, name, converged=False)
        lacking = "have no limit in L" if group[0].sizes else "have no value"
        counts = {"are not converged": len(others.x), lacking: len(group) - len(data.x) - len(others.x)}
        notes = (
            f"{count} of {len(group)} points {cause}, and are left out" for cause, count in counts.items() if count
        )
        return Fit(limit, name, at, data.as_lists(), note="; ".join(notes), unconverged=others.as_lists())

    def sizes(self, group: Sequence[Sample]) -> Iterator[Fit]:
        growth = Growth(group[0].job or self.job, [sample.place["size"] for sample in group], group[0].place["eta"])
        energy = None if group[0].is_average else _data(group, growth.lengths, "energy")
        obstacle = "" if self.size_form else growth.obstacle(energy)
        obstacle = "the sizes differ in shape" if growth.misshapen() else obstacle
        for name in _names(group):
            blank, data = self._blank(SIZE, name, group, growth.lengths), _data(group, growth.lengths, name)
            if obstacle or (len(data.x) < FEWEST_POINTS and not self.size_form):
                yield noted(blank, obstacle or f"a fit needs {FEWEST_POINTS} sizes")
                continue
            if self.size_form == LOGARITHM and growth.dimension != 2:
                blank = noted(blank, f"{LOGARITHM} belongs to two dimensions")
            fit = partial(fitted, forms=growth.forms(name), forced=self.size_form, allowed=growth.allowed(name, data))
            found = _sharing_seeds(fit, blank, group, growth.lengths)
            yield found if self.size_form else growth.with_vortices(found, blank)

    def _phase(self, job: Job, group: Sequence[Sample], order: Data) -> Phase:
        size = np.array([sample.place["size"] for sample in group[0].sizes or group[:1]], float)
        size = np.where(np.ptp(size, axis=0) > 0, math.inf, size[0])
        first = next((sample for sample in group if sample.place["eta"] in order.x), group[0])
        worms = first.values["worms"].mean if "worms" in first.values and not first.sizes else math.nan
        # Only its rough size matters, so that of the largest lattice will do, converged or not.
        found = [(each.sizes or [each])[0].values.get(spoken("compressibility", job.model.kind)) for each in group]
        means = [value.mean for value in found if value and value.mean > 0]
        return phase_of(job, size.tolist(), order, worms, float(np.median(means)) if means else math.nan)

    def etas(self, group: Sequence[Sample]) -> Iterator[Fit]:
        """No form is known for what was integrated through other phases."""
        integrated = thermal.FAMILY.scalars.keys() - {each.name for each in self.job.measure.correlators}
        if not (names := [name for name in _names(group) if name not in integrated]):
            return
        job, etas = group[0].job or self.job, [sample.place["eta"] for sample in group]
        phase = self._phase(job, group, _data(group, etas, "order_parameter"))
        if phase.kind == ORDERED:  # these diverge
            names = [name for name in names if name not in ("order_susceptibility", "bulk_order_susceptibility")]
        of_order = [name for name in names if self.ladder_operators.get(name) and not phase.may_order]
        for name in names:
            blank = self._blank(ETA, name, group, etas)
            yield noted(blank, phase.why_no_order()) if name in of_order else self._in_eta(blank, group, phase)
        if phase.is_ordered_plane:
            yield from (
                self._of_ground_state(self._blank(GROUND_STATE, name, group, etas), group, phase) for name in of_order
            )
        if phase.kind != GAPPED and ("size" not in self.scanned or group[0].sizes):
            yield _exponent(self._blank(EXPONENT, "order_parameter", group, etas), group, phase)

    def _in_eta(self, blank: Fit, group: Sequence[Sample], phase: Phase) -> Fit:
        name, job, etas = blank.observable, group[0].job or self.job, [sample.place["eta"] for sample in group]
        ladder_operators, waves = self.ladder_operators.get(name, 0), phase.waves
        forms = phase.forms(name, ladder_operators)
        if group[0].field_follows and name in ENERGIES:  # which have the term -mu n
            if phase.kind == GAPPED and _is_plateau(_data(group, etas, spoken("compressibility", job.model.kind))):
                return noted(blank, f"on a plateau, the density does not fix {job._kind.filling.field} at eta = 0")
            forms = list(dict.fromkeys([*forms, *phase.forms("density", 0)]))

        def bias(trial: Trial, data: Data) -> float:
            assert waves
            return waves.bias_of_limit(name, ladder_operators, trial.form, data)

        of_weak = partial(_of_weak, phase, forms, self.eta_form, job._range_of(name, 0.0), bias if waves else None)
        fit = _sharing_seeds(of_weak, blank, group, etas)
        if not fit.form:
            return fit if forms else noted(fit, phase.note)
        return noted(fit, f"{phase.note}, with the symmetry broken" if phase.kind == ORDERED else phase.note)

    def _of_ground_state(self, blank: Fit, group: Sequence[Sample], phase: Phase) -> Fit:
        if too_warm := phase.hides_ground_state():
            return noted(blank, too_warm)
        fit = self._in_eta(blank, group, phase)
        return noted(fit, "an estimate for the infinite lattice at T = 0, not at this temperature") if fit.form else fit


def _is_plateau(compressibility: Data) -> bool:
    """Whether the density owes most of its fluctuations to the source."""
    return len(compressibility.y) < 2 or compressibility.y[0] < compressibility.y[-1] / 2


def _exponent(blank: Fit, group: Sequence[Sample], phase: Phase) -> Fit:
    if not phase.kind:
        return noted(blank, phase.note)
    if phase.kind == ORDERED and phase.dimension == 3:
        return noted(blank, "in three dimensions an ordered phase has no power law")
    waves = phase.waves

    def bias(trial: Trial, data: Data) -> float:
        assert waves
        return waves.bias_of_exponent(trial.value, data)

    law = partial(_of_weak, phase, [POWER_LAW], None, Range(0.0, 1.0), bias if waves else None)
    fit = _sharing_seeds(law, blank, group, [sample.place["eta"] for sample in group])
    if not fit.form:
        return fit
    if phase.kind != ORDERED:
        return noted(fit, "the slope over these eta, which is a critical exponent only at a critical point")
    if phase.dimension == 1:
        return noted(fit, "an estimate for the ground state of the infinite chain")
    return noted(fit, "the slope over these eta; the spread reaches to that at eta -> 0 and this temperature")


def _of_weak(
    phase: Phase,
    forms: Sequence[str],
    forced: str | None,
    allowed: Range,
    bias: Callable[[Trial, Data], float] | None,
    blank: Fit,
) -> Fit:
    """The fit to the points at which the source is weak."""
    if not forms and not forced:
        return blank
    usable = sum(eta <= phase.weak_up_to for eta in blank.data["x"])
    if not forced and usable < len(blank.data["x"]):
        blank = noted(blank, f"eta above {phase.weak_up_to:g} is not small beside the hopping, and is left out")
    return fitted(blank, forms, forced, allowed, usable, bias)


def extrapolate(job: Job, samples: Sequence[Sample], eta_form: str | None, size_form: str | None) -> list[Fit]:
    """Every limit that the samples allow. `job` is that of any one of them. L goes to infinity before eta to 0."""
    scan, fits, limits = _Scan(job, samples, eta_form, size_form), [], []
    critical = crossings(job, samples)
    for group in _groups(samples, "size"):
        if not size_form and is_critical(group[0].place, critical):
            continue
        group.sort(key=lambda sample: sample.place["size"], reverse=True)
        found = list(scan.sizes(group))
        fits += found
        limits.append(_limit_of(group, found))
    for group in _groups([sample for sample in (*samples, *limits) if sample.place["eta"] > 0], "eta"):
        fits += scan.etas(sorted(group, key=lambda sample: sample.place["eta"]))
    return [*critical, *fits]
