"""The race against JQvbs. A mock takes its place, which keeps its input and prints made-up values."""

import pytest

from benchmarks import jqvbs, race, side_by_side
from tests.benchmarks.shrinking import assert_positive, set_constants
from tests.support import mock_commands


@pytest.fixture
def program(monkeypatch, tmp_path):
    bins = "printf '%s\\n' '-0.8 0.05 1' '-1.0 0.07 1' >> 0.data"
    mock_commands(tmp_path, monkeypatch, jqvbs=f"cp param.dat {tmp_path}; {bins}; echo clock 0.5")
    set_constants(monkeypatch, jqvbs, BINS=2)
    return tmp_path / "bin" / "jqvbs"


def test_it_measures_from_a_thermalised_state_and_its_order_is_per_site(program, tmp_path):
    measured = jqvbs.run_jqvbs(program, race.job_of(race.RACES["jq"], 4), seconds=1)
    keys = [float(word) for word in (tmp_path / "param.dat").read_text().split()]
    assert keys[:12] == [4, 4, 0.045, 1, 0, 0, 1, 16, 2, 0, 50, 2]
    assert measured.values["energy_with_source"] == pytest.approx([-0.9, 0.1])
    assert measured.values["staggered_structure_factor"] == pytest.approx([0.96, 0.16])


def test_the_race_has_its_rows_only_with_that_program(program, monkeypatch, capsys, tmp_path):
    set_constants(monkeypatch, side_by_side, FEWEST_SWEEPS=100, THERMALIZATION=20)
    arguments = [str(tmp_path), "--jobs", "jq", "--size", "4"]
    race.main(arguments)
    assert "needs --jqvbs" in capsys.readouterr().out
    race.main([*arguments, "--jqvbs", str(program)])
    assert_positive("JQvbs +# +#", capsys.readouterr().out, 4)
