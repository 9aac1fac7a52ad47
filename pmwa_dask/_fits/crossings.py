"""Critical points of a scan over sizes and one key, from the crossings of quantities that have no dimension there."""

import collections
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pmwa_dask._fits.fitting import ACCEPTABLE, CONSTANT, chance_of
from pmwa_dask._fits.limit import CROSSING, DRAWS, Fit, Sample, noted
from pmwa_dask._fits.pairs_of_sizes import Balance, Bracket, Curve, Meeting, brackets, meeting
from pmwa_dask._fits.size_forms import WIDEST_EXCESS, Growth
from pmwa_dask._job.job import Job
from pmwa_dask._ndarrays import Reals
from pmwa_dask._statistics.estimate import compact

SCALED = ("stiffness", "binder_ratio", "uniform_binder_ratio", "correlation_length")
FEWEST_VALUES = 3
OMEGA, OTHER_OMEGAS = 0.8, (0.5, 2.0)  # the exponent of the corrections to scaling
LEAST_INVERSE_NU = 0.4  # curves that steepen less with L are not those of a transition
LOOSEST_INVERSE_NU = 0.4  # with a larger error, a slope is too near to 0 for its logarithm
DRIFT, JUMP = "drift", "jump+1/(2*log(L)+C)"
_NO_AXES = ("size", "disorder_seed", "nmax", "spin", "tail_range")  # as endings, since a site may have its own
_TEMPERATURES = ("beta", "temperature")


@dataclass(frozen=True)
class Crossing(Fit):
    """`value` is that of `key`. `data` has the crossing of each of `pairs` of sizes, against the larger of the two."""

    key: str = ""
    nu: float = math.nan
    nu_error: float = math.nan
    nu_spread: float = math.nan
    constant: float = math.nan  # C, at a Kosterlitz-Thouless transition
    pairs: list[list[float]] = field(default_factory=list)
    curves: list[dict[str, Any]] = field(default_factory=list)  # L, and x, y and error of the scaled quantity
    width: float = 0.0  # how far from `value` the sizes still feel the transition


def _difference(small: Reals, large: Reals, ratio: float) -> Reals:
    return large - small


def _same_constant(small: Reals, large: Reals, ratio: float, second_order: bool = True) -> Reals:
    """At the transition, a stiffness of 1 + u jumps has 1/u + ln(u) = 2 ln(L) + C, with one C for all sizes."""
    u, v = np.maximum(small - 1, 1e-3), np.maximum(large - 1, 1e-3)
    return np.asarray(small - large - u * v * (2 * math.log(ratio) + second_order * np.log(u / v)))


def logarithm_at(length: float, constant: float) -> float:
    """1/u at the transition."""
    found = plain = max(2 * math.log(length) + constant, 1.0)
    for _ in range(20):
        found = plain + math.log(found)
    return found


class _Sizes:
    """Samples that differ in their size and in one key."""

    def __init__(self, job: Job, samples: Sequence[Sample], key: str, is_tied: bool) -> None:
        self.job, self.samples, self.key = samples[0].job or job, samples, key
        self.sizes = sorted({sample.place["size"] for sample in samples}, reverse=True)
        self.growth = Growth(self.job, self.sizes, samples[0].place["eta"])
        self.has_vortices = self.growth.dimension == 2 and not is_tied

    def obstacle(self, name: str) -> str:
        if self.growth.misshapen():
            return "the sizes differ in shape"
        is_round = self.job.lattice.kind not in ("custom", "cubic") and self.growth.periodic
        if name == "stiffness" and self.has_vortices and not (is_round and len(set(self.sizes[0])) == 1):
            return "the jump is known for periodic built-in lattices of L x L cells"
        return ""

    def _scale(self, name: str, sample: Sample, length: float) -> float:
        if name != "stiffness":
            return 1 / length if name == "correlation_length" else 1.0
        beta = sample.place.get("beta") or 1 / sample.place["temperature"]
        if not self.has_vortices:
            return float(beta * length ** (self.growth.dimension - 2))
        return 1 / self.growth.jump(beta)

    def _draws(self, name: str, sample: Sample, length: float, random: np.random.Generator) -> Reals:
        value = sample.values[name]
        noise = sample.noise[name] if sample.noise else value.error * random.normal(size=DRAWS)
        return np.asarray(self._scale(name, sample, length) * (value.mean + np.append(0.0, noise)))

    def curves(self, name: str) -> list[Curve]:
        """From the smallest size."""
        random, found = np.random.default_rng(0), []
        usable = [each for each in self.samples if (value := each.values.get(name)) and value.converged and value.error]
        for size in reversed(self.sizes):
            length = float(max(size[axis] for axis in self.growth.axes))
            own = sorted((each for each in usable if each.place["size"] == size), key=lambda each: each.place[self.key])
            if len(own) >= FEWEST_VALUES:
                x, error = np.transpose([(each.place[self.key], each.values[name].error) for each in own])
                draws = np.transpose([self._draws(name, each, length, random) for each in own])
                found.append(Curve(length, x, draws, error * [self._scale(name, each, length) for each in own]))
        return found


