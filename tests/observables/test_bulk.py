"""The responses from long waves and wide windows, and the choice of their window."""

import math

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._estimates.plateau import plateau_of
from pmwa_dask._exact.spectrum import Spectrum
from pmwa_dask._lattice.modes import MOST_MODES
from pmwa_dask._model.disorder import site_pairs
from pmwa_dask._observables.family import Declined, Windows
from pmwa_dask._statistics.estimate import mean_and_error
from pmwa_dask._sweep.lane import sweep_lane
from tests.exactness import assert_agrees, estimates_of, reported
from tests.materials.cases import xxz
from tests.support import assert_same_series, domains_of, make_job, run_here, slow_cases, swept, system_with
from tests.worldlines import Worldlines

BULK = {"measure": {"bulk": True}}
LADDER = {"size": [5, 2], "V": 1.0, "mu": 0.6, "beta": 0.7, "eta": 1.0}
CASES = {
    "whole": LADDER,
    "sourceless": LADDER | {"eta": 0.0},
    "space-and-time": LADDER | {"domains": [2, 1, 2]},
    "scatter": LADDER | {"domains": [2, 1, 1], "update": "scatter"},
    "clusters": LADDER | {"mu": 2.0, "tiles": [2, 1, 1], "update": "clusters"},
}


def exact_powers(job):
    """At the one wave vector that the ladder has room for. The hops across it are its transverse ones."""
    exact, found = Spectrum(job._ensemble), {}
    x, pairs, up = exact.lattice.cells()[:, 0], site_pairs(exact.hamiltonian), exact.raising
    for wave in np.cos(2 * np.pi * x / 5), np.sin(2 * np.pi * x / 5):
        source = sum(float(phase) * (each + each.T) for phase, each in zip(wave, up, strict=True))
        across = [(float(wave[a]), bond.hopping * up[b] @ up[a].T) for a, b, bond in pairs if bond.step[1]]
        kinetic = exact.mean(sum(phase**2 * (hop + hop.T) for phase, hop in across))
        parts = {
            "bulk_density_0": exact.response(exact.diagonal(wave @ exact.z)),
            "bulk_current_0": kinetic - exact.response(sum(phase * (hop - hop.T) for phase, hop in across)),
        } | ({"bulk_order_0": exact.response(source)} if job.run.eta else {})
        found = {name: found.get(name, 0.0) + part / exact.sites for name, part in parts.items()}
    return found


@slow_cases("whole", "scatter", "clusters", "space-and-time")
@pytest.mark.parametrize("case", CASES)
def test_the_power_of_a_wave_is_exact(case):
    job = make_job(**CASES[case], **BULK)
    system, exact = system_with(job), exact_powers(job)
    domains = domains_of(system, 1.0)
    sweep_lane(domains, 100)
    if case != "whole":  # the worms are too noisy for the slower sweeps; the next test covers walls
        exact.pop("bulk_order_0", None)
    series = swept(system, domains, {"sourceless": 10_000, "whole": 45_000, "space-and-time": 40_000}.get(case, 20_000))
    assert_agrees(estimates_of({name: series[name] for name in exact}), exact, 0.05)


def test_a_long_sweep_reads_the_waves_of_several_states():
    """Each is about as good as a sweep of its own, so the power scatters less than that of one exponential number."""
    system = system_with(make_job(size=[5, 2], V=1.0, mu=0.6, beta=2.0, eta=1.0, **BULK))
    series = swept(system, domains_of(system, 1.0), 3000)["bulk_density_0"][:, 100:]
    assert system.states_read == 4
    assert series.std() < 0.65 * series.mean()


@pytest.mark.parametrize("update", ["strings", "scatter"])
def test_the_waves_of_all_tiles_are_those_of_the_whole_configuration(update):
    system = system_with(make_job(**LADDER | {"beta": 4.0}, domains=[2, 1, 2], update=update, **BULK))
    domains = domains_of(system)
    found = {name: values[0, -1] for name, values in swept(system, domains, 30).items()}
    lines, wave = Worldlines(domains), np.exp(2j * np.pi * system.lattice.cells()[:, 0] / 5)
    worms = np.array([sum(other is None for _, other in lines.changes[site].values()) for site in range(10)])
    assert worms.sum() > 5
    assert found["bulk_order_0"] == pytest.approx((abs(wave @ worms) ** 2 - worms.sum()) / system.volume)
    assert found["bulk_density_0"] == pytest.approx(abs(4.0 * lines.time_average(wave.dot)) ** 2 / system.volume)


@pytest.mark.parametrize("update", ["strings", "clusters"])
def test_the_widest_window_of_an_undivided_lattice_gives_the_whole_response(update):
    job = make_job("chain", [6], model=xxz(Jxy=1.0, Jz=1.5), eta=0.0, update=update, **BULK)
    system = system_with(job)
    series = swept(system, domains_of(system, 16.0), 6000)
    exact = {"bulk_order_2": pmwa_dask.exact(job)["order_susceptibility"].mean}
    assert_agrees(estimates_of({"bulk_order_2": series["bulk_order_2"][:, 100:]}), exact, 0.015)


