"""What is not converged is marked in every output."""

import dataclasses
import math

import numpy as np
import pytest

from pmwa_dask import Job
from pmwa_dask._figures import figures
from pmwa_dask._fits.extrapolation import extrapolate
from pmwa_dask._fits.records import Sample
from pmwa_dask._plot.curves import scans
from pmwa_dask._plot.limits import limits, power_laws
from pmwa_dask._points.point import Analysed, Point
from pmwa_dask._report import tables, text
from pmwa_dask._report.dsqss import result_lines
from pmwa_dask._report.rendering import as_text
from pmwa_dask._statistics.estimate import Estimate
from pmwa_dask._store.record import Status
from tests.support import make_job, run_here


def point_with(eta=0.1, **observables):
    return Point(make_job(eta=eta).to_dict(), 100, 1.0, True, observables)


def analysed(point):
    return Analysed(job := Job(point.parameters), job, point, {}, {})


@pytest.mark.parametrize("error", [0.01, 0.0, math.nan, math.inf])
@pytest.mark.parametrize("converged", [True, False])
def test_every_table_marks_just_what_is_not_converged(error, converged):
    good = Estimate(-1.0, 0.01, 1.0, True)
    point = point_with(energy=good, energy_with_source=Estimate(0.25, error, math.nan, converged))
    sound, row = as_text(tables.point_table(analysed(point), Status())).splitlines()[-2:]
    assert (float(row.split()[1]), row.endswith("not converged"), "not" in sound) == (0.25, not converged, False)
    other = point_with(0.2, energy=good, energy_with_source=good)
    table = as_text(tables.scan_table([analysed(point), analysed(other)]))
    assert (table.count("*"), table.endswith("* not converged")) == ((0, False) if converged else (2, True))
    lines = result_lines([point]).splitlines()
    marks = [] if converged else ["# not converged: ene"]
    assert [line for line in lines if len(line.split()) != 5] == marks


def test_a_small_spread_does_not_look_like_none():
    samples = [Sample({"size": (L, L), "eta": 0.1}, {"energy": Estimate(-1, 0.01, 1, True)}) for L in (4, 8, 16)]
    (fit,) = extrapolate(make_job(), samples, None, None)
    shown = [text.shown_spread(dataclasses.replace(fit, spread=spread)) for spread in (1e-6, 0.02, math.nan)]
    assert shown == ["<0.0001", "0.0200", "unknown"]


def hollow(axes):
    return [y for line in axes.lines if line.get_markerfacecolor() == "white" for y in line.get_ydata()]


def test_a_run_that_is_too_short_is_hollow_in_every_figure(tmp_path):
    store = tmp_path / "scan.zarr"
    results = run_here(make_job(eta=[0.2, 0.3, 0.4, 0.5], sweeps=20, measure={"arrays": ["density_map"]}), store)
    drawn = dict(figures(results, store, 0))
    for name in ("scan-eta", "limit-eta-energy", "power-law", "binning-point-0", "density_map-point-0"):
        assert any(hollow(axes) for axes in drawn[name].axes), name


def test_a_figure_of_a_fit_shows_its_spread_and_what_it_left_out():
    etas = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07)
    points = [
        point_with(
            eta,
            order_parameter=Estimate(0.7 * eta**0.03, 1e-3, 1, eta != 0.02),
            energy=Estimate(-1 + eta**1.5 + (eta == 0.07), 1e-3, 1, eta != 0.02),
            compressibility=Estimate(0.1, 1e-3, 1, eta != 0.02),
        )
        for eta in etas
    ]
    samples = [Sample({"size": (8, 6), "eta": eta}, p.observables) for eta, p in zip(etas, points, strict=True)]
    fits = extrapolate(make_job(), samples, None, None)
    drawn = dict([*scans(points, ""), *limits(fits, ""), *power_laws(points, fits, "")])
    assert hollow(drawn["power-law"].axes[0]) == hollow(drawn["scan-eta"].axes[0]) == [0.7 * 0.02**0.03]
    (fit,), (axes,) = (fit for fit in fits if fit.observable == "energy"), drawn["limit-eta-energy"].axes
    assert (fit.points, hollow(axes)) == (5, [-1 + 0.02**1.5])
    (band,) = (line.get_ydata() for line in axes.lines if line.get_alpha() and len(line.get_ydata()))
    np.testing.assert_allclose(band, [fit.value - fit.spread, fit.value + fit.spread])
    assert f"spread {text.shown_spread(fit)}" in drawn["limit-eta-energy"].legends[0].get_texts()[0].get_text()
