"""Figures hold the numbers of the results, and tables of arrays do too."""

import csv
import io

import numpy as np
import pytest
from click.testing import CliRunner

import pmwa_dask
from pmwa_dask._checkpoints import restored_domain
from pmwa_dask._cli.main import main
from pmwa_dask._figures import figures
from pmwa_dask._plot.worldlines import Row
from pmwa_dask._store.checkpoint import Checkpoint
from tests.support import PROBED_ARRAYS, UPDATES, make_job, run_here, slow_cases, stored_point
from tests.worldlines import Worldlines

pytestmark = pytest.mark.xdist_group("figures")  # one process runs the scan, once

NAME = "=cost/$x^$"


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    store = tmp_path_factory.mktemp("scan") / "scan.zarr"
    correlators = {NAME: [["n", [0, 0], 0], ["n", [1, 0], 0]]}
    measure = {"arrays": PROBED_ARRAYS, "slices": 2, "every": 20, "correlators": correlators}
    job = make_job(size=[[2, 2], [4, 4], [6, 6]], eta=[0.2, 0.3, 0.45], sweeps=800, thermalization=50, measure=measure)
    return store, run_here(job, store)


def test_figures_are_labelled_and_show_the_results(scan):
    store, results = scan[0], scan[1].refit(eta_form="eta")  # these eta are too strong for any form to be chosen
    drawn = dict(figures(results, store, None))
    of_point = {f"{name}-point-6" for name in ("traces", "binning", "worldlines", *PROBED_ARRAYS)}
    assert of_point | {"scan-eta", "scan-size", "limit-eta-energy", "limit-size-energy", "power-law"} <= set(drawn)
    assert all(axes.get_ylabel() for figure in drawn.values() for axes in figure.axes)
    fits = [fit for fit in results.fits if (fit.limit, fit.observable) == ("eta -> 0", "energy")]
    (axes,) = drawn["limit-eta-energy"].axes
    assert axes.containers[0].lines[0].get_ydata().tolist() == fits[0].data["y"]
    curve = next(line for line in axes.lines if line.get_linestyle() == "--")
    assert curve.get_ydata()[0] == pytest.approx(next(fit.value for fit in fits if fit.form), abs=1e-4)
    image = drawn["density_map-point-6"].axes[0].collections[0].get_array()
    np.testing.assert_array_equal(image, results.arrays(6)["density_map"].T)
    # The user's name is no path and no formula.
    (named,) = (name for name in drawn if name.startswith("limit-size-correlator"))
    text = io.StringIO()
    drawn[named].savefig(text, format="svg")
    assert NAME in text.getvalue().replace("\\", "")


def test_tables_hold_the_arrays_and_keep_names_as_text(scan):
    store, results = scan
    rows = list(csv.DictReader(io.StringIO(invoke("report", store, "--table", "green_function").stdout)))
    assert len(rows) == 3 * 2 * (4 + 16 + 36)
    last = results.arrays(8).sel(tau=1.0, rx=5, ry=5)
    assert (rows[-1]["size"], float(rows[-1]["green_function"])) == ("6x6", last["green_function"].item())
    assert f",'{NAME}," in invoke("report", store, "--csv").stdout
    assert f",'{NAME}," in invoke("report", store, "--table", "fits").stdout


@slow_cases("keys0-pdf")
@pytest.mark.parametrize(
    ("keys", "suffix"),
    [
        ({"kind": "chain", "size": [5], "eta": 0, "boundary": "open"}, "pdf"),
        ({"kind": "cubic", "size": [2, 3, 2]}, "png"),
    ],
)
def test_the_command_writes_every_figure_of_a_short_run(keys, suffix, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_here(make_job(**keys, sweeps=2, measure={"arrays": ["structure_factor", "green_function"]}), "my run.zarr")
    printed = invoke("plot", "my run.zarr", "--format", suffix).stdout.splitlines()
    names = ("worldlines", "traces", "structure_factor", "green_function")
    assert printed == [f"my run-figures/{name}.{suffix}" for name in names]
    assert all(suffix.upper().encode() in (tmp_path / path).read_bytes()[:8] for path in printed)


def test_bad_options_are_refused(tmp_path_factory, tmp_path):
    run_here(make_job("chain", [4], eta=[0.2, 0.3], sweeps=2), store := tmp_path_factory.mktemp("store"))
    (tmp_path / "file").write_text("kept")
    for flags, message in (
        (["--point", 2, "-o", tmp_path / "new"], "from 0 to 1"),
        (["-o", tmp_path / "file"], "cannot be written"),
        (["-o", store / "energy"], "lies in the store"),
    ):
        done = invoke("plot", store, *flags)
        assert (done.exit_code, message in done.stderr) == (2, True)
    with pytest.raises(pmwa_dask.InputError, match="png"):
        pmwa_dask.plot(store, tmp_path / "new", format="bmp")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


@pytest.mark.parametrize("update", UPDATES)
def test_the_picture_has_the_worldlines_of_the_checkpoint(update, tmp_path):
    job = make_job(size=[9, 6], eta=1.0, update=update, domains=[2, 1, 2], tiles=[1, 2, 1])
    run_here(job, tmp_path)
    checkpoint = Checkpoint.of(tmp_path, stored_point(tmp_path).checkpoints[0])
    row, lines = Row(job, checkpoint), Worldlines({n: restored_domain(job, checkpoint, 0, (0, n)) for n in range(4)})
    for part in np.linspace(0.01, 0.99, 20):
        drawn = sorted(x for (x, low), (_, high) in row.lines[1] if low < 2 * part < high)
        assert drawn == np.flatnonzero(lines.state_at(int(part * lines.period))[::6]).tolist()
    worms = sum(other is None for site in range(0, 54, 6) for _, other in lines.changes[site].values())
    assert sum(0 <= time < 2 for _, time in row.marks["raises"] + row.marks["lowers"]) == worms > 0
