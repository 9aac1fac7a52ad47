"""Critical points from the slopes of ln Q against ln eta. benchmarks/coverage.py has the synthetic data."""

import csv
import dataclasses
import functools
import io
import math
import re

import numpy as np
import pytest

from benchmarks.coverage import SOURCES, TIP, XY_EXPONENT, near_the_tip, source_scan, synthetic_tip
from pmwa_dask._fits.axes import planes
from pmwa_dask._fits.crossings import crossings
from pmwa_dask._fits.extrapolation import extrapolate
from pmwa_dask._fits.records import Sample
from pmwa_dask._fits.source_crossings import feels_a_transition, source_crossings
from pmwa_dask._plot import critical
from pmwa_dask._report.fit_tables import fit_tables
from pmwa_dask._statistics.estimate import Estimate
from tests.support import invoke, make_job, run_here

Q = "order_parameter"
VALUES = (16.2, 16.45, 16.7, 16.95, 17.2)
XY = {"kind": "bosons", "t": 1.0}


def scan(order=near_the_tip, values=VALUES, etas=SOURCES, error=1e-3):
    return source_scan(order, values, etas, error, seed=0)


def lattice(size=(64, 64), beta=50.0, **keys):
    return make_job(("chain", "square", "cubic")[len(size) - 1], size, **{"model": XY, "beta": beta} | keys)


def fits_of(samples, size=(64, 64), **keys):
    placed = [sample._replace(place=sample.place | {"size": size}) for sample in samples]
    return list(source_crossings(lattice(size, **keys), placed))


def renamed(samples, key):
    return [sample._replace(place={key: sample.place["U"], "eta": sample.place["eta"]}) for sample in samples]


def assert_finds_the_tip(fit):
    assert abs(fit.value - TIP) < 3 * math.hypot(fit.error, fit.spread) < 0.3
    assert abs(fit.exponent - XY_EXPONENT) < 3 * math.hypot(fit.exponent_error, fit.exponent_spread) < 0.2


def assert_declined(fits, reason):
    (fit,) = fits
    assert (fit.form, math.isnan(fit.value), math.isnan(fit.exponent)) == (None, True, True)
    assert re.search(reason, fit.note), fit.note


def test_the_errors_alone_are_right_where_the_ansatz_is():
    """Neighbouring slopes share a point, which a fit to independent slopes would miss."""
    fits = [synthetic_tip(-0.05, 0.0, 6, 3e-3, seed) for seed in range(30)]
    assert {fit.form for fit in fits} == {"drift"}
    values = [(fit.value - TIP) / fit.error for fit in fits]
    exponents = [(fit.exponent - XY_EXPONENT) / fit.exponent_error for fit in fits]
    assert np.mean(np.square([values, exponents]), axis=1) == pytest.approx(1, abs=3 * math.sqrt(2 / 30))
    assert np.mean([fit.chi2 / fit.dof for fit in fits]) == pytest.approx(1, abs=3 * math.sqrt(2 / 30 / 15))


def test_the_drift_is_removed_and_three_eta_say_that_they_cannot():
    order = functools.partial(near_the_tip, leading=-0.08)
    (many,), (three,) = fits_of(scan(order)), fits_of(scan(order, etas=SOURCES[:3]))
    assert abs(many.exponent - XY_EXPONENT) < 3 * many.exponent_error < 0.015
    assert (three.form, "cannot show the drift" in three.note) == ("constant", True)
    assert 3 * three.exponent_error < XY_EXPONENT - three.exponent < math.hypot(three.exponent_spread, 0.01)


def test_eta_need_not_be_evenly_spaced_nor_in_order():
    (fit,) = fits_of(scan(etas=(0.3, 0.01, 0.015, 0.05, 0.06, 0.2))[::-1])
    assert_finds_the_tip(fit)
    assert fit.pairs[0] == [0.01, 0.015]


def test_both_ends_of_a_phase_are_found():
    values = (*VALUES, 18.0, *(36 - U for U in VALUES))
    fits = fits_of(scan(lambda U, eta: near_the_tip(min(U, 36 - U), eta), values))
    assert [fit.value for fit in fits] == pytest.approx([TIP, 36 - TIP], abs=0.05)


def test_a_wide_scan_is_fitted_near_its_crossing_and_keeps_its_limits_far_from_it():
    samples = scan(values=(10.0, *VALUES, 25.0))
    (fit,) = fits = fits_of(samples)
    assert_finds_the_tip(fit)
    assert fit.near == list(VALUES)
    limits = extrapolate(lattice(), samples, None, None)
    assert {limit.at["U"] for limit in limits if not feels_a_transition(limit, fits)} == {10.0, 25.0}


