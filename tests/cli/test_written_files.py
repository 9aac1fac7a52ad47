"""What the commands write replaces nothing of the user's, and stays text in a spreadsheet."""

import csv
import errno
import io
import os
from pathlib import Path

import pytest

from pmwa_dask import Job
from pmwa_dask._host import outputs
from pmwa_dask._job.checks.columns import is_column
from pmwa_dask._report.csv_text import as_csv
from tests.support import DATA, invoke, run_here

CASES = DATA / "cases" / "stores"
MEANS = "dynamic_structure_factor-k0.dat"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    job = Job(CASES / "export.toml").replace({"run.sweeps": 20, "run.thermalization": 5})
    run_here(job, path := tmp_path_factory.mktemp("export") / "export.zarr")
    return path


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exported(store, point):
    return {Path(name): Path(name).read_text() for name in invoke("export", store, "--point", point).stdout.split()}


def test_the_exports_of_two_points_both_stay(store):
    first, second = exported(store, 0), exported(store, 1)
    assert {path: path.read_text() for path in first} == first
    assert first[Path("export-tau/point-0", MEANS)] != second[Path("export-tau/point-1", MEANS)]


def test_an_export_keeps_a_file_that_the_user_has_edited(store):
    first = exported(store, 0)
    Path("export-tau/point-0", MEANS).write_text("without the last row")
    done = invoke("export", store, "--point", 0)
    (kept,) = Path("export-tau").rglob("*kept*")
    assert (kept.read_text(), kept.name in done.stderr) == ("without the last row", True)
    assert {path: path.read_text() for path in first} == first


def test_only_a_file_that_is_as_it_was_written_is_replaced():
    def write(data):
        folder = outputs.OutputFolder(Path())
        folder.write("a.png", data)
        folder.close()

    Path("a.png").write_bytes(b"mine")
    write(b"first")
    write(b"second")
    Path("a.png").write_bytes(b"annotated")
    write(b"third")
    found = {path.name: path.read_bytes() for path in Path().glob("*.png")}
    assert found == {"a.png": b"third", "a-kept-1.png": b"mine", "a-kept-2.png": b"annotated"}


class FullFile(io.FileIO):
    def write(self, data):
        super().write(data[:3])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


PLAN = ("plan", CASES / "export.toml", "--no-trial", "--slurm")
CONVERT = ("convert", DATA / "cases" / "input" / "spin_one.std.in", "-o")


def test_a_full_disk_is_no_bad_input_and_costs_no_file(store, monkeypatch):
    Path("old").write_text("as it was")
    monkeypatch.setattr(outputs, "open", FullFile, raising=False)
    commands = [(*command, *target) for command in (PLAN, CONVERT) for target in (["new"], ["old", "--overwrite"])]
    for command in *commands, ("export", store, "--point", 0):
        assert "the disk is full" in invoke(*command, status=1).stderr
    assert {path.name: path.read_text() for path in Path().rglob("*") if path.is_file()} == {"old": "as it was"}


def test_a_script_is_replaced_only_on_request_and_keeps_its_mode_and_links():
    Path("real").write_text("mine")
    Path("real").chmod(0o750)
    Path("link").symlink_to("real")
    assert "--overwrite" in invoke(*PLAN, "link", status=2).stderr
    assert "cannot be written" in invoke(*PLAN, "nowhere/script", status=2).stderr
    assert Path("real").read_text() == "mine"
    invoke(*PLAN, "link", "--overwrite")
    assert (Path("real").read_text()[:2], Path("real").stat().st_mode & 0o777) == ("#!", 0o750)


def cells(text, separator):
    return [cell for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator) for cell in row]


@pytest.mark.parametrize("name", ["x;=2+2", 'x;"=2+2', "x\t@A1", "x\n+1", "x; -1", "x,=2+2", "=2+2", 'a"b;c'])
def test_a_name_stays_text_under_every_separator(name):
    text = as_csv({"energy": [-1.5], name: [name]})
    assert [cell.replace("'", "") for cell in cells(text, ",")] == ["energy", name, "-1.5", name]
    for separator in ",;\t":
        formulas = [cell for cell in cells(text, separator) if cell.lstrip(" ").startswith(tuple("=+-@"))]
        assert all(cell.startswith("-1.5") for cell in formulas)


def test_every_column_has_a_name_that_no_correlator_can_take():
    text = (CASES / "names.toml").read_text().replace('L = [["n", [0], 0]]\n', "")
    Path("job.toml").write_text(text)
    invoke("run", "job.toml", "--workers", 0, "--set", "run.sweeps=5", "--set", "run.thermalization=1")
    table = invoke("report", "job.zarr", "--csv").stdout
    rows = list(csv.DictReader(io.StringIO(table)))
    assert [row["L"] for row in rows] == ["4", "6"]
    assert [name for name in rows[0] if not is_column(name)] == ["x;'=2+2"]
    assert ',"x;\'=2+2",' in table
