"""The scripts that watch the memory of the `pmwa` command. Here it starts no workers, and its plan has no trial."""

import pytest

import pmwa_dask
from benchmarks import memory, planning, record, watched
from pmwa_dask import Job
from tests.benchmarks.shrinking import TINY, TINY_POINT, assert_positive, numbers, set_constants
from tests.support import write_job

pytestmark = pytest.mark.usefixtures("compiled")


@pytest.fixture(autouse=True)
def no_workers(monkeypatch):
    set_constants(monkeypatch, watched, WORKERS=0, tried=lambda plan: plan)


def test_memory_runs_the_cases_that_are_named(monkeypatch, capsys):
    assert all(Job(case.sections()).points for case in memory.CASES.values())
    set_constants(monkeypatch, memory, CASES=memory.CASES | {"tiny": memory.Case(memory.BOSONS, [4, 4], {})})
    memory.main(["tiny"])
    assert_positive(r"tiny: # GiB in all \(plan: # of that\), # MiB .* # MiB", capsys.readouterr().out, 4)


def test_planning_sets_the_plan_beside_a_run(monkeypatch, capsys):
    assert all(TINY_POINT.replace(changes).points for changes in planning.CASES.values())
    set_constants(monkeypatch, planning, CASES={"tiny": TINY})
    planning.main()
    assert_positive("# GiB in all .* # s a sweep", capsys.readouterr().out, 2)


def test_watched_prints_the_results_of_a_job_file(capsys, tmp_path):
    job = write_job(tmp_path / "job.toml", TINY_POINT.replace({"run.sweeps": 5, "run.thermalization": 5}))
    watched.main([str(job), str(tmp_path / "out.zarr")])
    printed = capsys.readouterr().out
    assert str(pmwa_dask.open_results(tmp_path / "out.zarr")) in printed
    assert_positive("client # GiB", printed, 1)


def test_record_grows_a_lattice_twice_and_never_continues_a_store(monkeypatch, capsys, tmp_path):
    set_constants(monkeypatch, record, FIRST_SIZE=4, REPEATS=3, BETA=1)
    record.main([str(tmp_path), "--size", "24", "--sweeps", "2"])
    printed = capsys.readouterr().out
    assert numbers(r"(?m)^#x\d+x1: ", printed) == [8, 24]
    assert len(numbers("# bytes more", printed)) == 1
    with pytest.raises(SystemExit, match="holds stores"):
        record.main([str(tmp_path), "--size", "24"])
