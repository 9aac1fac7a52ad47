"""Job files as people write them, and as they get them wrong."""

import codecs
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from pmwa_dask import InputError, Job
from pmwa_dask._cli.main import main

CLEAN = """\
[model]
kind = "bosons"  # β and µ in a comment
t = 1.0
V = 3.0
mu = 1.2

[lattice]
kind = "square"
size = [4, 4]

[run]
beta = 16.0
eta = 0.04
sweeps = 100000
"""

VARIANTS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1253"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "whole for real": CLEAN.replace("16.0", "16").encode(),
    "real for whole": CLEAN.replace("100000", "1e5").replace("[4, 4]", "[4.0, 4]").encode(),
    "upper case": CLEAN.upper().replace("\nT =", "\nt =").encode(),
    "lower case": CLEAN.lower().encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_reads_like_the_clean_one(variant, tmp_path):
    (tmp_path / "clean.toml").write_bytes(CLEAN.encode())
    (tmp_path / "other.toml").write_bytes(VARIANTS[variant])
    job = Job(tmp_path / "other.toml")
    assert job == Job(tmp_path / "clean.toml")
    assert (job.model.V, job.run.beta, job.run.sweeps, job.lattice.size) == (3.0, 16.0, 100_000, (4, 4))


BAD = [
    ("beta = 16.0", "betta = 16.0", "run.betta", "did you mean `beta`"),
    ("mu = 1.2", "eta = 1.2", "model.eta", "belongs in [run]"),
    ("[lattice]", "[latice]", "latice", "did you mean `lattice`"),
    ("t = 1.0", "T = 1.0", "model.T", "hopping or temperature"),
    ("beta = 16.0", "T = 0.5", "run.T", "hopping or temperature"),
    ("V = 3.0", "V = 3.0\nv = 2.0", "model.V", "given twice"),
    ("beta = 16.0", "", "run.beta", "missing"),
    ("sweeps = 100000", "", "run.sweeps", "missing"),
    ("16.0", '"hot"', "run.beta", "expected a number"),
    ("16.0", "true", "run.beta", "expected a number"),
    ("16.0", "-1", "run.beta", "must be positive"),
    ("16.0", "1e9", "run.beta", "too large"),
    ("1.2", "1e7", "model.mu", "too large"),
    ("1.2", "nan", "model.mu", "finite"),
    ("1.2", "inf", "model.mu", "finite"),
    ("1.2", "1,2", "line 5", "not valid TOML"),
    ("0.04", "0", "run.eta", "must be positive"),
    ("0.04", "-0.1", "run.eta", "must not be negative"),
    ("100000", "10.5", "run.sweeps", "whole number"),
    ("100000", "0", "run.sweeps", "at least 1"),
    ('"square"', '"sqare"', "lattice.kind", '"square"'),
    ("[4, 4]", "4", "lattice.size", "expected a list"),
    ("[4, 4]", "[4]", "lattice.size", "list of 2"),
    ("[4, 4]", "[4, 1]", "lattice.size", "at least 2"),
    ("[4, 4]", "[1000000, 1000000]", "lattice.size", "GiB of memory"),
    ("t = 1.0", "t = -1.0", "model.t", "sign problem"),
    ("100000", "9\n[parallel]\ndomains = [5, 1, 1]", "parallel.domains", "cannot split the 4 cells"),
    ("100000", "9\n[parallel]\ndomains = [4, 1, 1]", "parallel.domains", "one cell thin"),
    ("100000", "9\n[parallel]\ndomains = [2, 1]", "parallel.domains", "list of 3"),
    ("100000", "9\n[parallel]\ndomains = [2, 1, 1]\ntiles = [3, 1, 1]", "parallel.tiles", "cannot split"),
    ("100000", '9\n[parallel]\nreplicas = "many"', "parallel.replicas", '"auto"'),
]


@pytest.mark.parametrize("command", ["run", "plan"])
@pytest.mark.parametrize(("old", "new", "key", "cause"), BAD)
def test_bad_input_names_file_key_and_cause(command, old, new, key, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my [job].toml").write_text(CLEAN.replace(old, new))
    result = CliRunner().invoke(main, [command, "my [job].toml"])
    assert (result.exit_code, result.stdout) == (2, "")
    assert all(part in result.stderr for part in ("my [job].toml", key, cause)), result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["my [job].toml"]


@pytest.mark.parametrize(
    ("arguments", "slow"),
    [(["--help"], {"numpy", "pydantic", "zarr"}), (["run", "huge.toml"], {"numba", "distributed", "xarray", "scipy"})],
)
def test_quick_answers_import_nothing_slow(arguments, slow, tmp_path):
    (tmp_path / "huge.toml").write_text(CLEAN.replace("[4, 4]", "[1000000, 1000000]"))
    command = [sys.executable, "-X", "importtime", "-m", "pmwa_dask", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "click" in imported
    assert not imported & slow


def test_a_job_from_python_takes_numpy_values_and_can_be_varied():
    sections = {
        "model": {"kind": "bosons", "t": np.float32(1)},
        "lattice": {"kind": "chain", "size": np.array([8])},
        "run": {"beta": np.int64(2), "eta": 0.1, "seed": 2**127 + 1},
    }
    job = Job(sections)
    assert Job(job.to_dict()) == job
    assert job.run.seed == 2**127 + 1
    assert (job.replace({"RUN.Eta": 0.2}).run.eta, job.run.eta) == (0.2, 0.1)
    with pytest.raises(InputError, match="with its section"):
        job.replace({"eta": 0.2})