@slow_cases("triangular", "honeycomb")
@pytest.mark.parametrize("kind", ["square", "triangular", "honeycomb"])
def test_a_divided_superfluid_has_the_responses_of_a_small_whole_one(kind):
    keys = {"V": 0.0, "mu": -0.5, "beta": 3.0, "eta": 0.0, "thermalization": 100}
    small = run_here(make_job(kind, [10, 10], **keys, sweeps=3000))
    sweeps = 2000 if kind == "triangular" else 800  # its cells are smaller, so it has fewer long waves
    large = run_here(make_job(kind, [48, 48], **keys, sweeps=sweeps, winding="zero", tiles=[2, 2, 1], **BULK))
    for name in ("compressibility", "stiffness"):
        bulk, plain = large[f"bulk_{name}"], small[name]
        assert bulk.converged
        assert_agrees({name: (bulk.mean, math.hypot(bulk.error, plain.error))}, {name: plain.mean}, 0.04)
    assert math.isnan(large["bulk_order_susceptibility"].mean)
    assert any(warning.startswith("bulk_order_susceptibility: declined") for warning in large.warnings)


def test_windows_between_walls_give_the_response_of_a_hot_gas():
    keys = {"V": 1.0, "mu": 0.0, "beta": 0.4, "eta": 0.0, "thermalization": 50}
    small = reported(run_here(make_job(size=[12, 12], **keys, sweeps=3000)))["order_susceptibility"]
    found = run_here(make_job(size=[48, 48], **keys, sweeps=600, winding="zero", tiles=[2, 2, 1], **BULK))
    bulk = found["bulk_order_susceptibility"]
    assert bulk.converged
    assert_agrees({"response": (bulk.mean, math.hypot(bulk.error, small[1]))}, {"response": small[0]}, 0.01)


def shells(response, seed, sweeps=1000):
    """Those of a 512x512 lattice, whose modes are independent."""
    random, squares = np.random.default_rng(seed), 1.6 * 0.5 ** np.arange(13)
    modes = np.minimum(np.ceil(7000 * squares), 600).astype(int)
    series = [response(k2) * random.gamma(n, 1 / n, (1, sweeps)) for k2, n in zip(squares, modes, strict=True)]
    return Windows(series, squares.tolist(), modes.tolist())


@pytest.mark.parametrize(
    ("response", "limit"),
    [
        (lambda k2: 1 + 0 * k2, 1),
        (lambda k2: 1 + 0.3 * k2 + 0.2 * k2**2, 1),
        (lambda k2: 1 / (1 + 25 * k2), 1),
        (lambda k2: 1 + 0.3 * np.sqrt(k2), 1),
        (lambda k2: k2 / (1 + k2), 0),
    ],
    ids=["flat", "smooth", "long-ranged", "linear", "vanishing"],
)
def test_the_error_covers_the_bias_of_the_window(response, limit):
    deviations = []
    for seed in range(30):
        found = plateau_of(shells(response, seed))
        mean, error, _ = mean_and_error(found.series)
        assert not found.diagnostic
        assert math.hypot(error, found.bias) < 0.05
        deviations.append((mean - limit) / math.hypot(error, found.bias))
    assert np.mean(np.square(deviations)) < 1.5
    assert np.max(np.abs(deviations)) < 4


@pytest.mark.parametrize("response", [lambda k2: k2**-0.875, lambda k2: k2**-0.25, lambda k2: 1 / (k2 + 1e-4)])
@pytest.mark.parametrize("sweeps", [10, 400])
def test_a_response_with_no_plateau_is_declined(response, sweeps):
    for seed in range(20):
        found = plateau_of(shells(response, seed, sweeps))
        assert isinstance(found, Declined) or (found.diagnostic and sweeps < 100)


def test_a_few_sweeps_of_a_flat_response_give_a_value():
    found = [plateau_of(shells(lambda k2: 1 + 0 * k2, seed, sweeps=4)) for seed in range(100)]
    assert np.std([each.series.mean() - 1 for each in found]) < 0.03


@pytest.mark.parametrize("size", [[10**5], [10240, 10240], [200, 200, 200]])
def test_the_modes_are_few_and_fill_every_shell(size):
    kind = {1: "chain", 2: "square", 3: "cubic"}[len(size)]
    modes = system_with(make_job(kind, size, **BULK)).modes
    assert MOST_MODES / 4 < len(modes.k) <= MOST_MODES
    assert all(len(shell) for shell in modes.shells[:8])


def test_measuring_them_leaves_the_chain_alone_and_survives_a_stop(tmp_path):
    job = make_job(size=[24, 24], model=xxz(Jxy=-1.0, h=0.2), eta=0.0, winding="zero", domains=[2, 1, 1], sweeps=12)
    bulk = job.replace({"measure.bulk": True})
    run_here(bulk.replace({"run.sweeps": 5}), tmp_path)
    results = run_here(bulk, tmp_path)
    assert_same_series(run_here(job), results)
    assert_same_series(results, run_here(bulk))
    assert {"bulk_susceptibility", "bulk_stiffness"} <= set(results.to_xarray())


@pytest.mark.parametrize("keys", [{"boundary": "open"}, {"trap": 0.1}])
def test_a_lattice_that_is_not_uniform_is_refused(keys):
    with pytest.raises(InputError, match=r"measure\.bulk"):
        run_here(make_job(**keys, **BULK))


def test_diagonalisation_declines_them():
    found = pmwa_dask.exact(make_job(size=[3, 2], **BULK))
    assert (math.isnan(found["bulk_stiffness"].mean), found["bulk_stiffness"].converged) == (True, False)
    assert "too small" in found.warnings[0]
