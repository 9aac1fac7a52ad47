"""A derived value covers the biases that its data cannot show, or is rejected."""

import math

import numpy as np
import pytest
from scipy import integrate

from benchmarks.coverage import synthetic_crossing, synthetic_gap
from pmwa_dask import Job
from pmwa_dask._fits.extrapolation import extrapolate
from pmwa_dask._fits.extrapolation.goldstone import Goldstone, stiffnesses
from pmwa_dask._fits.records import ETA, EXPONENT, GROUND_STATE, SIZE, Sample, uncertainty
from pmwa_dask._observables import SCALARS
from pmwa_dask._report.fit_tables import fit_tables
from pmwa_dask._statistics.estimate import Estimate
from tests.fits.test_credible_limits import ETAS, XY, fits_of, lattice_job, superfluid
from tests.support import DATA, make_job, run_here

Q = "order_parameter"


@pytest.mark.parametrize("form", [None, "eta^0.5"])
@pytest.mark.parametrize(("axes", "beta"), [(1, 50.0), (2, 2.0), (2, 50.0)])
def test_no_order_is_offered_below_three_dimensions(axes, beta, form):
    fits = fits_of(lattice_job(axes, beta=beta), superfluid, etas=ETAS, eta_form=form)
    assert (fits[ETA, Q].form, "has no long-range order" in fits[ETA, Q].note) == (None, True)
    assert ((GROUND_STATE, Q) in fits) == (axes == 2)


def test_no_form_is_imposed_on_a_plane_whose_phase_is_unknown():
    def crossover(eta, L):
        return {Q: (0.05 + eta**0.6, 1e-4)}

    given = [fits_of(lattice_job(axes), crossover, etas=ETAS, eta_form="eta")[ETA, Q].form for axes in (2, 3)]
    assert given == [None, "eta"]


def test_a_cold_plane_gives_the_order_of_its_ground_state_and_says_so():
    fit = fits_of(lattice_job(2, beta=50.0), superfluid, etas=ETAS)[GROUND_STATE, Q]
    assert abs(fit.value - 0.65) < 3 * fit.error < 0.01
    (table,) = fit_tables([fit])
    assert "ground state" in table.titles[0]
    assert "at T = 0, not at this temperature" in table.notes[0]


@pytest.mark.parametrize("form", [None, "eta^0.5"])
@pytest.mark.parametrize(("beta", "reason"), [(2.0, "gap is below T"), (5.0, "not small beside the stiffness")])
def test_a_warm_plane_gives_no_ground_state(beta, reason, form):
    fit = fits_of(lattice_job(2, beta=beta), superfluid, etas=ETAS, eta_form=form)[GROUND_STATE, Q]
    assert (fit.form, reason in fit.note, "raise run.beta" in fit.note) == (None, True, True)


@pytest.mark.parametrize(
    ("kind", "expected"), [("square", 1.0), ("triangular", math.sqrt(3)), ("honeycomb", 1 / math.sqrt(3))]
)
def test_the_stiffness_of_the_condensate_is_that_of_a_network_of_resistors(kind, expected):
    found = stiffnesses(make_job(kind, [6, 6], model=XY)._hamiltonian, (0, 1), math.sqrt(2))
    assert math.sqrt(found.prod()) == pytest.approx(expected)


def test_the_long_waves_follow_the_laws_of_debye_and_of_a_rotor():
    speed, beta = 2.0, 20.0
    plane = Goldstone(beta, 0.6, 0.1, 1.0, (0.4, 0.4), (math.inf, math.inf))
    energy = 1.20206 / (math.pi * speed**2 * beta**3)
    assert plane.added(SCALARS["energy"].scaling, 1.0, 0.0) == pytest.approx(energy, rel=0.01)
    assert plane.added(SCALARS["specific_heat"].scaling, 1.0, 0.0) == pytest.approx(3 * beta * energy, rel=0.01)
    lost = -math.log1p(-math.exp(-beta * plane.gap(1e-3))) / (4 * math.pi * 0.4 * beta)
    assert plane.added(SCALARS[Q].scaling, 1.0, 1e-3) == pytest.approx(-lost, rel=0.01)
    small, eta = Goldstone(1.0, 0.6, 1e-3, 1.0, (400.0, 400.0), (8, 8)), 1e-6
    assert small.added(SCALARS[Q].scaling, 1.0, eta) == pytest.approx(
        -1 / (2 * 64 * eta * 0.6), rel=0.01
    )  # one over twice the worms


