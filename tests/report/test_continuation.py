"""`pmwa export` writes the times from 0 to beta, with the right value at both ends."""

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import Job
from pmwa_dask._report.continuation import files_of, warnings_about
from tests.support import invoke, make_job, run_here, slow_cases

S, G = "dynamic_structure_factor", "dynamic_green_function"
BETA = 1.5
MEASURE = {"arrays": [S, G], "momenta": [[0.5], [0.0]], "slices": 6}
BOSONS = {"kind": "bosons", "t": 0.5, "U": 2.0, "mu": 2.0}


def chain(model, **keys):
    keys = {"sweeps": 1500, "thermalization": 50, "measure": MEASURE} | keys
    return make_job("chain", [4], model=model, eta=0.0, beta=BETA, **keys)


def mixture(*cut_offs, **keys):
    bonds = [{"from": 0, "to": 1, "offset": [0]}, {"from": 1, "to": 0, "offset": [1]}]
    lattice = {"kind": "custom", "size": [2], "sites": [{"nmax": nmax} for nmax in cut_offs], "bonds": bonds}
    return Job(chain(BOSONS | {"nmax": 2}, **keys).to_dict() | {"lattice": lattice})


def exact_ends(job):
    """At 0 and at beta, for each wave vector. The last three of so many slices give the limit."""
    values = pmwa_dask.exact(job.replace({"measure.slices": 64, "measure.arrays": [G]})).arrays()[G].values
    return zip(values[0], 3 * values[-1] - 3 * values[-2] + values[-3], strict=True)


JOBS = {
    "spins": lambda: chain({"kind": "xxz", "spin": 1, "Jxy": 1.0, "Jz": 0.6, "h": 1.0}),
    "cut-off": lambda: chain(BOSONS | {"nmax": 2}, measure=MEASURE | {"every": 2}),
    "vacancies": lambda: chain({"kind": "bosons", "t": 1.0, "mu": -0.5, "dilution": 0.3, "disorder_seed": 1}),
    "mixture": lambda: mixture(1, 2),
    "tuned": lambda: chain({"kind": "bosons", "t": 1.0, "density": 0.3}, thermalization=200),
}


@slow_cases("vacancies", "tuned")
@pytest.mark.parametrize("case", JOBS)
def test_the_green_function_ends_at_its_value_before_the_jump(case):
    files = files_of(run_here(job := JOBS[case]())._scan.point(None))
    for wave, (first, last) in enumerate(exact_ends(job)):
        tau, mean, error = np.loadtxt(files[f"{G}-k{wave}.dat"].splitlines()).T
        np.testing.assert_allclose(tau, np.arange(7) * BETA / 6)
        assert abs(mean[-1] - last) < 3.5 * error[-1]
        jumps = np.subtract(*np.loadtxt(files[f"{G}-k{wave}.bins"].splitlines())[:, [0, -1]].T)
        allowed = 3.5 * jumps.std() / len(jumps) ** 0.5 + 1e-4  # that of `last`; at a tuned density the jump is exact
        assert abs(jumps.mean() - (first - last)) < allowed < abs(first - last) / 3


def test_the_files_agree_and_the_structure_factor_is_its_mirror_image(tmp_path):
    arrays = run_here(chain(BOSONS | {"nmax": 2}, sweeps=1024), tmp_path / "out").arrays()
    invoke("export", tmp_path / "out", "-o", tmp_path / "tau")
    for name, free in (S, 4), (G, 7):
        (_, mean, error), entries, matrix, bins = (
            np.loadtxt(tmp_path / "tau" / f"{name}-k0.{kind}", unpack=kind == "dat")
            for kind in ("dat", "cov", "matrix", "bins")
        )
        assert (abs(mean[:-1] - arrays[name][:, 0]) < error[:-1] / 2).all()  # the last bin may not be full
        np.testing.assert_allclose(matrix, np.cov(bins.T) / len(bins), rtol=1e-6, atol=1e-14)
        np.testing.assert_allclose(matrix.diagonal(), error**2)
        np.testing.assert_array_equal(matrix[*entries[:, :2].astype(int).T], entries[:, 2])
        assert np.linalg.matrix_rank(matrix, rtol=1e-9) == np.linalg.matrix_rank(matrix[:free, :free]) == free
        assert np.allclose(mean, mean[::-1]) == (name == S)


def test_an_average_over_disorder_has_both_ends():
    model = {"kind": "bosons", "t": 1.0, "mu": -1.0, "disorder": 0.5, "disorder_seed": [1, 2, 3]}
    files = files_of(run_here(job := chain(model, sweeps=96)).averaged()._scan.point(None))
    mean = np.loadtxt(files[f"{G}-k0.dat"].splitlines())[:, 1]
    density = pmwa_dask.exact(job).averages[0].observables["density"].mean
    assert mean[0] - mean[-1] == pytest.approx(1 - 2 * density, abs=0.06)


def test_a_green_function_whose_end_is_unknown_is_left_out():
    point = run_here(mixture(2, 3, sweeps=64))._scan.point(None)
    assert {name.partition("-")[0] for name in files_of(point)} == {"momenta.dat", S}
    assert any(warning.startswith(f"{G} is left out") for warning in warnings_about(point))
