"""The commands and their output, as the interface promises them."""

import csv
import io
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
import xarray

import pmwa_dask
from pmwa_dask._planning import warm_up
from pmwa_dask._worldlines.kernels import cache
from tests.support import PMWA, REFERENCE, invoke, make_job, reference_job, run_here, slow_cases, write_job

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
SHORT = ("--set", "run.sweeps=10", "--set", "run.thermalization=10")


@pytest.fixture(autouse=True)
def job_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_job(tmp_path / "job.toml", make_job(sweeps=1000, thermalization="auto", seed=None, tiles="auto"))


def test_run_and_report_print_the_same_object_with_resolved_parameters():
    ran = invoke("run", "job.toml", "--workers", 0, "--set", "run.eta=0.5", "--set", "Run.Update=scatter", "--json")
    printed = json.loads(ran.stdout)
    assert printed == json.loads(invoke("report", "job.zarr", "--json").stdout)
    (point,) = printed["points"]
    run = point["parameters"]["run"]
    assert (run["eta"], run["update"], point["sweeps"]) == (0.5, "scatter", 1000)
    assert run["thermalization"] >= 64
    assert point["seconds"] > 0
    assert point["parameters"]["parallel"] == {"domains": [1, 1, 1], "tiles": [1, 1, 1], "replicas": 1}
    assert set(point["observables"]["energy"]) == {"mean", "error", "tau", "converged"}
    assert f"seed {run['seed']}" in ran.stderr
    assert "1000 of 1000 sweeps" in ran.stderr
    assert run_here(point["parameters"])["energy"].mean == point["observables"]["energy"]["mean"]


def test_the_table_csv_and_xarray_hold_the_same_numbers():
    table = invoke("run", "job.toml", "--workers", 0, "-o", "deep/er/out.zarr").stdout
    results = pmwa_dask.open_results("deep/er/out.zarr")
    density = results["density"]
    assert table.strip() == str(results)
    _, mean, error, _ = next(line for line in table.splitlines() if line.startswith("density")).split()
    assert (float(mean), float(error)) == pytest.approx((density.mean, density.error), abs=0.06 * density.error)
    (row,) = csv.DictReader(io.StringIO(invoke("report", "deep/er/out.zarr", "--csv").stdout))
    assert (float(row["density"]), float(row["density_error"]), row["size"]) == (density.mean, density.error, "8x6")
    dataset = results.to_xarray()
    assert (dataset["density"].item(), dataset["density_error"].item(), dataset["eta"].item()) == (
        density.mean,
        density.error,
        0.3,
    )
    with xarray.open_zarr("deep/er/out.zarr", consolidated=False) as plain:
        assert plain["stage_mean"].mean().compute().item() == pytest.approx(density.mean, rel=1e-13)
        assert plain.attrs["format_version"] == 8
        assert plain.attrs["versions"][0]["pmwa-dask"] == pmwa_dask.__version__


def test_one_sweep_gives_valid_json_without_an_error_bar():
    printed = json.loads(invoke("run", "job.toml", "--workers", 0, "--set", "run.sweeps=1", "--json").stdout)
    assert printed["points"][0]["observables"]["energy"]["error"] is None
    assert printed["warnings"]


def test_exact(job_file):
    write_job(job_file, reference_job("open-chain"))
    (point,) = json.loads(invoke("exact", "job.toml", "--json").stdout)["points"]
    assert point["observables"]["energy"]["mean"] == pytest.approx(REFERENCE["open-chain"]["exact"]["energy"])
    assert "-0.6320439272" in invoke("exact", "job.toml").stdout
    assert "at most 13 sites" in invoke("exact", "job.toml", "--set", "lattice.size=[20]", status=2).stderr


