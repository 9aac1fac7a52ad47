"""An observable that means nothing for a job is in none of its outputs."""

import json

import pytest

import pmwa_dask
from pmwa_dask import InputError, Job
from pmwa_dask._observables import stiffness
from pmwa_dask._plot.series import binning, traces
from tests.support import DATA, invoke, make_job, run_here

RING = DATA / "cases" / "defaults" / "ring.toml"
TWO_SPECIES = {"sites": 2, "bonds": [{"from": site, "to": site, "offset": [1]} for site in (0, 1)]}


def ring(**run):
    return Job(RING).replace({f"run.{key}": value for key, value in run.items()})


def test_a_graph_has_no_stiffness_and_the_same_ring_as_a_chain_has(tmp_path):
    graph, chain = (pmwa_dask.exact(job) for job in (RING, make_job("chain", [8], V=0.0, mu=0.2, eta=0.0)))
    assert graph["energy"].mean == pytest.approx(chain["energy"].mean)
    assert (set(chain) - set(graph), round(chain["stiffness"].mean, 3)) == ({"stiffness", "correlation_length"}, 0.263)
    results = run_here(ring(sweeps=120), tmp_path)
    assert list(results) == list(graph)
    printed = [invoke("report", tmp_path, *flags).stdout for flags in ([], ["--json"], ["--csv"])]
    assert not [text for text in (*printed, *results.to_xarray(), *results.series()) if "stiffness" in text]


@pytest.mark.parametrize(
    ("job", "name", "cause"),
    [
        (ring(), "stiffness", "periodic axis"),
        (ring().replace({"lattice.boundary": "periodic"}), "stiffness", "periodic axis"),
        (make_job("square", [3, 2], "open", eta=0.0), "stiffness", "periodic axis"),
        (make_job("square", [4, 1], ["open", "periodic"], eta=0.0), "stiffness", "periodic axis"),
        (make_job("custom", [3], "open", eta=0.0, **TWO_SPECIES), "stiffness_1", "periodic axis"),
        (make_job("chain", [6], eta=0.0, particles=2), "compressibility", "without run.particles"),
    ],
    ids=["graph", "periodic graph", "open", "one periodic cell", "species", "canonical"],
)
def test_it_is_left_out_and_takes_no_target(job, name, cause):
    results = run_here(job.replace({"run.sweeps": 20}))
    assert name not in {*results, *pmwa_dask.exact(job)}
    record, found = results._records[0], results.points[0].observables
    assert [len(figure.axes) for draw in (traces, binning) for _, figure in draw(record, found, "")] == [4, 4]
    with pytest.raises(InputError, match=f"run.target_error: {name} is measured only .*{cause}"):
        run_here(job.replace({"run.target_error": {name: 0.1}}))


def test_a_store_that_holds_the_stiffness_of_a_graph_opens_whole_and_resumes(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:  # as release 0.4.0 wrote it
        patch.setattr(stiffness, "winding_axes", lambda lattice: [0])
        before = run_here(ring(sweeps=20, thermalization=50, target_error={"stiffness": 1e-3}), tmp_path).series()
    opened = pmwa_dask.open_results(tmp_path)
    assert ("stiffness" in before, "stiffness" in opened, opened.series().identical(before)) == (True, False, True)
    (point,) = json.loads(invoke("resume", tmp_path, "--sweeps", 5000, "--workers", 0, "--json").stdout)["points"]
    assert (point["finished"], 20 < point["sweeps"] < 5000, "stiffness" in point["observables"]) == (True, True, False)
    assert pmwa_dask.open_results(tmp_path).series().isel(sweep=slice(20)).identical(before)
