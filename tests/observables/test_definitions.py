"""Each observable against its definition: first the diagonalisation's, and then whole runs against that."""

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask._statistics.estimate import estimate
from tests.exactness import assert_run_is_exact
from tests.observables.dense import SQUARE, TRIANGULAR, Dense
from tests.support import PROBED_ARRAYS, cases, make_job, run_here

LADDER = {"size": [3, 2], "boundary": ["open", "periodic"], "V": 1.5, "mu": 0.7, "beta": 1.3, "eta": 0.4}


def test_exact_scalars_follow_their_definitions():
    def dense(**changes):
        return Dense((3, 2), (False, True), SQUARE, **changes)

    def slope(key, at, value, h=1e-4):
        return (value(dense(**{key: at + h})) - value(dense(**{key: at - h}))) / (2 * h)

    def density(d):
        return d.mean((sum(d.n.values()), 0)) / d.N

    def order(d):
        return d.mean((d.Q, 0)) / d.N

    def energy(d):
        return d.mean((d.total, 0)) / d.N

    d, (nodes, weights) = dense(), np.polynomial.legendre.leggauss(20)
    integral = sum(
        w * d.beta / 2 * d.mean((d.M, (x + 1) * d.beta / 2), (d.M, 0)) for x, w in zip(nodes, weights, strict=True)
    )
    expected = {
        "energy": d.mean((d.H, 0)) / d.N,
        "energy_with_source": energy(d),
        "order_parameter": order(d),
        "density": density(d),
        "compressibility": slope("mu", 0.7, density),
        "order_susceptibility": slope("eta", 0.4, order),
        "specific_heat": -(d.beta**2) * slope("beta", 1.3, energy),
        "staggered_structure_factor": d.mean((d.M**2, 0)) / d.N,
        "staggered_susceptibility": (integral - d.beta * d.mean((d.M, 0)) ** 2) / d.N,
        "binder_ratio": d.mean((d.M**4, 0)) / d.mean((d.M**2, 0)) ** 2,
    }
    results = pmwa_dask.exact(make_job(**LADDER))
    assert {name: results[name].mean for name in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "steps", "rings"),
    [("square", SQUARE, (True, True)), ("square", SQUARE, (False, True)), ("triangular", TRIANGULAR, (True, True))],
)
def test_exact_stiffness_is_the_curvature_of_the_free_energy(kind, steps, rings):
    def free(*twist):
        return -np.log(Dense((3, 2), rings, steps, eta=0, twist=twist).Z) / (1.3 * 6)

    h = 1e-3
    curvature = (free(h, 0) + free(-h, 0) + free(0, h) + free(0, -h) - 4 * free(0, 0)) / (2 * h**2)
    job = make_job(kind, **LADDER | {"eta": 0, "boundary": ["periodic" if ring else "open" for ring in rings]})
    assert pmwa_dask.exact(job)["stiffness"].mean == pytest.approx(curvature, rel=1e-4)


def test_exact_arrays_and_correlators_follow_their_definitions():
    correlators = {
        "mixed": [["b+", [0, 0], 0.2], ["n", [-1, 1], 0.9], ["b", [1, 0], 0.0], ["b", [0, 0], 0.2]],
        "reversed": [["b", [0, 0], 0.2], ["n", [-1, 1], 0.9], ["b", [1, 0], 0.0], ["b+", [0, 0], 0.2]],
    }
    results = pmwa_dask.exact(
        make_job(**LADDER, measure={"arrays": PROBED_ARRAYS, "slices": 3, "correlators": correlators})
    )
    d, found = Dense((3, 2), (False, True), SQUARE), results.arrays()
    for name, factors in correlators.items():
        assert results[name].mean == pytest.approx(d.correlator(factors))
    assert found["rx"].values.tolist() == [-2, -1, 0, 1, 2]
    for name, late, early in ("green_function", "b", "b+"), ("density_correlation", "n", "n"):
        for (tau, *r), value in found[name].to_series().items():
            assert value == pytest.approx(d.correlator([[late, r, tau], [early, [0, 0], 0]]))
    for name, operators in ("structure_factor", d.n), ("momentum_distribution", d.b):
        for k, value in found[name].to_series().items():
            assert value == pytest.approx(d.spectrum(operators, k))
    for x, value in found["density_map"].to_series().items():
        assert value == pytest.approx(d.mean((d.n[x], 0)))


