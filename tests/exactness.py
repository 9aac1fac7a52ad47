"""The one comparison of sampled values with exact ones, and the ways to get both.

Agreement means something only if the error is known and small. So every comparison has a cap: the largest error
that it accepts, as a part of the value's scale. The scale is the exact value's size unless the test states another.
"""

import functools
import os
import tempfile

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask._statistics.estimate import mean_and_error
from tests.support import BASIC_SERIES, exact_of, run_here, sample, without_other_starts

MOST_ERRORS = 4.0
MEAN_CAP = 0.005  # so a bias of 2% shows
RESPONSE_CAP = 0.05  # and one of 20%
RESPONSES = (
    "compressibility",
    "susceptibility",
    "order_susceptibility",
    "transverse_susceptibility",
    "staggered_susceptibility",
    "specific_heat",
    "stiffness",
)
COUNT_CAP = 0.01  # for COUNTS in a whole run, whose one small lattice has few events in a sweep
COUNTS = ("worms", "kinks", "vertices", "staggered_structure_factor", "binder_ratio")
ONCE_A_SWEEP = ("correlation_length", "uniform_binder_ratio")  # they take the cap of responses
ROUNDING = 1e-12
FEWEST_TAUS = 200  # with fewer, the error is itself too uncertain
MOST_GROWTH = 40
PLAIN_FAULT = 7.0  # errors, which no sound chain reaches however often it is looked at


class Biased(AssertionError):
    """A value is too many errors from the exact one. This alone shows that a fault was caught."""


class Inconclusive(AssertionError):
    """A value is NaN, or frozen, or has an error above its cap."""


def slowest_tau(all_series):
    return max((tau for _, _, tau in map(mean_and_error, all_series) if not np.isnan(tau)), default=0.0)


def cap_of(name):
    """The sites of a cell are read once a sweep, and each has a part of the statistics."""
    if name[-1].isdecimal():
        return 2 * cap_of(name.rstrip("_0123456789"))
    return RESPONSE_CAP if name in RESPONSES + ONCE_A_SWEEP else COUNT_CAP if name in COUNTS else MEAN_CAP


def assert_agrees(found, exact, cap=cap_of, scales=None, zeros=(), most_errors=MOST_ERRORS):
    """`found` has a mean and an error for each name of `exact`: numbers or arrays.

    `cap` is a number, or a function of the name. `zeros` names what the Hamiltonian makes 0 in every sweep; nothing
    else may be constant. A failure names only the values at fault.
    """
    if not exact:
        raise Inconclusive("nothing to compare")
    biased, inconclusive = [], []
    for name, value in exact.items():
        mean, error, value = np.broadcast_arrays(*found[name], value)
        if name in zeros:
            if not (np.all(mean == 0) and np.all(np.abs(value) < ROUNDING)):
                biased.append(f"{name} is {mean} and should be {value}, which was said to be 0")
            continue
        scale, limit = np.abs((scales or {}).get(name, value)), cap(name) if callable(cap) else cap
        if not (mean.size and np.isfinite([mean, error, value]).all() and np.all(error > ROUNDING * scale)):
            inconclusive.append(f"{name} is frozen or not a number: {mean} ± {error}, against {value}")
            continue
        with np.errstate(divide="ignore"):
            distance, width = np.max(np.abs(mean - value) / error), np.max(error / scale)
        print(f"{name}: {distance:.1f} errors off, with an error of {width:.2%}")
        if not distance < most_errors:
            biased.append(f"{name} is {distance:.1f} errors off: {mean} ± {error}, against {value}")
        if not width <= limit:
            inconclusive.append(f"{name} has an error of {width:.2%} of its scale, above the cap of {limit:.2%}")
    if biased:
        raise Biased("; ".join(biased))
    if inconclusive:
        raise Inconclusive("; ".join(inconclusive))


def assert_same_means(ours, theirs, cap=MEAN_CAP):
    """For two independent chains, where nothing exact is known."""
    found = {name: (ours[name][0], np.hypot(ours[name][1], error)) for name, (_, error) in theirs.items()}
    assert_agrees(found, {name: mean for name, (mean, _) in theirs.items()}, cap)


def assert_same_chains(first, second):
    """The basic series of two systems. Each runs until its errors are under its part of the cap."""

    def enough(series):
        is_sharp = all(
            np.sqrt(2) * error <= 0.98 * MEAN_CAP * abs(mean) for mean, error in estimates_of(series).values()
        )
        length = series["energy"].size
        return length >= MOST_GROWTH * 1000 or (is_sharp and length >= FEWEST_TAUS * slowest_tau(series.values()))

    assert_same_means(*(estimates_of(sample(system, 1000, 300, enough=enough)) for system in (first, second)))


def estimates_of(series):
    slowest = slowest_tau(series.values())
    return {name: mean_and_error(values, slowest)[:2] for name, values in series.items()}


def reported(results, names=None):
    return {name: (results[name].mean, results[name].error) for name in names or results}