def _meetings(curves: Sequence[Curve], balance: Balance, near: Bracket) -> list[Meeting]:
    """Of each size with the one nearest to its half, from the largest."""
    found = []
    for small, large in _pairs(curves):
        like = [each for each in brackets(small, large, balance) if each.rises == near.rises]
        nearest = min(like, key=lambda each: abs(each.low + each.high - near.low - near.high), default=near)
        if met := meeting(small, large, balance, nearest):
            found.append(met)
    return found


def _pairs(curves: Sequence[Curve]) -> Iterator[tuple[Curve, Curve]]:
    for count in range(len(curves) - 1, 0, -1):
        large = curves[count]
        yield min(curves[:count], key=lambda small: abs(math.log(2 * small.length / large.length))), large


class _Limit(NamedTuple):
    value: float
    error: float
    chi2: float
    dof: int
    pairs: int


def _limit(meetings: Sequence[Meeting], drift: Reals | None) -> _Limit:
    """Crossings that share a size are correlated, and the fit counts that."""
    draws = np.array([each.x for each in meetings])
    covariance = np.atleast_2d(np.cov(draws[:, np.isfinite(draws).all(axis=0)]))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance + np.diag([each.rough**2 for each in meetings])))
    terms = [np.ones(len(draws))] + ([] if drift is None else [drift[: len(draws)] / drift[0]])
    design, data = whiten @ np.transpose(terms), whiten @ draws[:, 0]
    inverse = np.linalg.pinv(design)
    chi2 = float(((design @ inverse @ data - data) ** 2).sum())
    return _Limit(
        float(inverse[0] @ data), float(np.linalg.norm(inverse[0])), chi2, len(draws) - len(terms), len(draws)
    )


def _best_limit(meetings: Sequence[Meeting], drift: Reals | None) -> tuple[_Limit, list[_Limit]]:
    """With as many pairs as fit, and its rival with one less."""
    fewest = 1 if drift is None else 2
    limits = [_limit(meetings[:count], drift) for count in range(len(meetings), fewest - 1, -1)]
    best = next(at for at, each in enumerate(limits) if not chance_of(each.chi2, each.dof) < ACCEPTABLE)
    return limits[best], limits[best + 1 : best + 2]


def _with(fit: Crossing, form: str, best: _Limit, rivals: Sequence[_Limit]) -> Crossing:
    spread = max((abs(rival.value - best.value) for rival in rivals), default=math.nan)
    numbers: dict[str, Any] = {key: getattr(best, key) for key in ("value", "error", "chi2", "dof")}
    return replace(fit, form=form, spread=spread, points=best.pairs, **numbers)


def _with_nu(blank: Crossing, meetings: Sequence[Meeting], inverses: Sequence[tuple[float, float]]) -> Crossing:
    """That of the largest pair. It drifts with L as the crossings do, so the spread reaches to where that ends."""
    (inverse, error), (values, errors) = inverses[0], np.transpose(inverses)
    small, large = np.transpose([each.sizes for each in meetings])
    drift, known = (small**-OMEGA - large**-OMEGA) / np.log(large / small), np.isfinite(values) & (errors > 0)
    if len(set(drift[known])) < 2:
        return blank
    end = np.polyfit(drift[known], values[known], 1, w=1 / errors[known])[1]
    spread = abs(end - inverse) / (inverse * max(end, inverse / 2))  # noise may take that end past 0
    nu_error = error / (inverse * (inverse - 2 * error))  # of its wider side
    return replace(blank, nu=float(1 / inverse), nu_error=float(nu_error), nu_spread=float(spread))


def _of_power_laws(blank: Crossing, meetings: Sequence[Meeting]) -> Crossing:
    inverses = [(each.inverse_nu[0], float(np.nanstd(np.append(each.inverse_nu, 1.0)))) for each in meetings]
    inverse, error = inverses[0]
    if not inverse + 2 * error > LEAST_INVERSE_NU:
        return noted(blank, "the curves cross, but do not steepen with L as they would at a transition")
    if error < min(inverse / 4, LOOSEST_INVERSE_NU) and len(meetings) > 1:
        blank = _with_nu(blank, meetings, inverses)
    largest, (small, large) = meetings[0], np.transpose([each.sizes for each in meetings])
    slope = abs(largest.slopes[0][0]) * (small.min() / small[0]) ** max(inverse, LEAST_INVERSE_NU)
    blank = replace(blank, width=float(abs(largest.heights[0][0]) / (2 * slope)))
    if len(meetings) == 1:
        return noted(_with(blank, CONSTANT, _limit(meetings, None), ()), "one pair of sizes cannot show the drift")
    steepness = float(np.clip(np.nanmedian([each for each, _ in inverses]), 0.5, 3))

    def drift(omega: float) -> Reals:
        return np.asarray((small**-omega - large**-omega) / (large**steepness - small**steepness))

    best, rivals = _best_limit(meetings, drift(OMEGA))
    rivals += [_limit(meetings[: best.pairs], drift(omega)) for omega in OTHER_OMEGAS]
    return _with(blank, DRIFT, best, rivals)