# Hot enough for a specific heat that stands clear of its noise.
HOT = {"kind": "chain", "V": 2.0, "mu": 1.0, "beta": 1.0, "eta": 0.8}
SAMPLED = {
    "whole": HOT | {"size": [6]},
    "space": HOT | {"size": [6], "domains": [2, 1]},
    "time": HOT | {"size": [6], "domains": [1, 2]},
    "odd-and-open": HOT | {"size": [7], "boundary": "open", "tiles": [2, 1]},
}
SOURCELESS = {
    "chain": HOT | {"size": [8], "eta": 0, "beta": 2.0},
    "ladder": LADDER | {"size": [4, 2], "eta": 0, "beta": 1.0},
    "triangular": {"kind": "triangular", "size": [3, 3], "V": 2.0, "mu": 3.0, "beta": 0.5, "eta": 0},
}


@cases(
    "case, update",
    quick=[("whole", "strings"), ("whole", "scatter"), ("space", "strings")],
    slow=[("time", "strings"), ("odd-and-open", "scatter")],
)
def test_every_observable_is_exact(case, update):
    assert_run_is_exact(make_job(**SAMPLED[case], update=update, sweeps=12_000, thermalization=300))


@cases("case", quick=["chain"], slow=["ladder", "triangular"])
def test_every_observable_is_exact_without_a_source(case):
    assert_run_is_exact(make_job(**SOURCELESS[case], sweeps=10_000, replicas=2, thermalization="auto"))


# At half filling a swap of particles and holes turns one solid into the other, whatever mu is. A wall rules it out.
SOLID = {"size": [4, 2], "t": 0.3, "V": 6.0, "mu": 12.0, "beta": 4.0, "eta": 0.5, "initial": "checkerboard"}


@cases("trap", quick=[None], slow=[0.01])
def test_a_solid_held_in_one_of_its_two_states_still_has_the_thermal_susceptibility(trap):
    job = make_job(**SOLID, trap=trap, tiles=[2, 1, 1], sweeps=3000, thermalization=200)
    results = assert_run_is_exact(job, ["staggered_susceptibility"])
    assert results.series()["staggered_order"].max() < 0


def test_errors_agree_with_pyerrors():
    import pyerrors

    results = run_here(
        make_job(size=[6, 6], V=3.0, mu=3.0, update="scatter", sweeps=40_000, replicas=2, thermalization=500)
    )
    series = {name: values[0].values for name, values in results.series().items()}

    def theirs(values):
        return pyerrors.Obs(list(values), ["chain|r0", "chain|r1"])

    density, square = theirs(series["density"]), theirs(series["staggered_structure_factor"])
    expected = {
        **{name: theirs(series[name]) for name in ("energy", "order_parameter")},
        "density": density,
        "compressibility": 72 * (theirs(series["density"] ** 2) - density**2),
        "binder_ratio": theirs(series["staggered_fourth_moment"]) / square**2,
    }
    assert results["density"].tau > 3
    for name, value in expected.items():
        value.gamma_method(S=3)
        assert results[name].mean == pytest.approx(value.value, abs=0.1 * value.dvalue), name
        assert results[name].error == pytest.approx(value.dvalue, rel=0.15), name
    assert estimate(series["density"]).tau == pytest.approx(density.e_tauint["chain"], rel=0.3)


def test_loops_are_mixed_in_only_where_strings_are_short():
    keys = {"size": [8, 8], "beta": 8.0, "eta": 0.02, "sweeps": 600, "thermalization": 100}
    fluid, solid = run_here(make_job(**keys)), run_here(make_job(**keys, mu=4.2, initial="checkerboard"))
    assert fluid._records[0].status.update["loops"] == 0 < solid._records[0].status.update["loops"]
    assert solid["energy"].tau < 3


def test_observables_that_do_not_apply_are_absent():
    assert not {"stiffness", "binder_ratio"} & set(run_here(make_job(size=[4, 3])))


def test_an_empty_lattice_has_no_binder_ratio():
    found = run_here(make_job(size=[4, 4], mu=-40.0, eta=0))["binder_ratio"]
    assert np.isnan([found.mean, found.error]).all()
    assert not found.converged
