"""Input that is too large is refused, under the right key. Stores are not held to the limits."""

import functools
import json
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError, Job
from pmwa_dask._domains import scratch
from pmwa_dask._job.limits import MOST_BONDS, MOST_JOB_BYTES
from pmwa_dask._planning.checks import check_runnable
from pmwa_dask._run import launch
from pmwa_dask._store.files import digest_of
from tests.support import CLEAN, DATA, invoke, make_job, run_here, write_job

DEEP = "[" * 10**5 + "]" * 10**5
TOO_LARGE = {
    "deep list": ("0.04", DEEP, "run.eta: nested more than 16 deep"),
    "deep table": ("1.2", "{a=" * 10**4 + "1" + "}" * 10**4, "model.mu: nested more than 16 deep"),
    "dotted key": ("mu", "a." * 50_000 + "a", "a.a.a.a"),
    "quoted dotted key": ("mu", '"a" . ' * 50_000 + "a", "more than 16 parts"),
    "dotted section": ("[run]", "[" + "a." * 50_000 + "a]", "more than 16 parts"),
    "long key": ("mu", "m" * 10**5, "unknown key"),
    "long text": ('"square"', '"' + "s" * 10**5 + '"', "lattice.kind"),
    "long number": ("100000", "9" * 10**5, "too many digits"),
    "bonds": ('"square"', '"custom"\nbonds = [' + "{offset = [1, 0]}," * (MOST_BONDS + 1) + "]", "lattice.bonds: "),
    "sites": ("[4, 4]", "[1e29, 1e29]", "lattice.size: a lattice takes at most"),
    "sweeps": ("100000", "1e18", "run.sweeps: must be at most 1e12"),
    "thermalization": ("100000", "9\nthermalization = 1e18", "run.thermalization: must be at most 1e12"),
    "replicas": ("100000", "9\n[parallel]\nreplicas = 1e9", "parallel.replicas: must be at most"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("command", ["run", "plan"])
@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_job_past_a_limit_gets_a_short_refusal(case, command):
    old, new, message = TOO_LARGE[case]
    Path("job.toml").write_text(CLEAN.replace(old, new), "utf-8")
    printed = invoke(command, "job.toml", status=2).stderr
    assert printed.startswith("error: job.toml: ")
    assert message in printed
    assert len(printed) < 400


def test_a_huge_file_is_not_parsed():
    with open("job.toml", "wb") as file:
        file.truncate(MOST_JOB_BYTES + 1)
    assert "at most 32 MiB" in invoke("plan", "job.toml", status=2).stderr


def test_comments_and_texts_do_not_count_as_nesting():
    odd = "[" * 50 + "a." * 50
    Path("job.toml").write_text(f"# it's {odd}\n{CLEAN}start_from = '{odd}'", "utf-8")
    assert Job("job.toml").run.start_from.endswith(odd)


def test_settings_and_python_have_the_same_limits():
    Path("job.toml").write_text(CLEAN, "utf-8")
    assert "run.eta: nested" in invoke("plan", "job.toml", "--set", f"run.eta={DEEP}", status=2).stderr
    deep = functools.reduce(lambda inner, _: [inner], range(10**4), 1.0)
    with pytest.raises(InputError, match=r"run\.eta: nested"):
        make_job(eta=deep)
    with pytest.raises(InputError, match=r"lattice\.bonds: a cell takes at most"):
        make_job().replace({"lattice.bonds": [{"offset": [1, 0]}] * 10**5})
    with pytest.raises(InputError, match="a scan takes at most"):
        make_job(mu=range(10**15))
    with pytest.raises(InputError, match=r"run\.sweeps"):
        run_here(make_job(sweeps=1e18))


def test_any_number_of_couplings_runs_and_too_many_tables_blame_the_bonds():
    def with_bonds(own):
        return make_job("custom", [1000], bonds=[{"offset": [n], **own(n)} for n in range(1, 301)])

    check_runnable(with_bonds(lambda n: {"V": n}))
    with pytest.raises(InputError, match=r"lattice\.bonds: .* make the tables too large"):
        check_runnable(with_bonds(lambda n: {"bond_energy": [[0, 0], [0, n]]}))


@pytest.mark.parametrize(
    ("keys", "blamed"),
    [
        ({"replicas": 500_000}, "parallel.replicas"),
        ({"size": [2000, 2000], "beta": 8}, "parallel.tiles"),
        ({"size": [300, 300], "measure": {"arrays": ["green_function"], "slices": 4096}}, "measure.slices"),
        ({"size": [2000, 2000], "tiles": "auto", "measure": {"arrays": ["green_function"]}}, "measure.arrays"),
        ({"size": [128, 128], "tiles": "auto", "beta": 5e4}, "run.beta"),
        ({"size": [10**5, 10**5], "tiles": "auto", "replicas": 2}, "lattice.size"),
    ],
)
def test_a_lack_of_memory_blames_the_key_that_causes_it(keys, blamed, monkeypatch):
    monkeypatch.setattr(launch, "machine_memory", lambda: 4 * 2**30)
    with pytest.raises(InputError, match=f"job: {blamed}: this job needs"):
        run_here(make_job(**keys, sweeps=1, thermalization=0))


def test_with_a_target_the_sweeps_are_only_a_bound():
    assert run_here(make_job(size=[4, 4], sweeps=1e18, target_error=0.5)).points[0].finished


def test_a_store_past_the_limits_opens_and_resumes():
    store = shutil.copytree(DATA / "format-1-strings.zarr", Path("old.zarr"))
    group = json.loads((store / "zarr.json").read_text())
    (point,) = points = group["attributes"]["points"]
    point["job"]["run"]["sweeps"], point["job"]["model"]["U"] = 10**18, 4.0
    group["attributes"]["digest"] = digest_of(points)
    (store / "zarr.json").write_text(json.dumps(group))
    before = pmwa_dask.open_results(store)
    assert before.warnings[0].startswith("model.U: ")
    invoke("resume", store, "--workers", 0, "--time-limit", 1, status=75)
    assert "run.sweeps: must be" in invoke("resume", store, "--sweeps", "1e18", status=2).stderr
    sweeps = pmwa_dask.open_results(store).points[0].sweeps + 2
    invoke("resume", store, "--workers", 0, "--sweeps", sweeps)
    assert pmwa_dask.open_results(store).points[0].sweeps == sweeps


def test_the_scratch_graph_never_outgrows_its_indices(monkeypatch):
    monkeypatch.setattr(scratch, "_local", threading.local())
    assert np.iinfo(scratch.graph_for(1, 0, 0.0).partner.dtype).max >= scratch.MOST_ENTRIES
    with pytest.raises(InputError, match=r"parallel\.tiles: .* vertices"):
        scratch.graph_for(100, 2**30, 2.0**30)
    monkeypatch.setattr(scratch, "MOST_ENTRIES", 2001)
    graph = scratch.graph_for(100, 800, 0.0)
    assert (len(graph.vertices), len(graph.partner)) == (900, 2000)
    with pytest.raises(InputError, match=r"parallel\.tiles"):
        run_here(make_job(beta=50))


def test_slots_must_fit_an_event():
    scratch.check_slots(2**25)
    with pytest.raises(InputError, match=r"parallel\.tiles: .* sites and bonds"):
        scratch.check_slots(2**25 + 1)


@pytest.mark.parametrize("command", ["plan", "exact"])
@pytest.mark.parametrize(
    ("model", "key"),
    [
        ({"kind": "bosons", "t": 1, "U": 1, "nmax": 3000, "density": 1.3}, "model.nmax"),
        ({"kind": "xxz", "J": 1, "spin": 4000}, "model.spin"),
    ],
)
def test_too_many_states_are_refused_before_a_mean_field_is_solved(command, model, key, monkeypatch):
    monkeypatch.delattr("pmwa_dask._mean_field.uniform._candidates")
    write_job(Path("job.toml"), make_job("chain", [4], model=model, eta=0.0, update="auto", target_error=0.01))
    assert f"job.toml: {key}: " in invoke(command, "job.toml", status=2).stderr