@pytest.mark.slow
def test_the_limit_of_a_chain_covers_the_heat_that_the_gap_freezes_out():
    """Hard-core bosons are free fermions, whose energy at this temperature lies 0.002 above the ground state's."""
    beta, etas = 12.0, [0.05, 0.07, 0.1, 0.14]
    job = make_job("chain", [48], model=XY | {"mu": 0.0}, beta=beta, eta=etas, sweeps=1500, update="auto")
    fits = {(fit.limit, fit.observable): fit for fit in run_here(job.replace({"run.thermalization": 200})).fits}
    exact = integrate.quad(lambda k: -math.cos(k) * math.tanh(beta * math.cos(k)), 0, math.pi)[0] / math.pi
    fit = fits[ETA, "energy"]
    assert abs(fit.value - exact) < 2 * uncertainty(fit) < 0.03
    assert fits[ETA, Q].form is None


@pytest.mark.parametrize("axes", [2, 3])
def test_limits_cover_what_heat_does_at_eta_zero(axes):
    """At these eta, the gap is over 8 T, so the data are those of the ground state."""
    beta, stiffness, compressibility = 10.0, 0.3, 0.01
    speed = math.sqrt(stiffness / compressibility)
    heat = 1.20206 / (math.pi * speed**2 * beta**3) if axes == 2 else math.pi**2 / (30 * speed**3 * beta**4)

    def ground_state(eta, L):
        energy = -1 + 1e-3 * eta ** (1.5 if axes == 2 else 2)
        return {"energy": (energy, heat / 300), Q: (0.7 + 0.01 * eta, 1e-7), "compressibility": (compressibility, 1e-3)}

    fits = fits_of(lattice_job(axes, 256, beta=beta), ground_state, etas=ETAS)
    assert 0.4 < abs(fits[ETA, "energy"].value - (-1 + heat)) / uncertainty(fits[ETA, "energy"]) < 1
    if axes == 3:
        order = 0.7 * (1 - 1 / (24 * compressibility * speed**3 * beta**2))
        assert 0.3 < abs(fits[ETA, Q].value - order) / uncertainty(fits[ETA, Q]) < 1


@pytest.mark.parametrize("beta", [4.0, 16.0, 64.0])
def test_the_exponent_of_a_plane_covers_that_of_its_temperature(beta):
    stiffness, compressibility = 0.4, 0.05
    exponent = 1 / (8 * math.pi * stiffness * beta)

    def spin_waves(eta, L):
        gap = math.sqrt(eta * 0.65 / compressibility)
        return {Q: (0.63 * (2 * math.sinh(beta * gap / 2)) ** (2 * exponent), 2e-3), "compressibility": (0.05, 1e-3)}

    fit = fits_of(lattice_job(2, 256, beta=beta), spin_waves, etas=[0.002, 0.004, 0.008, 0.016])[EXPONENT, Q]
    assert abs(fit.value - exponent) < 2 * uncertainty(fit) < 2.5 * fit.value


def excess_over_the_jump(square, L):
    """The flow of Kosterlitz and Thouless, from 0.2 at L = 8."""
    flow = integrate.solve_ivp(lambda _, u: -2 * (u**2 - square), [0, math.log(L / 8) + 1e-9], [0.2], rtol=1e-8)
    return flow.y[0, -1]


@pytest.mark.parametrize("square", [-0.002, 0.0, 0.006, 0.015])
def test_the_stiffness_near_its_jump_is_right_or_rejected(square):
    job, jump = lattice_job(2, beta=1.5), 2 / (math.pi * 1.5)

    def flowing(eta, L):
        return {"stiffness": (jump * (1 + excess_over_the_jump(square, L)), 5e-4)}

    fits = [fits_of(job, flowing, [8, 16, 32, 64], seed=seed)[SIZE, "stiffness"] for seed in range(10)]
    given = [fit for fit in fits if fit.form]
    assert len(given) >= 9 if square > 0 else len(given) <= 1
    if square > 0:
        assert all(abs(fit.value - jump * (1 + math.sqrt(square))) < 2 * uncertainty(fit) for fit in given)


