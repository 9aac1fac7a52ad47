"""A refusal shows what to write, and `--set` reaches into tables."""

import json
from pathlib import Path

import pytest

from pmwa_dask import InputError, Job
from tests.support import CLEAN, invoke


@pytest.fixture(autouse=True)
def job_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job.toml").write_text(CLEAN, "utf-8")


@pytest.mark.parametrize(
    ("line", "written", "shown"),
    [
        ("size = [4, 4]", "size = 16", "size = [16, 16]"),
        ("size = [4, 4]", "size = [16]", "size = [16, 16]"),
        ("size = [4, 4]", 'size = "16x8"', "size = [16, 8]"),
        ("size = [4, 4]", "size = 16x8", "size = [16, 8]"),
        ("size = [4, 4]", "size = (16, 8)", "size = [16, 8]"),
        ("size = [4, 4]", "size = [4, 6, 8]", "size = [[4, 4], [6, 6], [8, 8]]"),
        ("size = [4, 4]", "L = 12", "size = [12, 12]"),
        ("size = [4, 4]", "", "size = [16, 16]"),
        ("eta = 0.04", "", "eta = 0"),
        ("t = 1.0", "", "t = 1.0"),
        ("beta = 16.0", 'beta = "inf"', "beta = [16, 32, 64]"),
        ("beta = 16.0", "beta = inf", "beta = [16, 32, 64]"),
        ("beta = 16.0", "temp = 0.25", "temperature = 0.25"),
        ("beta = 16.0", "beta: 16.", "beta = 16.0"),
        ("beta = 16.0", "beta = 1/4", "beta = 0.25"),
        ('kind = "square"', "kind = \u201csquare\u201d", 'kind = "square"'),
        ('kind = "square"', "kind = \u2018square\u2019  # note", 'kind = "square"'),
        ('kind = "square"', "kind = square", 'kind = "square"'),
        ("mu = 1.2", "mu = 1,2", "mu = 1.2"),
        ("mu = 1.2", "mu = \u22121.2", "mu = -1.2"),
        ("eta = 0.04", "eta = .04", "eta = 0.04"),
        ("eta = 0.04", "eta = 4d-2", "eta = 4e-2"),
        ("eta = 0.04", "eta = [0,04, 0,08]", "eta = [0.04, 0.08]"),
        ("eta = 0.04", "eta = [0,1; 0,2]", "eta = [0.1, 0.2]"),
        ("sweeps = 100000", "sweeps = 10,000", "sweeps = 10000"),
        ("sweeps = 100000", "sweeps = 1.000.000", "sweeps = 1000000"),
        ("sweeps = 100000", "sweeps = 10^5", "sweeps = 1e5"),
    ],
)
def test_the_line_that_a_message_shows_makes_a_valid_job(line, written, shown):
    Path("job.toml").write_text(CLEAN.replace(line, written), "utf-8")
    assert shown in invoke("plan", "job.toml", status=2).stderr
    Path("job.toml").write_text(CLEAN.replace(line, shown), "utf-8")
    assert Job("job.toml").model.V == 3


@pytest.mark.parametrize(
    ("setting", "shown"),
    [
        ("run.sweeps=10.000", "run.sweeps: 10.000 could mean 10000 or 10"),
        ("run.thermalization=2.500", "write 2500"),
        ("run.eta=0,02", "write 0.02"),
        ("run.eta=0.1,0.2", "write [0.1, 0.2]"),
        ("lattice.size=8", "size = [8, 8]"),
        ("lattice.L=8", "size = [8, 8]"),
        ("beta=2", "such as run.beta"),
        ("run.eta.x=2", "set it as a whole"),
        ("measure.correlators.g=[[n,[0,0],0]]", "single quotes"),
    ],
)
def test_a_bad_setting_shows_what_to_write(setting, shown):
    assert shown in invoke("plan", "job.toml", "--set", setting, status=2).stderr


def test_a_point_that_may_group_thousands_is_refused_only_in_sweeps():
    Path("job.toml").write_text(CLEAN.replace("100000", "10.000"), "utf-8")
    with pytest.raises(InputError, match="could mean 10000 or 10"):
        Job("job.toml")
    Path("job.toml").write_text(CLEAN.replace("100000", "1000.000").replace("16.0", "16.000"), "utf-8")
    run = Job("job.toml").run
    assert (run.sweeps, run.beta, type(run.beta)) == (1000, 16, float)


def test_decimal_commas_that_make_a_valid_list_get_a_warning():
    Path("job.toml").write_text(CLEAN.replace("1.2", "[1,2, 3,4]"), "utf-8")
    assert invoke("plan", "job.toml", "--no-trial").stderr.count("for decimals, write [1.2, 3.4]") == 1


def test_set_adds_a_correlator_and_keeps_the_others():
    Path("job.toml").write_text(CLEAN + '[measure.correlators]\nown = [["n", [0, 0], 0]]', "utf-8")
    settings = ["--set", "lattice.size=[2, 2]", "--set", 'Measure.Correlators.Nn=[["n", [0, 0], 0], ["n", [0, 0], 0]]']
    found = json.loads(invoke("exact", "job.toml", *settings, "--json").stdout)["points"][0]["observables"]
    assert (found["own"]["mean"], found["Nn"]["mean"]) == pytest.approx((found["density"]["mean"],) * 2)


def test_a_target_can_be_added_and_changed_by_name():
    job = Job("job.toml").replace({"run.target_error": 0.1, "run.target_error.Density": 0.2})
    assert job.replace({"run.target_error.DENSITY": 0.3}).run.target_error == (("density", 0.3), ("energy", 0.1))
