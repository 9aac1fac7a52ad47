"""A limit is possible, has a form of its dimension, and rests on data that constrain it."""

import math

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import Job
from pmwa_dask._fits.extrapolation import extrapolate
from pmwa_dask._fits.records import ETA, EXPONENT, GROUND_STATE, SIZE, Sample
from pmwa_dask._observables import range_of
from pmwa_dask._report.fit_tables import fit_tables
from pmwa_dask._statistics.estimate import Estimate
from tests.support import DATA, make_job, run_here

CASES = DATA / "cases" / "sampling"
ETAS = (0.01, 0.02, 0.03, 0.04, 0.05)
XY = {"kind": "bosons", "t": 1.0}


def fits_of(job, truth, sizes=None, etas=None, seed=0, eta_form=None, size_form=None):
    """By limit and observable, at L = infinity if there is one. `truth(eta, L)` gives means with their errors."""
    noise = np.random.default_rng(seed)
    samples = [
        Sample(
            {"size": size, "eta": eta},
            {
                name: Estimate(mean + error * noise.normal(), error, 1.0, True)
                for name, (mean, error) in truth(eta, size[0]).items()
            },
        )
        for size in ([(L,) * len(job.lattice.size) for L in sizes] if sizes else [job.lattice.size])
        for eta in etas or [0.0]
    ]
    return {(fit.limit, fit.observable): fit for fit in extrapolate(job, samples, eta_form, size_form)}


def forms_of(fit):
    return {trial.form for trial in fit.trials}


def lattice_job(axes, length=32, **keys):
    return make_job(("chain", "square", "cubic")[axes - 1], [length] * axes, **{"model": XY} | keys)


@pytest.mark.slow
def test_the_case_of_the_negative_stiffness():
    job = Job(CASES / "negative_stiffness.toml").replace({"run.beta": [0.46, 0.48]})  # where the fits went below 0
    fits = [fit for fit in run_here(job).fits if fit.observable == "stiffness"]
    assert [fit.at["beta"] for fit in fits] == [0.46, 0.48]
    assert not any(fit.value < 0 or "1/log(L)" in forms_of(fit) for fit in fits)
    assert not any(trial.value < 0 for fit in fits for trial in fit.trials)
    assert not fits[0].value > 0  # the transition is at beta = 0.496


@pytest.mark.slow
def test_the_case_of_saturation():
    fits = {fit.observable: fit for fit in run_here(Job(CASES / "saturation_is_not_order.toml")).fits}
    assert not any(fit.form for fit in fits.values())
    assert "saturation, not order" in fits["energy_with_source"].note


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "bosons", "t": 0.7, "V": -2.0, "mu": -1.0},
        {
            "kind": "bosons",
            "t": -1.0,
            "V": 3.0,
            "U": 2.0,
            "nmax": 2,
            "mu": 4.0,
            "disorder": 3.0,
            "disorder_seed": 1,
            "source": "staggered",
        },
        {"kind": "xxz", "spin": 1, "Jxy": 1.0, "Jz": 2.0, "D": -1.0, "h_staggered": 2.0},
        {"kind": "xxz", "Jxy": 0.0, "Jz": -1.0, "h": 0.5},
    ],
)
def test_exact_values_are_in_their_ranges(model):
    correlators = {"g": [["b", [1], 0.0], ["b+", [0], 0.0]], "nn": [["n", [1], 0.005], ["n", [0], 0.0]]}
    job = make_job("chain", [4], model=model, beta=[0.01, 30.0], eta=[0.0, 9.0], measure={"correlators": correlators})
    for each, point in zip(job.points, pmwa_dask.exact(job).points, strict=True):
        for name, value in point.observables.items():
            nearest = each._range_of(name, each.run.eta).nearest(value.mean)
            assert math.isnan(value.mean) or nearest == pytest.approx(value.mean, abs=1e-9), name