def test_the_stiffness_at_the_transition_takes_an_imposed_form():
    def at_transition(eta, L):
        return {"stiffness": (0.21838 * (1 + 0.5 / (math.log(L) + 1)), 1.4e-3)}

    job, sizes = Job(DATA.parents[1] / "examples" / "xy_stiffness.toml").points[0], [4, 8, 16, 32, 64]
    assert "Kosterlitz-Thouless" in fits_of(job, at_transition, sizes)[SIZE, "stiffness"].note
    imposed = fits_of(job, at_transition, sizes, size_form="1/log(L)")[SIZE, "stiffness"]
    assert imposed.value == pytest.approx(0.21838, abs=0.025)


@pytest.mark.parametrize("levels", [{0.5: 1.0, 0.53: 1.0}, {0.5: 0.3, 0.53: 1.0}])
def test_a_gap_covers_levels_that_cannot_be_told_apart(levels):
    for fit in (synthetic_gap(levels, 1e-3, seed) for seed in range(4)):
        assert fit.value - 0.5 > 0
        assert fit.value - 0.5 < 2 * uncertainty(fit) < 0.1


@pytest.mark.parametrize("eta", [0.0, 0.1])
def test_a_binder_ratio_covers_its_slow_approach_to_that_of_a_gaussian(eta):
    """Like that of Heisenberg rings at beta = 4, which an exponential takes to 2.74."""

    def disordered(eta, L):
        return {"binder_ratio": (3 - 11 / L + 21.5 / L**2, 3e-3)}

    fit = fits_of(lattice_job(1, beta=4.0), disordered, [6, 8, 12, 16, 24], [eta])[SIZE, "binder_ratio"]
    assert abs(fit.value - 3) < 2 * uncertainty(fit)


def test_an_alternative_that_agrees_by_chance_leaves_its_error_in_the_spread():
    samples = [Sample({"size": (L, L), "eta": 0.0}, {"energy": Estimate(-1.0, 1e-3, 1.0, True)}) for L in (8, 12, 16)]
    (fit,) = extrapolate(lattice_job(2), samples, None, None)
    slope = next(trial for trial in fit.trials if trial.form == "1/L")
    assert (fit.form, slope.value) == ("constant", pytest.approx(fit.value))
    assert uncertainty(fit) == pytest.approx(slope.error)


def test_nu_covers_its_drift():
    def curve(x, L):
        return 2.0 - 0.8 * math.tanh(0.1 * (x - 2.0) * L ** (1 / 0.7) * (1 + 2 * L**-0.8) + 0.3)

    (fit,) = synthetic_crossing("binder_ratio", curve, np.linspace(1.96, 2.04, 7), 1e-4, 0)
    assert fit.nu - 0.7 > 5 * fit.nu_error
    assert fit.nu - 0.7 < 1.5 * fit.nu_spread < 0.15


def test_the_energy_at_a_fixed_density_follows_its_field():
    """In three dimensions at a fixed mu, it has no term linear in eta."""

    def fit_of(truth):
        values = [{name: Estimate(*found, 1.0, True) for name, found in truth(eta).items()} for eta in ETAS]
        places = [{"size": (32, 32, 32), "eta": eta} for eta in ETAS]
        samples = [Sample(*each, field_follows=True) for each in zip(places, values, strict=True)]
        return next(
            fit for fit in extrapolate(lattice_job(3, beta=50.0), samples, None, None) if fit.observable == "energy"
        )

    fit = fit_of(lambda eta: superfluid(eta, 32) | {"energy": (-1 + 0.1 * eta, 1e-4)})
    assert (fit.form, fit.value) == ("eta", pytest.approx(-1))
    fit = fit_of(lambda eta: {Q: (eta, 1e-5), "compressibility": (eta**2, 1e-5), "energy": (-1 + eta**2, 1e-4)})
    assert (fit.form, "on a plateau" in fit.note) == (None, True)
