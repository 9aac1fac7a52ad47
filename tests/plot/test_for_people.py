"""Tables, numbers and single figures, in a terminal and in a notebook."""

import re
import xml.etree.ElementTree

import pytest

import pmwa_dask
from pmwa_dask._statistics.estimate import Estimate
from tests.job.test_shorthands_and_ranges import dimers, spins
from tests.support import invoke, make_job, run_here

NUMBER = r"-?\d+\.\d+(?:\([\d.?]+\))?"
NAME = "<b>$x$ & y"


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    sizes = {"kind": "chain", "size": [[4], [6], [8]]}
    job = spins(lattice=sizes, temperature=[0.5, 0.75], sweeps=200)
    results = run_here(
        job.replace({"measure.correlators": {NAME: [["Sz", [0], 0], ["Sz", [1], 0]]}}),
        path := tmp_path_factory.mktemp("scan"),
    )
    return path, results


@pytest.fixture
def store(scan):
    return scan[0]


@pytest.fixture
def results(scan):
    return scan[1]


@pytest.mark.parametrize("width", [50, 80, 200])
def test_tables_fit_the_terminal_and_keep_every_number_whole(width, results, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    numbers = set(re.findall(NUMBER, str(results)))
    monkeypatch.setenv("COLUMNS", str(width))
    assert max(map(len, str(results).splitlines())) <= width
    assert set(re.findall(NUMBER, str(results))) == numbers
    assert f"{results.points[5].observables['energy']:u}" in numbers


def test_tables_have_what_was_given_and_nothing_idle(results):
    text = str(results)
    assert re.search(r"^point +L +temperature +sweeps +energy", text, re.MULTILINE)
    assert ("J = 1" in text, "L -> infinity at temperature = 0.5" in text) == (True, True)
    assert not re.search("beta|Jxy|energy_with_source|order_parameter|worms", text.partition("L -> infinity")[0])
    assert "worms" in str(run_here(make_job()))
    table = results.to_xarray()
    assert (table["L"].values.tolist(), table["temperature"].values.tolist()) == ([4, 4, 6, 6, 8, 8], [0.5, 0.75] * 3)
    assert "worms" in table


def test_a_notebook_gets_a_table_in_which_text_stays_text(results):
    page = xml.etree.ElementTree.fromstring(f"<page>{results._repr_html_().replace('<br>', '<br/>')}</page>")
    heading, *rows = ([cell.text for cell in row] for row in page.find("div/table"))
    assert NAME in heading
    assert rows[2][heading.index("energy")].rstrip("*") == f"{results.points[2].observables['energy']:u}"


def test_an_estimate_serves_as_a_number():
    found = Estimate(0.32917, 0.00021, 1.0, True)
    assert (float(found), f"{found:.2f}", f"{found:u}", f"{found:>12u}") == (
        0.32917,
        "0.33",
        "0.32917(21)",
        " 0.32917(21)",
    )
    assert f"{found}" == repr(found)


def test_one_observable_is_drawn_against_one_key(store, results, tmp_path):
    (axes,) = (figure := results.plot("energy", "temperature")).axes
    assert (axes.get_xlabel(), axes.get_yscale(), figure._repr_png_()[1:4]) == ("$T$", "linear", b"PNG")
    curve = next(line for line in axes.containers if line.get_label() == "$L$ = 6").lines[0]
    assert curve.get_xydata().tolist() == [
        [p.parameters["run"]["temperature"], float(p.observables["energy"])] for p in results.points[2:4]
    ]
    assert results.plot("energy").axes[0].get_xlabel() == "$L$"
    printed = invoke("plot", store, "-o", tmp_path, "--observable", NAME, "--against", "L", "--linear").stdout
    assert [str(path) for path in tmp_path.glob("*.png")] == printed.split()
    for arguments, cause in (["--observable", "entropy?"], "these results have"), (["--log"], "observable: missing"):
        assert cause in invoke("plot", store, "-o", tmp_path, *arguments, status=2).stderr
    with pytest.raises(pmwa_dask.InputError, match="this scan is over size, temperature"):
        results.plot("energy", "mu")


def test_the_axis_is_logarithmic_where_a_value_decays():
    results = pmwa_dask.exact(spins(lattice=dimers(J=4), beta={"from": 0.5, "to": 3, "count": 6}))
    scales = [results.plot(*each).axes[0].get_yscale() for each in (["susceptibility"], ["energy"], ["binder_ratio"])]
    assert scales == ["log", "linear", "linear"]
    assert results.plot("susceptibility", log=False).axes[0].get_yscale() == "linear"
