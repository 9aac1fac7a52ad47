"""The README and the first tutorials, followed as a reader would: files and commands come from the pages themselves."""

import contextlib
import math
import re
import runpy
import shlex
import tomllib

import matplotlib.image
import matplotlib.pyplot as plt
import pytest

import pmwa_dask
from tests.manual.pages import PAGES, ROOT, blocks, files, read
from tests.support import invoke

FIRST_PAGES = ["README.md", "docs/tutorial.md"]
SCANS = [["run", "ising.toml"], ["run", "hubbard.toml"]]  # these take most of the time, so they get fewer sweeps
ERRORS = 4  # how far apart two values may lie

pytestmark = pytest.mark.xdist_group("tutorial")  # one process follows the pages, once


def with_error(cell):
    """The value and the error of a cell such as `-0.98667(87)`, or None for any other cell."""
    match = re.fullmatch(r"(-?\d+\.(\d+))\((\d+)\)", cell)
    return match and (float(match[1]), int(match[3]) / 10 ** len(match[2]))


def values(text):
    """The value and the error in each cell of the printed tables, by row and column."""
    found, columns = {}, []
    for line in text.splitlines():
        row, *cells = re.split(r" {2,}", line)
        if row in ("point", "observable"):
            columns = cells
            continue
        named = dict(zip(columns, cells, strict=False))
        if "exact" in named:
            found[row, "exact"] = float(named["exact"]), 0.0
        elif "tau" in named:
            found[row, "mean"] = float(named["mean"]), float(named["error"])
        else:
            found |= {(row, column): with_error(cell) for column, cell in named.items() if with_error(cell)}
    return found


def run_command(arguments, all_figures):
    if arguments[0] == "plot" and "--observable" not in arguments and not all_figures:
        return ""  # all figures of a store take longer than its run
    if arguments[0] == "run" and "--workers" not in arguments:
        arguments = [*arguments, "--workers", "0"]  # a cluster would take longer to start than the job to run
    if arguments[:2] in SCANS and "--set" not in arguments:
        arguments = [*arguments, "--set", "run.sweeps=400"]
    return invoke(*arguments).stdout


def follow(page, folder, all_figures):
    """Save a page's files and run its commands. This gives each output that it quotes, with what was really printed."""
    for name, text in files(page).items():
        (folder / name).write_text(text, encoding="utf-8")
    outputs, printed = [], ""
    with contextlib.chdir(folder):
        for language, text in blocks(page):
            if language == "sh":
                commands = [shlex.split(line, comments=True) for line in text.splitlines()]
                printed = "".join(run_command(words[1:], all_figures) for words in commands if words[0] == "pmwa")
            elif language == "text":
                outputs.append((text, printed))
    return outputs


def assert_quoted_as_printed(outputs):
    assert outputs
    for quoted, printed in outputs:
        assert values(quoted), quoted
        for cell, (mean, error) in values(quoted).items():
            found, found_error = values(printed)[cell]  # a cell with the star of an unconverged value is missing
            assert found == pytest.approx(mean, abs=ERRORS * math.hypot(error, found_error) + 1e-9), cell


def assert_drawn(folder, page, count):
    names = re.findall(r"`([\w/-]+\.png)`", read(page))
    assert len(names) == count
    for name in names:
        assert matplotlib.image.imread(folder / name).std() > 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tutorial")


@pytest.fixture(scope="module")
def followed(folder):
    return {page: follow(page, folder, all_figures=False) for page in FIRST_PAGES}


@pytest.fixture(scope="module")
def free_fermions(folder, followed):
    """The names that the tutorial's script defines, after it has drawn its figure."""
    with contextlib.chdir(folder):
        script = runpy.run_path("compare.py")
    plt.close(script["figure"])
    return script


@pytest.mark.parametrize("page", FIRST_PAGES)
def test_the_pages_quote_what_the_commands_print(followed, page):
    assert_quoted_as_printed(followed[page])


def test_the_antiferromagnet_has_the_published_energy(folder, followed):
    energy = pmwa_dask.open_results(folder / "antiferromagnet.zarr")["energy"]
    assert energy.error < 3e-4
    assert energy.mean == pytest.approx(-0.673487, abs=ERRORS * energy.error)  # Sandvik, Phys. Rev. B 56, 11678


