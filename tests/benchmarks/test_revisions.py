"""The comparison of two clones."""

import re

import pytest

from benchmarks import revisions

FIXED_SWEEPER = '''
SWEEPER = """
import sys
for order in sys.stdin:
    print(1000.0, flush=True)
"""
'''


def test_each_clone_runs_its_own_sweeper(tmp_path, capsys):
    """The other clone has no package at all, and says that every sweep takes 1,000 seconds."""
    (tmp_path / "benchmarks").mkdir()
    (tmp_path / "benchmarks" / "__init__.py").touch()
    (tmp_path / "benchmarks" / "revisions.py").write_text(FIXED_SWEEPER)
    revisions.main([str(tmp_path), "--jobs", "source, 4x4", "--turns", "2"])
    assert re.fullmatch(r"source, 4x4 +0\.00 \(quartiles 0\.00 to 0\.00\)\n", capsys.readouterr().out)


def test_a_folder_that_is_no_clone_is_refused(tmp_path):
    with pytest.raises(SystemExit, match="is not a clone"):
        revisions.main([str(tmp_path)])
