"""Whether the errors of limits, crossings, gaps, entropies and averages cover the truth, on synthetic data and in runs.

python -m benchmarks.coverage [--draws 300] [--seeds 20] [--only WORD] [--processes N]
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import io
import math
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import optimize

import pmwa_dask
from pmwa_dask._fits.crossings import crossings
from pmwa_dask._fits.crossings.critical_point import Crossing, logarithm_at
from pmwa_dask._fits.extrapolation import extrapolate
from pmwa_dask._fits.gaps import Decay, Gap, fitted_gap
from pmwa_dask._fits.records import ETA, GAP, GROUND_STATE, SIZE, Fit, Sample, uncertainty
from pmwa_dask._fits.source_crossings import SourceCrossing, source_crossings
from pmwa_dask._statistics.estimate import Estimate

SIZES = (8, 12, 16, 24, 32)
ETAS = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06)
ISING = 1 / (2 * math.log(1 + math.sqrt(2)))  # Onsager's critical temperature, for spins 1/2

Deviations = list[float]
"""From the truth, in error and spread together. NaN for what was rejected or flagged."""
Truth = Callable[[float], dict[str, float]]
"""The observables at an eta."""


def _off(fit: Fit, truth: float) -> float:
    return (fit.value - truth) / math.hypot(fit.error, np.nan_to_num(fit.spread))


def _job(model: dict[str, Any], kind: str, size: list[Any], **run: Any) -> dict[str, Any]:
    return {"model": model, "lattice": {"kind": kind, "size": size}, "run": {"eta": 0.0} | run}


def _run(job: dict[str, Any]) -> pmwa_dask.Results:
    with contextlib.redirect_stderr(io.StringIO()):
        return pmwa_dask.run(job, workers=0, progress=False)


@functools.cache
def _plane(boundary: str, beta: float) -> pmwa_dask.Job:
    job = _job({"kind": "bosons", "t": 1}, "square", [128, 128], beta=beta)
    job["lattice"]["boundary"] = boundary
    return pmwa_dask.Job(job)


def _measured(mean: float, error: float, random: np.random.Generator) -> Estimate:
    return Estimate(mean + error * random.normal(), error, 1.0, True)


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _in_eta(limit: str, name: str, truth: Truth, error: float, random: np.random.Generator) -> Fit:
    """From the first three to six of `ETAS`."""
    samples = []
    for eta in ETAS[: random.integers(3, len(ETAS) + 1)]:
        values = {key: _measured(mean, error if key == name else 1e-4, random) for key, mean in truth(eta).items()}
        samples.append(Sample({"size": (128, 128), "eta": eta}, values))
    fits = extrapolate(_plane("periodic", 50.0), samples, None, None)
    return next(fit for fit in fits if (fit.limit, fit.observable) == (limit, name))


def gapped_energy(random: np.random.Generator) -> tuple[Fit, float]:
    """That of two levels, which is a series in eta^2 only while eta is well below their gap."""
    gap = _log_uniform(random, 0.05, 0.5)

    def truth(eta: float) -> dict[str, float]:
        root = math.hypot(gap, eta)
        return {"order_parameter": eta / root, "energy_with_source": -root}

    return _in_eta(ETA, "energy_with_source", truth, _log_uniform(random, 3e-6, 3e-4), random), -gap


def _superfluid(random: np.random.Generator) -> Truth:
    """Spin waves, with a next term of either sign."""
    first, second = random.uniform(0.1, 0.45), random.uniform(-0.4, 0.4)
    return lambda eta: {
        "order_parameter": 0.65 + first * eta**0.5 + second * eta,
        "energy_with_source": -1 - 0.65 * eta - first * eta**1.5 / 1.5 - second * eta**2 / 2,
        "compressibility": 0.1,
    }


def ordered_energy(random: np.random.Generator) -> tuple[Fit, float]:
    return _in_eta(ETA, "energy_with_source", _superfluid(random), _log_uniform(random, 3e-6, 3e-4), random), -1.0


def ground_state_order(random: np.random.Generator) -> tuple[Fit, float]:
    return _in_eta(GROUND_STATE, "order_parameter", _superfluid(random), _log_uniform(random, 1e-4, 3e-3), random), 0.65


def _in_size(
    job: pmwa_dask.Job,
    name: str,
    truth: Callable[[int], float],
    error: float,
    random: np.random.Generator,
    eta: float = 0.0,
) -> Fit:
    """From the first three to five of `SIZES`, with errors that may fall or rise with L."""
    power = random.uniform(-1, 1)
    samples = [
        Sample({"size": (L, L), "eta": eta}, {name: _measured(truth(L), error * (L / 16) ** power, random)})
        for L in SIZES[: random.integers(3, len(SIZES) + 1)]
    ]
    return next(fit for fit in extrapolate(job, samples, None, None) if fit.limit == SIZE)


def gapped_size(random: np.random.Generator) -> tuple[Fit, float]:
    xi, error = random.uniform(1.5, 6), _log_uniform(random, 1e-5, 1e-3)
    return _in_size(
        _plane("periodic", 50.0), "energy", lambda L: -1 - 0.1 * math.exp(-L / xi) / L**0.5, error, random
    ), -1.0


def gapless_size(random: np.random.Generator) -> tuple[Fit, float]:
    second, error = random.uniform(-2, 2), _log_uniform(random, 1e-5, 1e-3)
    return _in_size(_plane("periodic", 50.0), "energy", lambda L: -1 - 2 / L**3 + second / L**4, error, random), -1.0


def faint_slope(random: np.random.Generator) -> tuple[Fit, float]:
    """It is about as large as the errors."""
    slope = _log_uniform(random, 0.01, 0.2)
    return _in_size(_plane("periodic", 50.0), "energy", lambda L: -1 + slope / L, 1e-3, random), -1.0


def faint_decay(random: np.random.Generator) -> tuple[Fit, float]:
    """With a source, which leaves only a constant and an exponential to fit."""
    amplitude = _log_uniform(random, 0.002, 0.02)
    job = _plane("periodic", 50.0)
    return _in_size(job, "energy", lambda L: -1 + amplitude * math.exp(-L / 6), 1e-3, random, eta=0.01), -1.0


def open_edges(random: np.random.Generator) -> tuple[Fit, float]:
    corners, error = random.uniform(-0.5, 0.5), _log_uniform(random, 1e-5, 1e-3)
    return _in_size(_plane("open", 50.0), "energy", lambda L: -1 + 0.3 / L + corners / L**2, error, random), -1.0


def limit(case: Callable[[np.random.Generator], tuple[Fit, float]], seed: int) -> Deviations:
    fit, truth = case(np.random.default_rng(seed))
    return [(fit.value - truth) / uncertainty(fit)]


def synthetic_crossing(
    name: str, curve: Callable[[float, int], float], values: np.ndarray, error: float, seed: int
) -> list[Crossing]:
    """For a scan in beta of the square lattice."""
    noise, job = np.random.default_rng(seed), pmwa_dask.Job(_job({"kind": "xxz", "J": 1}, "square", [8, 8], beta=1))
    samples = [
        Sample(
            {"size": (L, L), "beta": float(x), "eta": 0.0},
            {name: Estimate(curve(x, L) + error * noise.normal(), error, 1.0, True)},
        )
        for L in SIZES
        for x in values
    ]
    return crossings(job, samples)


def synthetic_power_law(omega: float, error: float, seed: int) -> Crossing:
    def curve(x: float, L: int) -> float:
        return 2.0 - 0.8 * math.tanh(0.15 * (x - 2.0) * L ** (1 / 0.7) + 0.3) + 0.5 * L**-omega

    return synthetic_crossing("binder_ratio", curve, np.linspace(1.935, 2.085, 7), error, seed)[0]


def power_law(omega: float, error: float, seed: int) -> Deviations:
    return [_off(synthetic_power_law(omega, error, seed), 2.0)]


def coarse_scan(seed: int) -> Deviations:
    """The largest size falls most of its way between two points."""

    def curve(x: float, L: int) -> float:
        return 2.0 - math.tanh(0.12 * (x - 2.0) * L ** (1 / 0.63) + 0.6)

    random = np.random.default_rng([seed, 1])
    values = 2.0 + random.uniform(0.03, 0.15) * (np.arange(7) - random.uniform(2, 4))
    return [_off(synthetic_crossing("binder_ratio", curve, values, 5e-3, seed)[0], 2.0)]


def exponent(seed: int) -> Deviations:
    fit = synthetic_power_law(2.0, 2e-3, seed)
    return [(fit.nu - 0.7) / math.hypot(fit.nu_error, np.nan_to_num(fit.nu_spread))]


def vortices(seed: int) -> Deviations:
    def curve(beta: float, L: int) -> float:
        logarithm = logarithm_at(L, 1.0)
        distance = 0.12 * (1 - 3 / beta) * logarithm**2
        return 2 / (math.pi * beta) * (1 + (1 + distance - 0.2 * distance**2) / logarithm)

    return [_off(synthetic_crossing("stiffness", curve, np.linspace(2.8, 3.25, 7), 6e-4, seed)[0], 3.0)]


TIP, XY_BETA, XY_GAMMA = 16.742, 0.3487, 1.3178  # U/t at the tip of the Mott lobe, and its exponents
XY_EXPONENT = XY_BETA / (XY_BETA + XY_GAMMA)
SOURCES = (0.01, 0.02, 0.04, 0.08, 0.16, 0.32)


def near_the_tip(U: float, eta: float, leading: float = 0.0, background: float = 0.0) -> float:
    """Q from the equation of state of Arrott and Noakes, with the amplitudes of the Bose-Hubbard model.

    The corrections add `leading` / xi^0.8 and `background` / xi^2 to the slope of ln Q against ln eta.
    """
    order = optimize.brentq(lambda q: (eta / q) ** (1 / XY_GAMMA) - 0.12 * (U - TIP) - q ** (1 / XY_BETA), 1e-9, 10)
    length = 0.9 * eta**-0.4
    return float(1.68 * order * math.exp(leading * length**-0.8 / 0.32 + background * length**-2 / 0.8))


def source_scan(
    order: Callable[[float, float], float], values: Sequence[float], etas: Sequence[float], error: float, seed: int
) -> list[Sample]:
    """Of U and eta, on 64 x 64 cells. `error` is the relative one at eta = 0.01, and falls as in a run."""
    random, samples = np.random.default_rng(seed), []
    for U in values:
        for eta in etas:
            mean = order(U, eta)
            measured = {
                "order_parameter": _measured(mean, mean * error * (eta / 0.01) ** -0.6, random),
                "compressibility": _measured(0.055 * eta**0.37, 1e-4, random),
            }
            samples.append(Sample({"mu": 0.371 * U, "U": float(U), "size": (64, 64), "eta": eta}, measured))
    return samples


def synthetic_tip(leading: float, background: float, count: int, error: float, seed: int) -> SourceCrossing:
    """From the first `count` of `SOURCES`, with the critical point anywhere in the middle of the scan."""
    values = TIP + np.random.default_rng([seed, 1]).uniform(-0.15, 0.15) + np.linspace(-0.5, 0.5, 5)
    order = functools.partial(near_the_tip, leading=leading, background=background)
    samples = source_scan(order, values.tolist(), SOURCES[:count], error, seed)
    return next(source_crossings(_plane("periodic", 50.0), samples))


def tip(leading: float, background: float, count: int, error: float, seed: int) -> Deviations:
    """Of the critical value and of 1/delta."""
    fit = synthetic_tip(leading, background, count, error, seed)
    return [_off(fit, TIP), (fit.exponent - XY_EXPONENT) / math.hypot(fit.exponent_error, fit.exponent_spread)]


def synthetic_gap(levels: dict[float, float], error: float, seed: int, beta: float = 40.0) -> Gap:
    """With noise that is correlated over tau, as that of S(k, tau) is."""
    tau = np.linspace(0, beta / 2, 81)
    exact = sum(weight * (np.exp(-gap * tau) + np.exp(-gap * (beta - tau))) for gap, weight in levels.items())
    shape = np.linalg.cholesky(np.exp(-np.abs(tau - tau[:, None]) / 2))
    bins = exact + error * math.sqrt(300) * np.random.default_rng(seed).normal(size=(300, len(tau))) @ shape.T
    return fitted_gap(Gap(GAP, "", {}, {}), Decay(tau, bins, beta, None))


def gap(levels: dict[float, float], error: float, seed: int) -> Deviations:
    return [_off(synthetic_gap(levels, error, seed), min(levels))]


def ising(seed: int) -> Deviations:
    model, temperature = {"kind": "xxz", "Jxy": 0, "Jz": 1}, {"from": 0.52, "to": 0.62, "count": 6}
    job = _job(model, "square", [[4, 4], [8, 8], [16, 16]], temperature=temperature, sweeps=3000, seed=seed)
    fits = _run(job).fits
    return [_off(fit, ISING) for fit in fits if isinstance(fit, Crossing) and fit.observable == "binder_ratio"]


def _ring(seed: int) -> dict[str, Any]:
    measure = {"arrays": ["dynamic_structure_factor", "dynamic_green_function"], "momenta": [[0.5], [1 / 3]]}
    return _job({"kind": "xxz", "spin": 1, "J": 1}, "chain", [6], beta=20, sweeps=8000, seed=seed) | {
        "measure": measure
    }


@functools.cache
def _exact_ring() -> list[Fit]:
    return pmwa_dask.exact(_ring(0)).fits


def ring_gaps(seed: int) -> Deviations:
    """Its levels lie far apart, so the errors alone must cover."""
    pairs = zip(_run(_ring(seed)).fits, _exact_ring(), strict=True)
    return [(fit.value - exact.value) / fit.error for fit, exact in pairs]


def _of_estimates(found: list[Estimate], exact: list[Estimate]) -> Deviations:
    return [(a.mean - b.mean) / a.error if a.converged else math.nan for a, b in zip(found, exact, strict=True)]


def entropy(seed: int) -> Deviations:
    job = _job({"kind": "xxz", "J": 1}, "chain", [8], beta={"from": 0.3, "to": 3, "count": 10}, sweeps=1500, seed=seed)
    return _of_estimates(
        *([r.points[at].observables["entropy"] for at in (3, 9)] for r in (_run(job), pmwa_dask.exact(job)))
    )


AVERAGED = ("energy", "compressibility", "stiffness", "binder_ratio", "correlation_length")


def _disordered(seeds: range) -> dict[str, Any]:
    model = {"kind": "bosons", "t": 1, "V": 2, "mu": 2, "disorder": 1.5, "disorder_seed": list(seeds)}
    return _job(model, "chain", [6], beta=2, sweeps=200, seed=seeds[0])


@functools.cache
def _exact_average() -> list[Estimate]:
    (average,) = pmwa_dask.exact(_disordered(range(10**6, 10**6 + 1500))).averages
    return [average.observables[name] for name in AVERAGED]


def disorder(seed: int) -> Deviations:
    """Against the exact average of 50 times as many other samples."""
    (average,) = _run(_disordered(range(30 * seed, 30 * seed + 30))).averages
    return _of_estimates([average.observables[name] for name in AVERAGED], _exact_average())


CONTINUUM = {float(level): 0.02 for level in 0.5 + 2.5 * np.linspace(0, 1, 50) ** 2}
LIMITS = {
    "eta -> 0, a gapped energy": gapped_energy,
    "eta -> 0, an ordered energy": ordered_energy,
    "eta -> 0, a ground state's order": ground_state_order,
    "L -> infinity, gapped": gapped_size,
    "L -> infinity, gapless": gapless_size,
    "L -> infinity, a faint slope": faint_slope,
    "L -> infinity, a faint decay": faint_decay,
    "L -> infinity, open edges": open_edges,
}
SYNTHETIC: dict[str, Callable[[int], Deviations]] = {
    **{name: functools.partial(limit, case) for name, case in LIMITS.items()},
    "crossing, omega = 0.8": functools.partial(power_law, 0.8, 5e-3),
    "crossing, omega = 0.8, precise": functools.partial(power_law, 0.8, 3e-4),
    "crossing, omega = 2": functools.partial(power_law, 2.0, 2e-3),
    "crossing, a coarse scan": coarse_scan,
    "nu": exponent,
    "Kosterlitz-Thouless": vortices,
    "source, one correction": functools.partial(tip, -0.05, 0.0, 6, 3e-3),
    "source, corrections that cancel": functools.partial(tip, -0.08, 0.05, 6, 1e-3),
    "source, three eta": functools.partial(tip, -0.1, 0.0, 3, 2e-3),
    "gap, one level": functools.partial(gap, {0.5: 1.0}, 1e-3),
    "gap, a far second level": functools.partial(gap, {0.5: 1.0, 1.5: 0.3}, 1e-4),
    "gap, a near second level": functools.partial(gap, {0.5: 1.0, 0.8: 0.5}, 1e-4),
    "gap, levels too close to tell apart": functools.partial(gap, {0.5: 1.0, 0.53: 1.0}, 1e-3),
    "gap, a continuum": functools.partial(gap, CONTINUUM, 1e-4),
}
RUNS: dict[str, Callable[[int], Deviations]] = {
    "Ising model's critical temperature": ising,
    "gaps of a ring of spins 1": ring_gaps,
    "entropy of a Heisenberg ring": entropy,
    "averages over 30 short samples": disorder,
}


@contextlib.contextmanager
def _mapping(processes: int | None) -> Iterator[Callable[..., Any]]:
    if processes == 1:
        yield map
        return
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        yield pool.imap


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=300, help="of each kind of synthetic data")
    parser.add_argument("--seeds", type=int, default=20, help="of each run")
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--only", default="", help="the cases with this word in their names")
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    asked = parser.parse_args(argv)
    print(f"{'':<36}{'values':>7}{'given':>7}{'chi2':>7}{'mean':>7}{'worst':>7}")
    with _mapping(asked.processes) as mapped:
        for cases, count in (SYNTHETIC, asked.draws), (RUNS, asked.seeds):
            for name in (name for name in cases if asked.only in name and count):
                every = np.concatenate(list(mapped(cases[name], range(asked.first, asked.first + count))))
                given = every[np.isfinite(every)] if np.isfinite(every).any() else np.array([math.nan])
                numbers = f"{np.mean(given**2):>7.2f}{given.mean():>7.2f}{np.abs(given).max():>7.1f}"
                print(f"{name:<36}{len(every):>7}{np.isfinite(every).mean():>7.0%}{numbers}", flush=True)


if __name__ == "__main__":
    main()