def test_plan_shows_layout_memory_and_time_and_writes_nothing():
    lines = invoke("plan", "job.toml", "--set", "parallel.replicas=auto", "--workers", 3).stdout.splitlines()
    assert [line.split()[0] for line in lines[1:]] == ["waves", "layout", "tile", "memory", "series", "time"]
    assert "replicas 3" in lines[2]
    assert os.listdir() == ["job.toml"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "absent.toml: cannot read"),
        (["run", "job.toml", "-o", "job.toml/below"], "cannot write the store"),
        (["run", "job.toml", "-o", "job.toml", "--overwrite"], "not a pmwa store"),
        (["run", "job.toml", "-o", ".", "--overwrite"], "not a pmwa store"),
        (["run", "job.toml", "--set", "run.eta"], "expected section.key=value"),
        (["run", "job.toml", "--time-limit", "soon"], "--time-limit: expected a positive time"),
        (["run", "job.toml", "--checkpoint-every", "0"], "--checkpoint-every: expected a positive time"),
        (["run", "job.toml", "--interface", "lo"], "goes with --mpi"),
        (["run", "job.toml", "--scheduler-file", "absent.json"], "absent.json: no such file"),
        (["report", "absent.zarr"], "no such store"),
        (["resume", "job.toml"], "use `pmwa run`"),
        (["run", "."], "use `pmwa resume`"),
        (["resume", "."], "not a pmwa store"),
    ],
)
def test_bad_options_exit_2_and_leave_nothing(arguments, message):
    assert message in invoke(*arguments, status=2).stderr
    assert os.listdir() == ["job.toml"]


def test_a_terminal_gets_a_bar_with_the_time_left():
    ours, theirs = pty.openpty()
    command = [*PMWA, "run", "job.toml", "--workers", "0", *SHORT]
    with subprocess.Popen(
        command, stderr=theirs, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        shown = b""
        try:
            while part := os.read(ours, 4096):
                shown += part
        except OSError:  # how Linux reports the end of a terminal's output
            pass
    assert process.returncode == 0
    assert all(part in shown.decode() for part in ("━", "10/10", "left"))


def test_a_run_without_a_cache_says_that_it_compiles_and_why(monkeypatch):
    monkeypatch.setattr(warm_up, "CACHE_FOLDER", None)
    monkeypatch.setattr(cache, "_failures", [NotADirectoryError(20, "Not a directory")])
    warm_up.warm_up.cache_clear()
    said = invoke("run", "job.toml", "--workers", 0, *SHORT).stderr
    warm_up.warm_up.cache_clear()
    assert "compiling the kernels" in said
    assert "cannot keep the compiled kernels (Not a directory)" in said


def test_an_unwritable_cache_is_no_obstacle_to_compiling(job_file):
    Path("one.py").write_text(
        "from pmwa_dask._worldlines.kernels import cache, jit\n"
        "double = jit.kernel(lambda x: 2 * x)\n"
        "print(double(21), len(double.signatures), cache.CACHE_FOLDER, cache.why_not_kept())"
    )
    environment = os.environ | {"PMWA_CACHE_DIR": str(job_file / "cache")}
    done = subprocess.run([sys.executable, "one.py"], env=environment, capture_output=True, text=True)
    assert done.stdout.startswith(f"42 1 None {job_file / 'cache'}: cannot keep"), done.stderr


@slow_cases(
    "rydberg.toml",
    "disordered_gas.toml",
    "ferrimagnet.toml",
    "diluted.toml",
    "direct_superfluid.toml",
    "paper_superfluid.toml",
    "cloud.toml",
    "bulk.toml",
    "dimers.toml",
    "kosterlitz_thouless.toml",
    "entropy.toml",
    "windings.toml",
    "mott_tip.toml",
    "ising_critical.toml",
    "long_range_ising.toml",
    "million_spins.toml",
    "sublattice_magnetization.toml",
    "paper_order_parameter.toml",
    "paper_solid.toml",
    "direct_solid.toml",
)
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_run(example):
    shortened = ["--set", "run.sweeps=3", "--set", "run.thermalization=2"]
    if "disorder_seed" in example.read_text():
        shortened += ["--set", "model.disorder_seed=[1, 2]"]
    assert "energy" in invoke("run", example, "--workers", 0, *shortened).stdout