@pytest.mark.parametrize(
    ("name", "limit", "slope"),
    [
        ("density", 1.05, -2),
        ("density", -0.05, 2),
        ("compressibility", -0.05, 2),
        ("binder_ratio", 0.9, 9),
        ("energy", -2.2, 9),
        ("energy", 0.1, -9),
        ("stiffness", -0.05, 2),
    ],
)
@pytest.mark.parametrize("form", [None, "1/L"])
def test_a_limit_outside_the_range_is_rejected(name, limit, slope, form):
    job = lattice_job(2, boundary="open" if name != "stiffness" else "periodic", beta=30.0)
    fits = fits_of(job, lambda eta, L: {name: (limit + slope / L, 1e-4)}, [8, 12, 16], size_form=form)
    fit = fits[SIZE, name]
    assert (fit.form, "possible" in fit.note) == (None, True)
    assert all(range_of(job._simulation, name, 0).nearest(trial.value) == trial.value for trial in fit.trials)


@pytest.mark.parametrize("decay", [lambda L: 0.0, lambda L: math.exp(-L / 3)])
def test_a_limit_on_the_bound_is_given_and_never_beyond_it(decay):
    def full(eta, L):
        return {"density": (1 - decay(L), 1e-3)}

    fits = [fits_of(lattice_job(2), full, [4, 6, 8, 12, 16], [0.1], seed)[SIZE, "density"] for seed in range(30)]
    assert max(trial.value for fit in fits for trial in fit.trials) == 1
    held = [fit for fit in fits if fit.value == 1]
    assert len(held) > 5
    for fit in held:
        x, y, error = (np.array(column[: fit.points]) for column in fit.data.values())
        assert ("held at the bound" in fit.note, fit.error > 0) == (True, True)
        assert fit.chi2 == pytest.approx(np.sum(((fit.chosen.curve(x) - y) / error) ** 2))


@pytest.mark.parametrize(
    ("axes", "beta", "plateau", "given"),
    [(1, 50.0, 0.3, False), (2, 1.0, 0.3, False), (2, 1.0, 0.7, True), (2, 50.0, 0.3, True), (3, 1.0, 0.3, True)],
)
def test_the_stiffness_of_an_infinite_lattice_depends_on_its_dimension(axes, beta, plateau, given):
    fits = fits_of(lattice_job(axes, beta=beta), lambda eta, L: {"stiffness": (plateau + 0.1 / L, 1e-3)}, [8, 16, 32])
    fit = fits[SIZE, "stiffness"]
    assert (abs(fit.value - plateau) < 0.01) == bool(fit.form) == given
    assert ("1/log(L)" in forms_of(fit)) == ((axes, beta, given) == (2, 1.0, True))


@pytest.mark.parametrize(
    ("axes", "beta", "highest"), [(1, 50.0, 2), (2, 50.0, 3), (3, 50.0, 4), (2, 0.5, 2), (3, 0.5, 3)]
)
def test_powers_of_the_size_belong_to_the_dimension(axes, beta, highest):
    fits = fits_of(lattice_job(axes, beta=beta), lambda eta, L: {"energy": (-0.5 - L**-highest, 1e-6)}, [4, 8, 16])
    fit = fits[SIZE, "energy"]
    assert (fit.form, f"1/L^{highest + 1}" in forms_of(fit)) == (f"1/L^{highest}", False)


def superfluid(eta, L):
    return {"order_parameter": (0.65 + 0.3 * eta**0.5, 1e-3), "compressibility": (0.1, 1e-3)}


def custom(*bonds, sites=1):
    lattice = {"kind": "custom", "size": [32, 32], "sites": sites, "bonds": list(bonds)}
    return Job({"model": XY, "lattice": lattice, "run": {"beta": 50.0, "eta": 0.1}})


@pytest.mark.parametrize(
    ("job", "reason"),
    [
        (lattice_job(1, beta=50.0), "a chain has no long-range order"),
        (make_job(size=[256, 6], model=XY, beta=50.0), "a chain has no long-range order"),
        (custom({"offset": [1, 0]}, {"offset": [0, 1], "scale": 1e-3}), "a chain has no long-range order"),
        (lattice_job(2, beta=2.0), "a plane at T > 0 has no long-range order"),
        (lattice_job(1, beta=2.0), "saturation"),
        (lattice_job(2, beta=50.0, t=0.02), "saturation"),
        (custom({"to": 1, "offset": [0, 0]}, {"to": 1, "offset": [1, 0], "t": 0, "V": 1}, sites=2), "saturation"),
    ],
)
def test_a_flat_order_parameter_is_not_always_order(job, reason):
    fit = fits_of(job, superfluid, etas=ETAS)[ETA, "order_parameter"]
    assert (fit.form, reason in fit.note) == (None, True)


