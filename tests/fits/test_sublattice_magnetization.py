"""Where a Heisenberg antiferromagnet has a sublattice magnetization, and what its limit can be."""

import math

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask._fits.extrapolation import extrapolate
from pmwa_dask._fits.records import Sample
from pmwa_dask._observables import only_where
from pmwa_dask._plot.limits import limits
from pmwa_dask._report.fit_tables import fit_tables
from pmwa_dask._statistics.estimate import Estimate
from tests.materials.cases import xxz
from tests.support import make_job, run_here

NAME = "sublattice_magnetization"
SIZES = (12, 16, 24, 32, 48, 64)
HEISENBERG = {"model": xxz(J=1.0), "eta": 0.0, "update": "auto"}


def fits_of(truth, beta, kind="square", axes=2, seed=0):
    random = np.random.default_rng(seed)
    samples = []
    for L in SIZES:
        values = {name: Estimate(truth(L) + 2e-4 * random.normal(), 2e-4, 0.5, True) for name in (NAME, "energy")}
        samples.append(Sample({"size": (L,) * axes, "beta": beta(L), "eta": 0.0}, values))
    return extrapolate(make_job(kind, [8] * axes, **HEISENBERG), samples, None, None)


def ordered(L):
    return math.sqrt(0.0945 + 0.56 / L + 0.7 / L**2)


def test_it_is_the_length_of_the_staggered_spin():
    """In the singlet of two spins 1/2, (S1 - S2)^2 is 3."""
    job = make_job("chain", [2], "open", **HEISENBERG, beta=40.0)
    assert pmwa_dask.exact(job)[NAME].mean == pytest.approx(math.sqrt(3) / 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"model": xxz(Jxy=1.0, Jz=1.1)},
        {"model": xxz(J=-1.0)},
        {"model": xxz(J=1.0, h=0.1)},
        {"model": xxz(J=1.0, spin=1, D=0.1)},
        {"model": xxz(J=1.0, dilution=0.1, disorder_seed=1)},
        {"model": {"kind": "bosons", "t": 0.5, "V": 1.0, "mu": 2.0}},
        {"eta": 0.1},
        {"total_sz": 0},
        {"winding": "zero"},
    ],
    ids=str,
)
def test_it_is_left_out_where_an_axis_is_singled_out(keys):
    assert not only_where(NAME, make_job(**HEISENBERG)._simulation)
    assert only_where(NAME, make_job(**HEISENBERG | keys)._simulation)


def test_with_beta_in_proportion_to_the_size_its_limit_is_the_ground_state():
    misses = []
    for seed in range(60):
        (fit,) = fits_of(ordered, lambda L: L / 4, seed=seed)
        misses.append((fit.value - math.sqrt(0.0945)) / fit.error)
    assert np.mean(np.square(misses)) == pytest.approx(1, abs=0.5)
    assert next(fit_tables([fit])).titles == ["L -> infinity at beta = 0.25*L"]


@pytest.mark.parametrize(
    ("truth", "beta", "kind", "axes", "reason"),
    [
        (ordered, lambda L: 8.0, "square", 2, "no order at T > 0"),
        (ordered, lambda L: L, "chain", 1, "a chain has no order"),
        (lambda L: 0.9 * L**-0.52, lambda L: L, "square", 2, "falls as a power of L"),
    ],
    ids=["warm", "chain", "critical"],
)
def test_no_order_is_claimed_where_there_is_none(truth, beta, kind, axes, reason):
    (fit,) = (fit for fit in fits_of(truth, beta, kind, axes) if fit.observable == NAME)
    assert (fit.form, reason in fit.note) == (None, True)


def test_the_figure_of_its_limit_says_how_beta_follows_the_size():
    ((_, figure),) = limits(fits_of(ordered, lambda L: L / 4), "")
    assert "= 0.25$L$: limit" in figure.legends[0].get_texts()[0].get_text()


def test_a_scan_gives_the_order_of_the_square_lattice():
    sizes = [[L, L] for L in (8, 10, 12, 16, 20)]
    results = run_here(make_job(size=sizes, **HEISENBERG, beta="L/2", sweeps=3000, thermalization=50))
    (fit,) = results.fits
    assert fit.error < 0.02
    assert abs(fit.value - 0.30743) < 3 * fit.error
