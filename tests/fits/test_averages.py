"""Averages over disorder, and scans of many samples."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError, open_results
from pmwa_dask._diagnostics.verdict import Bias
from pmwa_dask._fits.averages import averages_of
from pmwa_dask._fits.thermodynamics import with_entropy
from pmwa_dask._store import writer
from tests.support import assert_same_series, invoke, make_job, run_here

SEEDS = list(range(1, 17))


def disordered(seeds=SEEDS, **keys):
    given = {"V": 2.0, "mu": 2.0, "disorder": 1.5, "eta": 0.0, "sweeps": 200, "thermalization": 50}
    return make_job("chain", [4], disorder_seed=seeds, **given | keys)


pytestmark = pytest.mark.xdist_group("averages")


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    job, store = disordered(measure={"arrays": ["density_correlation"]}), tmp_path_factory.mktemp("averages") / "out"
    return store, run_here(job, store), pmwa_dask.exact(job)


def test_means_errors_and_ratios_come_from_the_samples(measured):
    _, _, exact = measured
    values, (average,) = exact.to_xarray(), exact.averages
    stiffness, square = values["stiffness"].values, values["staggered_structure_factor"].values
    assert average.observables["stiffness"].mean == pytest.approx(stiffness.mean())
    assert average.observables["stiffness"].error == pytest.approx(stiffness.std(ddof=1) / 4)
    fourth = values["binder_ratio"].values * square**2
    without_one = (fourth.sum() - fourth) * 15 / (square.sum() - square) ** 2
    assert average.observables["binder_ratio"].mean == pytest.approx(fourth.mean() / square.mean() ** 2)
    assert average.observables["binder_ratio"].error == pytest.approx(np.sqrt(15) * without_one.std(), rel=0.05)


def test_short_samples_give_the_exact_average_of_the_same_seeds(measured):
    _, results, exact = measured
    ours, theirs = results.averages[0].observables, exact.averages[0].observables
    for name in "energy", "density", "compressibility", "stiffness", "binder_ratio":
        noise = np.sqrt((results.to_xarray()[f"{name}_error"].values ** 2).sum()) / 16
        assert ours[name].mean == pytest.approx(theirs[name].mean, abs=4 * noise)
    assert ours["energy"].converged
    found, truth = (each.averaged().arrays()["density_correlation"] for each in (results, exact))
    np.testing.assert_allclose(found, truth, atol=0.01)
    assert results.averaged().bins("density_correlation").sizes["bin"] == 16


def test_averages_are_in_every_output(measured):
    store, results, _ = measured
    (average,) = json.loads(invoke("report", store, "--json").stdout)["averages"]
    assert set(average) == {"parameters", "samples", "seconds", "finished", "observables"}
    assert (average["samples"], "disorder_seed" in average["parameters"]["model"]) == (16, False)
    (row,) = csv.DictReader(io.StringIO(invoke("report", store, "--averages", "--csv").stdout))
    assert (row["samples"], float(row["energy"])) == ("16", results.averages[0].observables["energy"].mean)
    assert "averaged over disorder" in str(results)
    with pytest.raises(InputError, match="disorder_seed"):
        run_here(disordered(1, sweeps=2)).averaged()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda at, sample: sample if at < 6 else None, "takes 10 samples"),
        (lambda at, sample: replace(sample, biases={"energy": Bias(0.2, 0.0)}), "still drift"),
        (lambda at, sample: replace(sample, biases={"energy": Bias(0.0, 0.5)}), "too short"),
        (lambda at, sample: _with_energy(sample, converged=False, biases={}) if at < 3 else sample, "be trusted"),
        (lambda at, sample: _with_energy(sample, mean=1e3) if at == 0 else sample, "outweigh"),
    ],
)
def test_an_average_is_flagged_for_what_more_samples_would_not_mend(measured, change, reason):
    (average,) = averages_of(list(filter(None, (change(*each) for each in enumerate(measured[1]._scan.measured)))))
    assert not average.point.observables["energy"].converged
    assert any(reason in warning.cause and "energy" in warning.names for warning in average.warnings)


def _with_energy(sample, biases=None, **changes):
    observables = sample.point.observables | {"energy": replace(sample.point.observables["energy"], **changes)}
    point = replace(sample.point, observables=observables)
    return replace(sample, point=point, biases=sample.biases if biases is None else biases)


def test_a_limit_of_averages_over_the_same_seeds_keeps_their_common_error():
    results = pmwa_dask.exact(disordered(range(20), eta=[0.02, 0.04, 0.06, 0.08, 0.1]))
    (fit,) = [fit for fit in results.averaged().fits if (fit.limit, fit.observable) == ("eta -> 0", "energy")]
    (truth,) = pmwa_dask.exact(disordered(range(20))).averages
    assert fit.value == pytest.approx(truth.observables["energy"].mean, abs=2e-3)
    assert fit.error == pytest.approx(truth.observables["energy"].error, rel=0.1)
    assert len(results.plot("energy").axes[0].containers[0][0].get_xdata()) == 5


def test_many_samples_share_files_and_commits_and_fit_a_screen(tmp_path, monkeypatch):
    job, commits = disordered(list(range(70)), sweeps=6, thermalization=2), []
    write_header = writer.write_header
    monkeypatch.setattr(writer, "write_header", lambda *given: commits.append(1) or write_header(*given))
    run_here(job.replace({"run.sweeps": 3}), tmp_path)
    extended, last = run_here(job, tmp_path), run_here(job.points[-1]).series().isel(point=0)
    assert len(commits) < 70
    assert len(list(tmp_path.glob("energy/c.*"))) == 2
    assert_same_series(open_results(tmp_path), extended)
    assert extended.series().isel(point=-1).identical(last)
    assert len(str(extended).splitlines()) + len(extended.warnings) < 24
    (tmp_path / "energy" / "c.1.0.0").write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"energy/c\.1\.0\.0"):
        open_results(tmp_path)


def test_what_all_samples_get_wrong_alike_is_not_averaged_away(measured):
    samples = measured[1]._scan.measured
    colder = [
        replace(each, asked=(job := each.asked.replace({"run.beta": beta})), job=job)
        for beta in (5, 10, 20, 40)
        for each in samples
    ]
    assert not any(each.point.observables["entropy"].converged for each in averages_of(with_entropy(colder)))
    factors = [["b", [0], 0], ["b", [1], 0], ["b+", [2], 0.5], ["b+", [3], 0.5]]
    job = disordered(SEEDS[:10], eta=0.01, sweeps=100, measure={"correlators": {"pair": factors}})
    assert not run_here(job).averages[0].observables["pair"].converged


def test_sizes_may_differ_in_their_observables():
    averages = pmwa_dask.exact(disordered([1, 2]).replace({"lattice.size": [[3], [4], [5]]})).averages
    assert ["binder_ratio" in each.observables for each in averages] == [False, True, False]
