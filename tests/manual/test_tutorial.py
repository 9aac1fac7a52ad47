"""The tutorial, followed as a reader would: its job files and commands are taken from the page itself."""

import math
import re
import shlex
from pathlib import Path

import matplotlib.image
import pytest

import pmwa_dask
from tests.support import pmwa

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
ERRORS = 4  # how far apart two values may lie

pytestmark = pytest.mark.xdist_group("tutorial")  # one process follows the page, once


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)


def table(text):
    """The numbers in each row of a printed table, by the row's name."""
    rows = re.findall(r"^(\w+)((?: +-?\d[\d.e+-]*)+)$", text, re.MULTILINE)
    return {name: [float(number) for number in numbers.split()] for name, numbers in rows}


def energy_limit(text):
    """The value and the error of a row such as `energy  -0.98667(87)`."""
    value, decimals, error = re.search(r"^energy +(-?\d+\.(\d+))\((\d+)\)", text, re.MULTILINE).groups()
    return float(value), int(error) / 10 ** len(decimals)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the page's job files. The first line of each is a comment with its name."""
    folder = tmp_path_factory.mktemp("tutorial")
    for job in blocks("toml"):
        (folder / job.splitlines()[0].removeprefix("# ")).write_text(job, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    """What each command printed, by its first two arguments. All must succeed."""
    outputs = {}
    for line in "".join(blocks("sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True)
        assert program == "pmwa"
        done = pmwa(*arguments, cwd=folder)
        assert done.returncode == 0, f"{line}\n{done.stderr}"
        outputs[" ".join(arguments[:2])] = done.stdout
    return outputs


def test_the_ring_agrees_with_exact_diagonalisation(printed):
    sampled, exact = table(printed["run ring.toml"]), table(printed["exact ring.toml"])
    bounds = dict(re.findall(r"^(\w+) +<([\d.]+) +[\d.]+$", printed["run ring.toml"], re.MULTILINE))
    assert sampled.keys() | bounds.keys() == exact.keys()  # a row that is marked as not converged would be missing
    assert bounds.keys() <= {"specific_heat"}
    assert all(exact[name][0] < float(bound) for name, bound in bounds.items())
    assert 0 < sampled["energy"][1] < 0.003
    for name, (mean, error, _) in sampled.items():
        assert mean == pytest.approx(exact[name][0], abs=ERRORS * error), name


def test_the_page_quotes_what_the_commands_print(printed):
    sampled, exact, limits = blocks("text")
    assert table(sampled).keys() == table(exact).keys() >= {"energy"}
    for name, (mean, error, _) in table(sampled).items():
        assert table(printed["run ring.toml"])[name][0] == pytest.approx(mean, abs=ERRORS * math.sqrt(2) * error)
        assert table(printed["exact ring.toml"])[name] == pytest.approx(table(exact)[name])
    (quoted, error), (found, _) = energy_limit(limits), energy_limit(printed["run superfluid.toml"])
    assert found == pytest.approx(quoted, abs=ERRORS * math.sqrt(2) * error)


def test_the_limit_agrees_with_a_run_without_the_source(folder, printed):
    limit, error = energy_limit(printed["run superfluid.toml"])
    job = pmwa_dask.Job(folder / "superfluid.toml").replace({"run.eta": 0.0})
    direct = pmwa_dask.run(job, workers=0, progress=False)["energy"]
    assert max(error, direct.error) < 0.003
    assert limit == pytest.approx(direct.mean, abs=ERRORS * math.hypot(error, direct.error))


def test_the_figure_that_the_page_names_is_drawn(folder, printed):
    (name,) = re.findall(r"`([\w/-]+\.png)`", PAGE)
    assert name in printed["plot superfluid.zarr"].splitlines()
    assert matplotlib.image.imread(folder / name).std() > 0