@pytest.mark.parametrize(("axes", "beta", "root"), [(2, 50.0, True), (3, 1.0, True), (3, 50.0, False)])
def test_goldstone_powers_belong_to_the_dimension(axes, beta, root):
    def truth(eta, L):
        return superfluid(eta, L) | ({} if root else {"order_parameter": (0.65 - 0.3 * eta * math.log(eta), 1e-4)})

    fits = fits_of(lattice_job(axes, beta=beta), truth, etas=ETAS)
    fit = fits[ETA if axes == 3 else GROUND_STATE, "order_parameter"]
    assert abs(fit.value - 0.65) < 3 * fit.error < 0.01
    assert ("eta^0.5" in forms_of(fit), "eta*log(eta)" in forms_of(fit)) == (root, not root)
    assert ("no power law" in fits[EXPONENT, "order_parameter"].note) == (axes == 3)


def test_a_critical_point_has_an_exponent_and_no_order():
    fits = fits_of(lattice_job(3), lambda eta, L: {"order_parameter": (eta ** (1 / 4.78), 1e-3)}, etas=ETAS)
    assert fits[ETA, "order_parameter"].form is None
    assert fits[EXPONENT, "order_parameter"].value == pytest.approx(1 / 4.78, abs=0.006)


def test_strong_sources_and_few_worms_are_no_guide_to_order():
    job = lattice_job(2, beta=50.0)
    fit = fits_of(job, superfluid, etas=(0.02, 0.04, 0.08, 0.16, 0.6))[GROUND_STATE, "order_parameter"]
    assert (fit.points, "eta above 0.16 is not small" in fit.note) == (4, True)
    fits = fits_of(job, lambda eta, L: superfluid(eta, L) | {"worms": (200 * eta, 0.01)}, etas=ETAS)
    assert "rounded by the finite size" in fits[ETA, "order_parameter"].note


@pytest.mark.parametrize(
    ("name", "value", "sizes", "reason"),
    [
        ("specific_heat", lambda L: (0.1, 2.0), [8, 16, 32], "noise"),
        ("staggered_susceptibility", lambda L: (0.1, 0.025), [20, 25, 30], "do not constrain"),
        ("energy", lambda L: (-1.0, 1e-3), [28, 30, 32], "span less than"),
        ("specific_heat", lambda L: (0.5 * math.log(L), 0.03), [8, 12, 16, 24], "grows with L"),
    ],
)
def test_data_that_show_no_limit_give_none(name, value, sizes, reason):
    job = lattice_job(2, beta=20.0, boundary="open" if reason == "do not constrain" else "periodic")
    fits = [fits_of(job, lambda eta, L: {name: value(L)}, sizes, seed=seed)[SIZE, name] for seed in range(20)]
    assert sum(fit.form is None for fit in fits) >= 18
    assert sum(reason in fit.note for fit in fits) >= 10


def test_a_value_near_zero_is_no_noise_if_its_error_is_small_beside_its_range():
    job = lattice_job(2, model={"kind": "xxz", "J": 1.0})
    fits = fits_of(job, lambda eta, L: dict.fromkeys(("magnetization", "susceptibility"), (0.0, 2e-4)), [8, 16, 32])
    assert abs(fits[SIZE, "magnetization"].value) < 1e-3
    assert "noise" in fits[SIZE, "susceptibility"].note


def test_a_stiffness_that_falls_faster_than_one_over_the_size_has_no_positive_limit():
    def normal(eta, L):
        return {"stiffness": (0.3 * L**-2.5, 2e-5)}

    for seed in range(5):
        fit = fits_of(lattice_job(3), normal, [8, 12, 16], seed=seed)[SIZE, "stiffness"]
        assert "L times the stiffness falls" in fit.note
        assert not fit.value > 0


def test_an_order_parameter_that_falls_with_eta_tells_no_phase():
    def stuck(eta, L):
        return superfluid(eta, L) | {"order_parameter": (0.65 - 2 * eta, 1e-3), "energy": (-1.0, 1e-3)}

    fit = fits_of(lattice_job(3), stuck, etas=ETAS)[ETA, "energy"]
    assert (fit.form, "falls with eta" in fit.note) == (None, True)