def test_a_point_that_is_not_converged_is_left_out():
    samples = scan()
    wrong = dataclasses.replace(samples[12].values[Q], mean=0.1, converged=False)
    samples[12] = samples[12]._replace(values=samples[12].values | {Q: wrong})
    (fit,) = fits_of(samples)
    assert_finds_the_tip(fit)
    assert "1 of 30 points are not converged" in fit.note
    assert_declined(fits_of(samples[6:24:2]), "needs 3 values with a converged order_parameter at 3 eta")


def test_a_strong_source_is_left_out():
    (fit,) = fits_of(scan(lambda U, eta: min(near_the_tip(U, eta), 1.5), etas=(*SOURCES, 2.0)))
    assert_finds_the_tip(fit)
    assert (fit.pairs[-1], "at 5 points eta is not small" in fit.note) == ([0.16, 0.32], True)


@pytest.mark.parametrize("size", [(16, 16), (8, 8, 8)])
def test_a_small_lattice_is_declined_and_the_size_that_it_names_is_enough(size):
    assert_declined(fits := fits_of(scan(), size), "the lattice is too small for eta = 0.01")
    needed = int(re.search(r"lattice.size to (\d+)", fits[0].note)[1])
    assert needed < 40
    assert_finds_the_tip(*fits_of(scan(), (needed,) * len(size)))


@pytest.mark.parametrize(
    ("size", "beta", "advice"),
    [((64, 64), 0.2, "Kosterlitz-Thouless"), ((64, 64), 3.0, "Kosterlitz-Thouless"), ((64,) * 3, 1.5, "smaller eta")],
)
def test_a_small_beta_is_declined_and_the_beta_that_it_names_is_enough(size, beta, advice):
    assert_declined(fits := fits_of(scan(), size, beta=beta), f"beta is too small for eta = 0.01.*{advice}")
    needed = float(re.search(r"run.beta to ([\d.]+)", fits[0].note)[1])
    assert needed < 8
    (fit,) = fits_of(scan(), size, beta=needed)
    assert (fit.form, fit.note) == ("drift", "a quantum critical point, of the ground state")


def test_what_the_size_still_takes_counts_in_the_spread():
    precise = scan(error=2e-4)
    (tight,), (roomy,) = fits_of(precise, (28, 28), beta=5.6), fits_of(precise)
    assert tight.value == roomy.value
    assert tight.spread > roomy.spread > 0


def test_a_thermal_transition_in_three_dimensions_takes_the_eta_whose_gap_is_below_the_temperature():
    (fit,) = fits_of(renamed(scan(), "temperature"), (64, 64, 64), beta=0.35)
    assert_finds_the_tip(fit)
    assert (fit.note, fit.pairs[-1]) == ("a thermal transition", [0.08, 0.16])
    assert_declined(fits_of(scan(), (64, 64, 64), beta=0.95), "needs 3 eta whose gap is below T")


def first_order(U, eta):
    """The source moves the jump, and so brings the order back."""
    return 0.8 + eta if 5 * eta > U - TIP else 20 * eta


def kinked(U, eta):
    return near_the_tip(U, eta) * (1.03 if eta == SOURCES[1] and U in VALUES[::2] else 1)


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (lambda: scan(values=(15.6, 15.9, 16.2)), "do not cross"),
        (lambda: scan(values=(17.0, 17.2, 17.4)), "do not cross"),
        (lambda: scan(error=0.2), "do not cross"),
        (lambda: scan(values=(14.0, 16.7, 19.0)), "scan U more finely near"),
        (lambda: scan(lambda U, eta: 1.7 * eta**0.2 * math.exp((U - TIP) * eta)), "do not steepen"),
        (lambda: scan(first_order, error=1e-4), "more finely"),
        (lambda: scan(kinked), "do not scale"),
        (lambda: scan(functools.partial(near_the_tip, leading=-0.1), (15.9, 16.1, 16.3, 16.5, 16.65)), "drifts out"),
        (lambda: scan(lambda U, eta: 1.2 * near_the_tip(U, eta) ** 0.3, error=3e-4), "of no such critical point"),
        (lambda: scan(etas=(1.0, 2.0, 4.0)), "small beside the hopping"),
        (lambda: renamed(scan(), "temperature"), "Kosterlitz-Thouless"),
        (lambda: [sample._replace(field_follows=True) for sample in scan()], "mu is tuned"),
    ],
)
def test_slopes_that_show_no_critical_point_are_declined(samples, reason):
    assert_declined(fits_of(samples()), reason)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"size": (64,)}, "a chain or a strip"),
        ({"size": (256, 4)}, "a chain or a strip"),
        ({"boundary": "open"}, "open edges"),
        ({"trap": 0.001}, "without a trap"),
        ({"disorder": 0.5, "disorder_seed": 1}, "or disorder"),
    ],
)
def test_a_lattice_without_such_a_point_is_declined(keys, reason):
    assert_declined(fits_of(scan(), **keys), reason)