def test_the_free_fermions_agree_with_diagonalisation(folder, free_fermions, monkeypatch):
    monkeypatch.setitem(free_fermions["energy"].__globals__, "L", 6)
    for gamma in (0.6, 1.4):
        job = pmwa_dask.Job(folder / "ising.toml").replace({"lattice.size": [6], "model.Gamma": gamma})
        exact = pmwa_dask.exact(job)
        assert exact["energy"].mean == pytest.approx(free_fermions["energy"](gamma), abs=1e-7)
        assert exact["transverse_magnetization"].mean == pytest.approx(free_fermions["sigma_x"](gamma), abs=1e-7)


@pytest.mark.parametrize(("name", "formula"), [("energy", "energy"), ("transverse_magnetization", "sigma_x")])
def test_the_ising_scan_agrees_with_the_free_fermions(free_fermions, name, formula):
    data = free_fermions["data"]
    assert data["Gamma"].size == 10
    for gamma, mean, error in zip(data["Gamma"].values, data[name].values, data[f"{name}_error"].values, strict=True):
        assert error < 0.003
        assert mean == pytest.approx(free_fermions[formula](gamma), abs=ERRORS * error), gamma


@pytest.mark.parametrize("model", ["ising", "hubbard"])
def test_the_small_runs_agree_with_diagonalisation(folder, followed, model):
    (store,) = folder.glob(f"{model}-*.zarr")
    (point,) = pmwa_dask.open_results(store).to_dict()["points"]
    (exact,) = pmwa_dask.exact(point["parameters"]).to_dict()["points"]
    assert point["observables"].keys() == exact["observables"].keys()
    for name, found in point["observables"].items():
        assert found["converged"], name
        expected = exact["observables"][name]["mean"]
        assert found["mean"] == pytest.approx(expected, abs=ERRORS * found["error"] + 1e-9), name


def test_the_hubbard_scan_has_a_mott_plateau_between_two_superfluids(folder, followed):
    data = pmwa_dask.open_results(folder / "hubbard.zarr").to_xarray().swap_dims(point="mu")
    plateau, superfluid = data.sel(mu=[7, 9, 11, 13]), data.sel(mu=[1, 19])
    assert plateau["density"].values == pytest.approx(1, abs=0.002)
    assert (plateau["stiffness"] < 0.03).all()
    assert (abs(superfluid["density"] - 1) > 0.2).all()
    assert (superfluid["stiffness"] > 0.5).all()


def test_the_figures_that_the_first_tutorial_names_are_drawn(folder, free_fermions):
    assert_drawn(folder, "docs/tutorial.md", 4)


@pytest.mark.slow
def test_the_extrapolation_is_as_its_page_says_and_agrees_with_a_run_without_the_source(tmp_path):
    outputs = follow("docs/extrapolation.md", tmp_path, all_figures=True)
    assert_quoted_as_printed(outputs)
    assert_drawn(tmp_path, "docs/extrapolation.md", 1)

    ((_, printed),) = outputs
    limit, error = values(printed)["energy", "limit"]
    job = pmwa_dask.Job(tmp_path / "source.toml").replace({"run.eta": 0.0})
    direct = pmwa_dask.run(job, workers=0, progress=False)["energy"]
    assert max(error, direct.error) < 0.003
    assert limit == pytest.approx(direct.mean, abs=ERRORS * math.hypot(error, direct.error))


def test_every_complete_job_of_the_manual_is_valid(tmp_path):
    edges, instance = (text for language, text in blocks("docs/graphs.md") if language == "text")
    (tmp_path / "edges.txt").write_text(edges, encoding="utf-8")
    (tmp_path / "instance.txt").write_text(instance, encoding="utf-8")
    jobs = [(name, text) for page in PAGES for name, text in files(page).items() if name.endswith(".toml")]
    assert len(jobs) > 15
    for name, text in jobs:
        (tmp_path / name).write_text(text, encoding="utf-8")
        assert pmwa_dask.Job(tmp_path / name).points


def test_a_job_with_the_name_of_an_example_is_that_example():
    jobs = {name: text for page in PAGES for name, text in files(page).items()}
    shared = [name for name in jobs if (ROOT / "examples" / name).exists() and name.endswith(".toml")]
    assert {"antiferromagnet.toml", "ising.toml", "hubbard.toml"} <= set(shared)
    for name in shared:
        assert tomllib.loads(jobs[name]) == tomllib.loads(read(f"examples/{name}")), name
