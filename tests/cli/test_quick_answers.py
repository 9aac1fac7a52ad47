"""Help and refusals do not wait for heavy imports."""

import subprocess
import sys

import pytest

from tests.support import CLEAN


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