def test_two_eta_an_ising_model_and_exact_results_get_no_entry():
    assert fits_of(scan(etas=SOURCES[:2])) == []
    assert fits_of(scan(error=0.0)) == []
    assert fits_of(scan(), model={"kind": "xxz", "Jxy": 0, "Jz": 1}) == []


def test_each_size_of_a_scan_has_its_own_entry():
    samples = [each._replace(place=each.place | {"size": (L, L)}) for L in (8, 64) for each in scan()]
    found = [(fit.at, fit.form) for fit in source_crossings(lattice(), samples)]
    assert found == [({"size": [8, 8]}, None), ({"size": [64, 64]}, "drift")]


@pytest.mark.parametrize(
    ("mu", "axes"),
    [
        (lambda U: 0.4 * U, [("U", {})]),
        (lambda U: -2 / U, [("U", {})]),
        (lambda U: {1: 1, 2: 7, 3: 2}[U], [("U", {"mu": 1}), ("U", {"mu": 7}), ("U", {"mu": 2})]),
    ],
)
def test_keys_make_one_axis_only_if_a_formula_ties_them(mu, axes):
    samples = [Sample({"mu": mu(U), "U": U, "beta": 1 / eta, "eta": eta}, {}) for U in (1, 2, 3) for eta in (1, 2)]
    assert [(plane.key, plane.at) for plane in planes(samples, "eta")][:3] == axes


def test_sizes_cross_along_a_key_that_another_follows():
    def ratio(U, L):
        return Estimate(2 - 0.8 * math.tanh(0.15 * (U - 2) * L**1.4), 1e-3, 1.0, True)

    samples = [
        Sample({"mu": U / 2, "U": U, "size": (L, L), "beta": 1.0, "eta": 0.0}, {"binder_ratio": ratio(U, L)})
        for L in (8, 16)
        for U in np.linspace(1.93, 2.08, 6)
    ]
    (fit,) = crossings(lattice(), samples)
    assert (fit.key, fit.at, fit.value) == ("U", {}, pytest.approx(2, abs=3 * fit.error))


def test_a_crossing_is_tabled_and_drawn_and_a_declined_one_shows_its_slopes():
    (fit,) = fits = fits_of(scan())
    (table,) = fit_tables(fits)
    cells = {column[0]: column[1] for column in table.columns}
    assert float(cells["U"].partition("(")[0]) == pytest.approx(fit.value, abs=fit.error)
    assert float(cells["1/delta"].partition("(")[0]) == pytest.approx(fit.exponent, abs=fit.exponent_error)
    for found, containers in (fits, [5, 1]), (fits_of(scan(), (16, 16)), [5]):
        figure = dict(critical.crossings(found, ""))["crossing-order_exponent"]
        assert [len(axes.containers) for axes in figure.axes] == containers


def test_a_run_on_a_small_lattice_is_declined_in_every_output(tmp_path):
    keys = {"mu": "-4*V", "V": [0.9, 1.0, 1.1], "eta": [0.05, 0.08, 0.11]}
    results = run_here(lattice((4, 4), 3.0, sweeps=600, thermalization=30, **keys), tmp_path)
    fit = results.fits[0]
    assert (fit.limit, fit.observable, fit.key) == ("crossing", "order_exponent", "V")
    assert_declined([fit], "the lattice is too small for eta = 0.05.*beta is too small")
    assert re.search(r"order_exponent +declined", str(results))
    assert results.to_dict()["fits"][0]["exponent"] is None
    row = next(csv.DictReader(io.StringIO(invoke("report", tmp_path, "--table", "fits").stdout)))
    assert (row["observable"], row["exponent"], row["note"]) == ("order_exponent", "nan", fit.note)


@pytest.mark.slow
def test_a_run_finds_where_hard_core_bosons_enter_an_empty_lattice(tmp_path):
    """That is at mu = -4t whatever their repulsion, with the exponent of mean-field theory."""
    keys = {"mu": "-4*V", "V": [0.92, 0.96, 1.0, 1.04], "eta": [0.02, 0.04, 0.08, 0.16]}
    results = run_here(lattice((16, 16), 24.0, sweeps=800, thermalization=200, **keys), tmp_path)
    fit = results.fits[0]
    assert abs(fit.value - 1) < 3 * math.hypot(fit.error, fit.spread) < 0.1
    assert abs(fit.exponent - 1 / 3) < 3 * math.hypot(fit.exponent_error, fit.exponent_spread)
    assert results.to_dict()["fits"][0]["exponent"] == fit.exponent
    assert fit.near
    assert not {limit.at["V"] for limit in results.fits[1:]} & set(fit.near)
    assert {limit.at["V"] for limit in results.refit(eta_form="eta").fits[1:]} == set(keys["V"])
