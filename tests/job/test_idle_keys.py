"""Keys that change nothing get one warning, which says what to add."""

import json

import pytest

import pmwa_dask
from pmwa_dask import Job
from pmwa_dask._job.idle import idle_keys, idle_keys_of_store
from tests.support import DATA, invoke, make_job, run_here

CASE = DATA / "cases" / "input" / "U_without_nmax.toml"
BOSONS = make_job("chain", [4])
SPINS = make_job("chain", [4], model={"kind": "xxz", "Jxy": -1.0})
CUSTOM = BOSONS.replace({"lattice.kind": "custom", "lattice.bonds": [{"offset": [1]}]})
OWN_V = CUSTOM.replace({"lattice.bonds": [{"offset": [1], "V": 1}], "model.V": 0})

# A job, a key that does nothing in it, and what makes it act.
IDLE = [
    (BOSONS, "model.U", 4, {"model.nmax": 2}),
    (BOSONS, "model.U", [2, 4], {"model.nmax": [1, 2]}),
    (BOSONS, "model.disorder_seed", 0, {"model.disorder": 0.5}),
    (BOSONS, "model.disorder_seed", [1, 2], {"model.disorder": [0, 0.5]}),
    (BOSONS, "model.source", "staggered", {"model.t": -1}),
    (SPINS, "model.source", "staggered", {"model.Jxy": 1}),
    (OWN_V, "model.V", 2, {"lattice.bonds": [{"offset": [1], "V": 1}, {"offset": [2]}]}),
    (CUSTOM, "lattice.vectors", [[2.0]], {"model.trap": 0.1}),
    (BOSONS.replace({"run.start_from": "old.zarr"}), "run.initial", "full", {"run.start_from": None}),
    (BOSONS.replace({"run.eta": 0}), "run.target_error", {"order_parameter": 0.1}, {"run.eta": 0.1}),
    (BOSONS, "measure.slices", 4, {"measure.arrays": ["density_map"]}),
    (BOSONS, "measure.every", 2, {"measure.correlators.n": [["n", [0], 0]]}),
]


def energies(job):
    return [point.observables["energy"].mean for point in pmwa_dask.exact(job).points]


@pytest.mark.parametrize(("job", "key", "value", "cure"), IDLE, ids=[case[1] for case in IDLE])
def test_a_key_is_named_only_while_it_does_nothing(job, key, value, cure):
    assert idle_keys(job) == []
    idle = job.replace({key: value})
    (warning,) = idle_keys(idle)
    assert warning.startswith(f"{key}: ")
    assert energies(idle) == pytest.approx(energies(job) * len(idle.points), abs=1e-12)
    assert idle_keys(idle.replace(cure)) == []


def test_d_only_shifts_the_energy_of_spins_one_half():
    idle = SPINS.replace({"model.D": 2})
    assert "D/4" in idle_keys(idle)[0]
    assert energies(idle)[0] == pytest.approx(energies(SPINS)[0] + 0.5)
    assert idle_keys(idle.replace({"model.spin": 1})) == []


@pytest.mark.parametrize("command", [["plan", "--no-trial"], ["exact", "--json"], ["run", "--json", "--workers", 0]])
def test_each_command_warns_once_for_a_whole_scan(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = ["--set", "model.mu=[2, 3]", "--set", "run.sweeps=5", "--set", "run.thermalization=0"]
    done, (warning,) = invoke(*command, CASE, *scan), idle_keys(Job(CASE))
    assert "nmax = 4" in warning
    assert done.stderr.count(warning) == 1
    if "--json" in command:
        assert json.loads(done.stdout)["warnings"].count(warning) == 1
    for later in [["report"], ["resume", "--workers", 0]] if "run" in command else []:
        again = invoke(*later, "U_without_nmax.zarr", "--json")
        assert json.loads(again.stdout)["warnings"] == json.loads(done.stdout)["warnings"]
        assert again.stderr.count(warning) == 1


@pytest.mark.parametrize("call", [pmwa_dask.exact, run_here])
def test_python_warns_once(call, capsys):
    job = Job(CASE).replace({"model.mu": [2, 3]}).replace({"run.sweeps": 5, "run.thermalization": 0})
    results, (warning,) = call(job), idle_keys(job)
    assert results.warnings.count(warning) == capsys.readouterr().err.count(warning) == 1


def test_the_advice_on_nmax_gives_soft_core_bosons():
    results = pmwa_dask.exact(Job(CASE).replace({"model.nmax": 4}))
    assert results["density"].mean > 1.3
    assert results.warnings == []


def test_the_start_that_an_old_store_filled_in_is_not_the_users():
    assert idle_keys_of_store([make_job(initial="empty", start_from="old.zarr")]) == []
    assert len(idle_keys_of_store([make_job(initial="full", start_from="old.zarr")])) == 1