def test_a_noisy_order_parameter_tells_no_phase():
    def noisy(eta, L):
        return {"order_parameter": (0.5, 0.15), "energy": (-1.0, 1e-3)}

    fits = [fits_of(lattice_job(2), noisy, etas=ETAS[2:], seed=seed)[ETA, "energy"] for seed in range(20)]
    assert sum("the phase is unknown" in fit.note for fit in fits) >= 18


@pytest.mark.parametrize(
    ("keys", "given"),
    [
        ({"trap": 0.1}, False),
        ({"disorder": 1.0, "disorder_seed": 1}, False),
        ({"disorder": 1e-3, "disorder_seed": 1}, True),
    ],
)
def test_sizes_must_be_the_same_system(keys, given):
    fits = fits_of(lattice_job(2, **keys), lambda eta, L: {"energy": (-1.0, 1e-3)}, [8, 16, 32])
    assert bool(fits[SIZE, "energy"].form) == given


def test_an_unknown_spread_is_never_taken_for_zero():
    def truth(eta, L):
        return {"order_parameter": (0.6 + 0.3 * eta**0.5 - 1 / L, 1e-4), "compressibility": (0.1, 1e-3)}

    job = lattice_job(2, boundary="open", beta=50.0)
    lone = fits_of(job, truth, [8, 16, 32], [0.01])[SIZE, "order_parameter"]
    assert next(fit_tables([lone])).columns[2] == ("spread", "unknown")
    errors = fits_of(job, truth, [8, 16, 32], ETAS)[ETA, "order_parameter"].data["error"]
    assert errors == pytest.approx([1 / 32] * 5, rel=0.02)


def test_exact_values_join_a_fit():
    def fit_of(*values):
        samples = [Sample({"size": (4 * 2**n,), "eta": 0.1}, {"density": value}) for n, value in enumerate(values)]
        return extrapolate(lattice_job(1), samples, None, None)

    exact, lost = Estimate(1.0, 0.0, 0.5, True), Estimate(0.7, math.nan, math.nan, False)
    (fit,) = fit_of(Estimate(0.9999, 1e-4, 1, True), exact, exact)
    assert (fit.points, "not converged" in fit.note, abs(fit.value - 1) < fit.error) == (3, False, True)
    (fit,) = fit_of(lost, exact, exact, exact)
    assert (fit.value, fit.error, fit.unconverged["y"]) == (1, 0, [0.7])
    assert [column[1] for column in next(fit_tables([fit])).columns[:3]] == ["density", "1", "0"]
    assert fit_of(lost, exact, exact, Estimate(0.5, 0.0, 0.5, True))[0].form is None
    assert fit_of(exact, exact, exact) == []


def paper_superfluid(eta, L):
    order = (0.635 + 0.36 * eta**0.5) * (1 - 0.8 * math.exp(-L * eta**0.5 * 3.7))
    return {
        "energy": (-0.9843 + 0.07 * eta**1.5, 6e-5),
        "order_parameter": (order, 0.002),
        "compressibility": (0.07, 0.003),
        "worms": (16 * L * L * eta * order, 0.1),
    }


def paper_solid(eta, L):
    return {"energy": (-2.32214 + 0.7 * eta**2 + 30 * eta**4, 4e-5), "order_parameter": (1.5 * eta, 2e-4)}


def heisenberg(eta, L):
    return {"energy": (-0.66944 - 2.03 / L**3, 4e-5)}


@pytest.mark.parametrize(
    ("example", "truth", "key", "limit", "within"),
    [
        ("paper_superfluid", paper_superfluid, (ETA, "energy"), -0.9843, 3e-4),
        ("paper_solid", paper_solid, (ETA, "energy"), -2.32214, 2e-4),
        ("paper_order_parameter", paper_superfluid, (EXPONENT, "order_parameter"), 0.022, 0.008),
        ("paper_order_parameter", paper_superfluid, (GROUND_STATE, "order_parameter"), 0.635, 0.02),
        ("heisenberg", heisenberg, (SIZE, "energy"), -0.66944, 2e-4),
    ],
)
def test_data_like_the_examples_keep_their_limits(example, truth, key, limit, within):
    points = Job(DATA.parents[1] / "examples" / f"{example}.toml").points
    sizes, etas = sorted({p.lattice.size[0] for p in points}), sorted({p.run.eta for p in points})
    fits = [fits_of(points[0], truth, sizes, etas, seed)[key] for seed in range(20)]
    assert sum(abs(fit.value - limit) < within for fit in fits) >= 18
