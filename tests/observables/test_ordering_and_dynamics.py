"""The correlation length, the uniform Binder ratio, and the functions of k and tau."""

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError, Stopped
from pmwa_dask._statistics.bins import Bins
from tests.exactness import assert_agrees, reported
from tests.observables.dense import SQUARE, TRIANGULAR, Dense
from tests.support import assert_same_series, cases, invoke, make_job, run_here, slow_cases

S, G = "dynamic_structure_factor", "dynamic_green_function"
PHYSICS = {"V": 1.5, "mu": 0.7, "beta": 1.3}


def power(dense, k, times=1):
    wave = sum(np.exp(-1j * np.dot(k, x)) * (n - np.eye(len(n)) / 2) for x, n in dense.n.items())
    return dense.mean((np.linalg.matrix_power(wave.conj().T @ wave, times), 0))


@pytest.mark.parametrize(
    ("kind", "size", "V", "order"),
    [
        ("square", (4, 2), 3.0, (np.pi, np.pi)),
        ("square", (4, 2), -3.0, (0, 0)),
        ("triangular", (3, 3), 4.0, 2 * [4 * np.pi / 3]),
    ],
)
def test_the_length_and_the_ratio_follow_their_definitions(kind, size, V, order):
    keys = {"V": V, "mu": (2 if kind == "square" else 2.5) * V + 0.2, "beta": 1.3, "eta": 0.4}
    dense = Dense(size, (True, True), SQUARE if kind == "square" else TRIANGULAR, **keys)
    exact, step = pmwa_dask.exact(make_job(kind, size, **keys)), 2 * np.pi / size[0]
    shoulder = np.mean([power(dense, order + step * np.eye(2)[axis]) for axis in range(2) if size[axis] == size[0]])
    length = np.sqrt(power(dense, order) / shoulder - 1) / (2 * np.sin(step / 2))
    assert exact["correlation_length"].mean == pytest.approx(length, rel=1e-9)
    assert exact["uniform_binder_ratio"].mean == pytest.approx(power(dense, (0, 0), 2) / power(dense, (0, 0)) ** 2)


@slow_cases("scatter", "walls")
@pytest.mark.parametrize(
    "keys",
    [
        pytest.param({"eta": 0.0}, id="whole"),
        pytest.param({"eta": 0.0, "winding": "zero", "replicas": 3}, id="walls"),
        pytest.param({"eta": 1.0, "domains": [2, 1], "update": "scatter", "replicas": 3}, id="scatter"),
    ],
)
def test_runs_give_the_length_and_the_ratio_of_a_ferromagnet(keys):
    job = make_job(
        "chain", [6], model={"kind": "xxz", "Jxy": -0.6, "Jz": -2, "h": 0.05}, beta=1.0, sweeps=12000, **keys
    )
    names, exact = ["correlation_length", "uniform_binder_ratio"], pmwa_dask.exact(job)
    assert_agrees(reported(run_here(job), names), {name: exact[name].mean for name in names}, cap=0.04)


def test_a_length_that_cannot_be_told_from_zero_has_an_error_that_says_so():
    job = make_job("chain", [8], V=0.0, mu=0.0, t=0.01, beta=1.0, eta=0.0, sweeps=200)
    found = [run_here(job.replace({"run.seed": seed}))["correlation_length"] for seed in range(6)]
    assert all(0 <= each.mean < 3 * each.error for each in found)
    assert any(each.mean > 0 for each in found)


def test_the_functions_of_k_and_tau_follow_their_definitions():
    momenta, dense = [[1 / 3, 0.5], [0, 0.2]], Dense((3, 2), (True, False), SQUARE, eta=0.0)
    measure = {"arrays": [S, G], "momenta": momenta, "slices": 3}
    found = pmwa_dask.exact(make_job(size=(3, 2), boundary=["periodic", "open"], eta=0.0, **PHYSICS, measure=measure))
    arrays = found.arrays()
    for name, operators in (S, dense.n), (G, dense.b):
        for wave, k in enumerate(2 * np.pi * np.array(momenta)):
            late = sum(np.exp(-1j * k @ x) * operator for x, operator in operators.items())
            expected = [dense.mean((late, tau), (late.conj().T, 0)) / dense.N for tau in arrays["tau"].values]
            np.testing.assert_allclose(arrays[name][:, wave], expected, rtol=1e-9)


