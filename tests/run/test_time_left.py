"""The time left counts sweeps alone, and is shown only once their speed is known."""

import re
import types

import pytest

import pmwa_dask
from pmwa_dask._run import progress
from pmwa_dask._run.chain import Chain
from pmwa_dask._run.pace import Forecast
from tests.support import make_job

SWEEP = 0.25  # seconds


@pytest.mark.parametrize(
    "stalls", [{0: 60}, {0: 3, 1: 1.5}, {1: 40, 3: 5}, {0: 3, 1: 3}, dict.fromkeys(range(3), 0.5)], ids=str
)
def test_a_block_that_compiles_or_starts_workers_never_counts(stalls):
    forecast, shown = Forecast(), []
    for block, sweeps in enumerate([1, 1, 1, 4, 4, 4, 4, 4]):
        forecast.add(sweeps, SWEEP * sweeps + stalls.get(block, 0))
        shown.append(forecast.per_sweep)
    assert (shown[2], set(shown) - {None}) == (None, {SWEEP})


def test_a_later_stall_keeps_the_forecast_and_a_lasting_change_moves_it():
    forecast, shown = Forecast(), []
    for seconds in 1, 1, 1, 30, 1, 5, 5, 5:
        forecast.add(1, seconds)
        shown.append(forecast.per_sweep)
    assert shown == [None, None, 1, 1, 1, 1, 1, 5]


def test_every_estimate_of_a_run_is_the_time_of_its_remaining_sweeps(capsys, monkeypatch):
    advance = Chain.advance

    def timed(self, sweeps, *arguments):
        is_starting = self.record.status.total < 2
        advance(self, sweeps, *arguments)
        return SWEEP * sweeps + (10 if is_starting else 0)

    monkeypatch.setattr(Chain, "advance", timed)
    pmwa_dask.run(make_job(sweeps=60, thermalization=0), workers=0)
    estimates = re.findall(r"(\d+) of 60 sweeps, 0:(\d\d):(\d\d) left", capsys.readouterr().err)
    assert len(estimates) > 1
    for done, minutes, seconds in estimates:
        assert 60 * int(minutes) + int(seconds) == round(SWEEP * (60 - int(done)))


def test_the_time_left_of_a_long_scan_does_not_count_its_start(monkeypatch):
    clock, notes = types.SimpleNamespace(now=0.0), []
    monkeypatch.setattr(progress, "time", types.SimpleNamespace(monotonic=lambda: clock.now))
    tally = progress.Tally(types.SimpleNamespace(note=notes.append), 100)
    for point in range(100):
        clock.now = 120 + 3.0 * point
        tally.update(str(point), types.SimpleNamespace(finished=True), None)
    estimates = re.findall(r"(\d+) of 100 points are finished, about (\S+) left", "\n".join(notes))
    assert len(estimates) > 1
    assert [left for _, left in estimates] == [progress.clock(3 * (100 - int(done))) for done, _ in estimates]