def zeros_of(job):
    sourceless = () if job._hamiltonian.eta else ("order_parameter", "worms")
    if not job._hamiltonian.hopping:
        return (*sourceless, "kinks", "stiffness")
    return sourceless


def scales_of(job, exact):
    """For what may be near 0 by cancellation: a magnetisation has the spin, an energy the sizes of its terms."""
    lowest = job._hamiltonian.site_types.widest.values[0]
    scales = {name: lowest for name in ("density", *exact) if lowest and name.startswith(("density", "magnetization"))}
    for name in exact:
        if name.startswith("stiffness_") and name.count("_") == 2:  # a cross term has the size of its species'
            scales[name] = np.sqrt(np.prod([exact[f"stiffness_{species}"] for species in name.split("_")[1:]]))
    if "correlation_length" in exact:  # near 0, its error falls only as the fourth root of the sweeps
        scales["correlation_length"] = max(job.lattice.size)
    if "kinks" in exact:
        kinetic = exact["kinks"] / (job.run.beta * job._hamiltonian.lattice.sites)
        scales["energy"] = kinetic + abs(exact["energy"] + kinetic)
        scales["energy_with_source"] = scales["energy"] + job.run.eta * exact.get("order_parameter", 0.0)
    return scales


def exact_means(job):
    """Jobs that differ only in how they are sampled share one diagonalisation."""
    return exact_of(job.replace({"parallel.domains": "auto", "parallel.tiles": "auto", "run.update": "strings"}))


def assert_exact(job, system, sweeps=1000, loops=0.0, names=BASIC_SERIES, is_plain=lambda found: False):
    """The plain means of bare sweeps of `system`, which may have copies of the job's lattice, or a fault.

    It runs for at least `sweeps`, and on until the errors are under the cap. The means have no say in when it stops,
    but for `assert_caught`, and a chain that needs MOST_GROWTH times as long fails. Returns the series.
    """
    exact, zeros = exact_means(job), zeros_of(job)
    scales = exact | scales_of(job, exact)

    def enough(series):
        found, length = estimates_of(series), series["energy"].size
        blunt = any(found[name][1] > MEAN_CAP * abs(scales[name]) for name in names)
        has_errors = length >= FEWEST_TAUS * slowest_tau(series.values())
        return length >= MOST_GROWTH * sweeps or (has_errors and (not blunt or is_plain(found)))

    series = sample(system, sweeps, max(300, sweeps // 10), loops, enough)
    print(series["energy"].size, "sweeps")
    assert_agrees(estimates_of(series), {name: exact[name] for name in names}, MEAN_CAP, scales, zeros)
    return series


def assert_caught(job, system, name, sweeps=1000, **options):
    """`assert_exact` finds the fault of that system in the value of that name. It stops as soon as that is plain."""

    def is_plain(found):
        mean, error = found[name]
        return abs(mean - exact_means(job)[name]) > PLAIN_FAULT * error

    with pytest.raises(Biased, match=rf"\b{name} is"):
        assert_exact(job, system, sweeps, is_plain=is_plain, **options)


exact_results = functools.lru_cache(maxsize=4)(pmwa_dask.exact)
"""For a test and its helpers to share."""


def assert_run_is_exact(job, names=None, exact=None):
    """What a whole run reports: every observable, or those among `names`. Returns the results.

    `exact` takes the place of our own diagonalisation. The run is extended as in `assert_exact`.
    """
    ours = exact is None
    if ours:
        exact = {name: mean for name, (mean, _) in reported(exact_results(job)).items()}
    wanted = {name: value for name, value in exact.items() if names is None or name in names}
    scales, zeros, sweeps = exact | scales_of(job, exact), zeros_of(job), job.run.sweeps
    with tempfile.TemporaryDirectory(dir=os.environ.get("PYTEST_DEBUG_TEMPROOT")) as store, without_other_starts():
        while True:
            results = run_here(job.replace({"run.sweeps": sweeps}), store)
            excess = [results[name].error / abs(cap_of(name) * scales[name]) for name in wanted if name not in zeros]
            if not np.max(excess) > 1 or sweeps >= MOST_GROWTH * job.run.sweeps:
                break
            sweeps = int(sweeps * np.clip(np.max(excess) ** 2, 1.25, 2))
    print(sweeps, "sweeps")
    assert not ours or list(results) == list(exact)
    assert_agrees(reported(results), wanted, scales=scales, zeros=zeros)
    return results


def assert_right_or_flagged(results):
    """The promise of `converged`, for a run of one point. Returns the names that are converged."""
    (point,) = results.points
    exact, converged = pmwa_dask.exact(point.parameters), {name for name in results if results[name].converged}
    for name in converged:
        found, value = results[name], exact[name].mean
        if not abs(found.mean - value) <= MOST_ERRORS * found.error + 1e-9:
            raise Biased(f"{name} is converged at {found.mean} ± {found.error}, and should be {value}")
    assert converged == set(results) or results.warnings
    return converged