SPINS = {"kind": "xxz", "Jxy": 1.0, "Jz": 0.6, "h": 0.3}
CASES = {
    "paths": ("chain", [6], [S, G], {"model": SPINS, "eta": 0.0}),
    "on the fly": (
        "chain",
        [4],
        [S, G],
        {"nmax": 3, "U": 9.0, "V": 0.0, "mu": 5.0, "trap": 0.4, "eta": 0.0, "boundary": "open"},
    ),
    "honeycomb": ("honeycomb", [2, 2], [S, G, "green_function"], {"model": SPINS, "eta": 0.0}),
    "clusters": ("chain", [4], [S, G], {"model": {"kind": "xxz", "spin": 1, "J": 1}, "eta": 0.0, "update": "clusters"}),
    "divided": ("chain", [6], [S, "density_map"], {"eta": 3.0, "domains": [2, 2], "boundary": "open"}),
    "slabs": ("chain", [4], [S], {"eta": 3.0, "domains": [1, 2], "sweeps": 5000}),
    "scatter": ("chain", [6], [S], {"eta": 3.0, "domains": [2, 2], "update": "scatter"}),
    "zero winding": ("chain", [8], [S], {"eta": 0.0, "winding": "zero", "tiles": [2, 1], "V": 0.5, "mu": 0.0}),
    "canonical": ("chain", [6], [S], {"eta": 0.0, "particles": 2}),
}


@cases(
    "case",
    quick=["paths", "on the fly", "canonical", "slabs"],
    slow=["divided", "scatter", "zero winding", "honeycomb", "clusters"],
)
def test_runs_give_the_functions_of_k_and_tau(case):
    kind, size, arrays, keys = CASES[case]
    measure = {"arrays": arrays, "momenta": [[0.5] * len(size), [1 / size[0]] + [0] * (len(size) - 1)], "slices": 5}
    job = make_job(kind, size, beta=1.0, thermalization=200, measure=measure, **{"sweeps": 10_000} | keys)
    found, exact = run_here(job).arrays(), pmwa_dask.exact(job).arrays()
    names = [name for name in arrays if name in (S, G)]
    assert_agrees(
        {name: (found[name].values, found[f"{name}_error"].values) for name in names},
        {name: exact[name].values for name in names},
        cap=0.02,
        scales={name: exact[name].max().item() for name in names},
    )


def test_bins_are_many_and_give_the_mean_and_the_error(tmp_path, monkeypatch):
    job = make_job("chain", [8], model=SPINS, eta=0.0, sweeps=4096, measure={"momenta": [[0.5], [0.25]], "slices": 16})
    with pytest.raises(Stopped):
        run_here(job, tmp_path / "out", time_limit=1e-3)
    run_here(job.replace({"run.sweeps": 700}), tmp_path / "out")
    results = run_here(job, tmp_path / "out")
    assert_same_series(results, run_here(job))
    bins, arrays = results.bins(S), results.arrays()
    assert (bins.dims, bins.shape) == (("bin", "tau", "k"), (256, 16, 2))
    np.testing.assert_allclose(bins.mean("bin"), arrays[S], rtol=1e-12)
    np.testing.assert_allclose(bins.std("bin") / 16, arrays[f"{S}_error"], rtol=0.4)

    monkeypatch.chdir(tmp_path)
    assert "lies in the store" in invoke("export", "out", "-o", "out/tau", status=2).stderr


def test_bins_of_other_arrays_have_their_axes_in_order():
    job = make_job("chain", [4], "open", sweeps=64, measure={"arrays": ["density_correlation"]})
    results = run_here(job)
    np.testing.assert_allclose(results.bins("density_correlation").mean("bin"), results.arrays()["density_correlation"])
    with pytest.raises(InputError, match="these results have density_correlation"):
        results.bins("energy")


def test_finer_bins_add_up_to_the_usual_ones():
    usual, finer = Bins({"x": (2,)}), Bins({"x": (2,)}, finer={"x": 256})
    for values in np.random.default_rng(0).normal(size=(700, 2)):
        usual.add({"x": values})
        finer.add({"x": values})
        np.testing.assert_allclose(finer.coarse("x"), usual.sums["x"], atol=1e-12)
    assert [len(finer.means("x", width)) for width in (1, 5, 1000)] == [175, 87, 21]


@pytest.mark.parametrize(
    ("measure", "eta", "message"),
    [({"arrays": [S]}, 0.0, "measure.momenta: missing"), ({"arrays": [G], "momenta": [0.5]}, 0.1, "needs run.eta = 0")],
)
def test_what_cannot_be_measured_is_refused(measure, eta, message):
    with pytest.raises(InputError, match=message):
        make_job("chain", [4], eta=eta, measure=measure)