def _of_vortices(blank: Crossing, meetings: Sequence[Meeting], first_order: Sequence[Meeting]) -> Crossing:
    excess = meetings[0].heights[1] - 1
    if not 0 < excess[0] < WIDEST_EXCESS:
        return noted(blank, "the sizes are too small for the Kosterlitz-Thouless form; near T = 0, tie run.beta to L")
    best, rivals = _best_limit(meetings, None)
    rivals += [_limit(first_order[: best.pairs], None)] if first_order else []
    constant = 1 / excess + np.log(np.abs(excess)) - 2 * math.log(meetings[0].sizes[1])
    fit = replace(
        _with(blank, JUMP, best, rivals), constant=float(constant[0]), width=float(0.5 / abs(meetings[0].slopes[0][0]))
    )
    return noted(fit, f"a Kosterlitz-Thouless transition, with C = {compact(constant[0], float(np.nanstd(constant)))}")


def _crossings(sizes: _Sizes, blank: Crossing) -> Iterator[Crossing]:
    if obstacle := sizes.obstacle(blank.observable):
        yield noted(blank, obstacle)
        return
    curves, is_jump = sizes.curves(blank.observable), blank.observable == "stiffness" and sizes.has_vortices
    drawn = [{"L": c.length, "x": c.x.tolist(), "y": c.draws[0].tolist(), "error": c.error.tolist()} for c in curves]
    blank, balance, has_met = replace(blank, curves=drawn), _same_constant if is_jump else _difference, False
    if len(curves) < 2:
        yield noted(blank, f"a crossing needs two sizes with {FEWEST_VALUES} converged values each")
        return
    for bracket in list(brackets(*next(_pairs(curves)), balance)) or brackets(curves[0], curves[-1], balance):
        meetings = _meetings(curves, balance, bracket)
        if not meetings or meetings[0].sizes[1] < curves[-1].length:
            continue
        rows = [(each.sizes[1], float(each.x[0]), each.error) for each in meetings]
        data = dict(zip(blank.data, map(list, zip(*rows, strict=True)), strict=True))
        fit, has_met = replace(blank, data=data, pairs=[list(each.sizes) for each in meetings]), True
        if is_jump:
            first_order = functools.partial(_same_constant, second_order=False)
            yield _of_vortices(fit, meetings, _meetings(curves, first_order, bracket))
        else:
            yield _of_power_laws(fit, meetings)
    if not has_met:
        yield noted(blank, "the largest sizes do not cross within their errors")


def _scales(job: Job, sample: Sample) -> bool:
    """Whether other sizes of it are the same system."""
    job = sample.job or job
    return not (job.model.trap or job._ensemble.is_canonical or (job._hamiltonian.is_random and not sample.is_average))


def crossings(job: Job, samples: Sequence[Sample]) -> list[Crossing]:
    """For each scanned key, and each set of values of the others. Beta counts as no key where it follows the size.

    A scan in eta is mostly made for its limit, so it gets only the crossings that it has.
    """
    values = {key: {sample.place[key] for sample in samples} for key in samples[0].place}
    scanned, found = [key for key in values if len(values[key]) > 1], list[Crossing]()
    tied = [
        key
        for key in _TEMPERATURES
        if key in scanned and len({(each.place[key], each.place["size"]) for each in samples}) == len(values["size"])
    ]
    for key in (key for key in scanned if "size" in scanned and not key.endswith(_NO_AXES) and key not in tied):
        groups, fixed = collections.defaultdict(list), [k for k in scanned if k not in (key, "size", *tied)]
        for sample in samples if len(values[key]) >= FEWEST_VALUES else ():
            groups[tuple(sample.place[other] for other in fixed)].append(sample)
        for at, group in groups.items():
            if len({each.place["size"] for each in group}) < 2 or not all(_scales(job, each) for each in group):
                continue
            sizes = _Sizes(job, group, key, bool(tied))
            for name in (name for name in SCALED if any(name in sample.values for sample in group)):
                blank = Crossing(
                    CROSSING, name, dict(zip(fixed, at, strict=True)), {"x": [], "y": [], "error": []}, key=key
                )
                found += [fit for fit in _crossings(sizes, blank) if fit.form or key != "eta"]
    return found


def is_critical(place: dict[str, Any], found: Sequence[Crossing]) -> bool:
    """Whether the sizes at that place are too near a transition for any form of a limit in L."""
    return any(
        abs(place[fit.key] - fit.value) < fit.width and all(place[key] == value for key, value in fit.at.items())
        for fit in found
    )
