"""The fits and their figures know an observable only by what it declares."""

import math

import numpy as np
import pytest

from benchmarks.coverage import synthetic_crossing
from pmwa_dask._fits.records import ETA, SIZE
from pmwa_dask._observables import SCALARS
from pmwa_dask._observables.family import Scalar
from pmwa_dask._observables.scaling import Invariant, Scaling, SourceAnsatzes, ZeroOrAtLeast
from pmwa_dask._plot.critical import crossings
from tests.fits.test_credible_limits import ETAS, fits_of, lattice_job, superfluid


@pytest.fixture
def declare(monkeypatch):
    def declared(**fields):
        monkeypatch.setitem(SCALARS, "new", Scalar("X", None, lambda run, event: 0.0, scaling=Scaling(**fields)))

    return declared


def test_an_invariant_gives_crossings_and_their_figure(declare):
    def crossed():
        def curve(x, L):
            return L**1.75 * (2 - math.tanh(0.1 * (x - 2) * L))

        return synthetic_crossing("new", curve, np.linspace(1.87, 2.15, 7), 0.1, 0)

    declare()
    assert crossed() == []
    declare(invariant=Invariant(lambda length, beta, dimension: length**-1.75, "X/L^{7/4}"))
    (fit,) = crossed()
    assert (fit.value, fit.nu) == pytest.approx((2, 1), abs=0.05)
    assert dict(crossings([fit], ""))["crossing-new"].axes[0].get_ylabel() == "$X/L^{7/4}$"


def test_a_limit_in_size_takes_the_declared_ansatzes_and_range(declare):
    def fit():
        return fits_of(lattice_job(2), lambda eta, L: {"new": (1 + L**-0.25, 1e-5)}, [8, 16, 32])[SIZE, "new"]

    declare(in_size=lambda sizes: ["1/L^0.25"])
    assert (fit().form, fit().value) == ("1/L^0.25", pytest.approx(1, abs=1e-3))
    declare(in_size=lambda sizes: ["1/L^0.25"], at_infinite_size=lambda sizes, data: ZeroOrAtLeast(3.0, "it jumps"))
    assert (fit().form, "at least 3, since it jumps" in fit().note) == (None, True)


def test_a_limit_in_eta_takes_the_declared_ansatzes(declare):
    def fits():
        def truth(eta, L):
            return superfluid(eta, L) | {"new": (1 + eta**0.75, 1e-5)}

        return fits_of(lattice_job(2, beta=50.0), truth, etas=ETAS)

    declare(in_eta=SourceAnsatzes(("eta^0.75",), ()))
    fit = fits()[ETA, "new"]
    assert (fit.form, fit.value) == ("eta^0.75", pytest.approx(1, abs=1e-3))
    declare(diverges_with_order=True)
    assert (ETA, "new") not in fits()
