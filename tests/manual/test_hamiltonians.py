"""The page on writing a Hamiltonian prints what it quotes."""

import contextlib
import runpy

import pytest

from tests.manual.test_tutorial import ERRORS, assert_quoted_as_printed, follow


def test_its_jobs_and_its_script_give_what_it_says(tmp_path, capsys):
    assert_quoted_as_printed(follow("docs/hamiltonians.md", tmp_path, all_figures=False))
    with contextlib.chdir(tmp_path):
        runpy.run_path("biquadratic.py")
    exact, mean, error = map(float, capsys.readouterr().out.split()[-3:])
    assert exact == pytest.approx(-2.68848725, abs=1e-8)
    assert error < 0.01
    assert mean == pytest.approx(exact, abs=ERRORS * error)
