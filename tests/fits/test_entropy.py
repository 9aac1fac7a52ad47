"""The entropy and the free energy from a scan in temperature, against exact diagonalisation."""

import dataclasses
import functools
import math

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask._fits.thermodynamics import with_entropy
from pmwa_dask._observables.energy import at_infinite_temperature
from pmwa_dask._statistics.estimate import Estimate
from tests.job.test_shorthands_and_ranges import dimers, spins
from tests.support import make_job, run_here, slow_cases

NAMES = ("entropy", "free_energy")
CHAIN = {"kind": "chain", "size": [6]}
JOBS = {
    "heisenberg": spins(lattice=CHAIN, beta=1),
    "dimers": spins(lattice=dimers(J=5), beta=1),
    "ising-in-a-field": spins({"Jxy": 0, "Jz": -4}, CHAIN, beta=1, eta=0.3),
    "spin-1": spins({"J": 1, "spin": 1, "D": 0.5, "h": 0.4}, beta=1),
    "soft-core-trap": make_job("chain", [4], "open", nmax=2, U=2.0, V=0.5, trap=0.3, disorder=1.0, disorder_seed=1),
    "zero-winding": make_job("chain", [5], eta=0, winding="zero"),
}
GRIDS = {
    "even-in-beta": 1 / np.linspace(0.1, 4, 20),
    "even-in-T": np.linspace(0.25, 5, 20),
    "geometric": np.geomspace(0.1, 10, 9),
    "sparse": np.geomspace(0.2, 5, 5),
    "cold": np.linspace(0.1, 0.5, 5),
}


@functools.cache
def exact_scan(job, grid):
    return pmwa_dask.exact(JOBS[job].replace({"run.temperature": GRIDS[grid]}))


def pulls(results, noise, chance):
    """Of the converged values, if the energies had been sampled with that error."""

    def sampled(point):
        energy = point.point.observables["energy_with_source"].mean + noise * chance.standard_normal()
        observables = {"energy_with_source": Estimate(energy, noise, 1.0, True)}
        return dataclasses.replace(point, point=dataclasses.replace(point.point, observables=observables), entropy=None)

    found = with_entropy(list(map(sampled, results._scan.measured)))
    pairs = [
        (ours.point.observables[n], true.observables[n])
        for ours, true in zip(found, results.points, strict=True)
        for n in NAMES
    ]
    return [(ours.mean - true.mean) / ours.error for ours, true in pairs if ours.converged]


@pytest.mark.parametrize("disorder", [{}, {"dilution": 0.2, "bond_disorder": 0.5, "disorder_seed": 2}])
def test_the_energy_at_infinite_temperature_counts_any_terms(disorder):
    terms = [
        {"coupling": 0.7, "operators": [["n", [0]], ["n", [1]], ["n", [2]]]},
        {"coupling": -0.3, "operators": [["b+", [0]], ["b+", [1]]], "conjugate": True},
        {"coupling": 0.4, "operators": [["n", [0]], ["n", [0]], ["n", [1]]]},
    ]
    job = make_job("chain", [5], "open", nmax=2, terms=terms, beta=1e-9, **disorder)
    assert at_infinite_temperature(job._hamiltonian)[0] == pytest.approx(pmwa_dask.exact(job)["energy"].mean, abs=1e-6)


def test_the_exact_entropy_is_that_of_a_singlet_and_a_triplet():
    betas = [0.5, 1, 2, 4]
    results = pmwa_dask.exact(spins(lattice={"kind": "chain", "size": [2], "boundary": "open"}, beta=betas))
    for beta, point in zip(betas, results.points, strict=True):
        weights = np.exp(-beta * np.array([-0.75, 0.25, 0.25, 0.25]))
        chances = weights / weights.sum()
        assert point.observables["entropy"].mean == pytest.approx(-chances @ np.log(chances) / 2)
        assert point.observables["free_energy"].mean == pytest.approx(-math.log(weights.sum()) / beta / 2)


@slow_cases("dimers", "spin-1", "zero-winding")
@pytest.mark.parametrize("job", JOBS)
def test_the_error_of_the_integration_covers_the_truth_on_any_grid(job):
    found = {grid: pulls(exact_scan(job, grid), 0.0, np.random.default_rng(0)) for grid in GRIDS}
    assert max(np.abs(each).max(initial=0) for each in found.values()) < 2
    assert len(found["even-in-beta"]) == 40
    assert not found["cold"]


def test_the_error_follows_the_noise_of_the_energies():
    chance = np.random.default_rng(1)
    found = [pull for _ in range(200) for pull in pulls(exact_scan("heisenberg", "even-in-beta"), 2e-3, chance)]
    assert 0.6 < np.mean(np.square(found)) < 1.15


@slow_cases("divided")
@pytest.mark.parametrize(
    ("sites", "hottest", "coldest", "keys"),
    [(6, 0.15, 1.5, {"sweeps": 4000}), (10, 0.04, 0.32, {"sweeps": 8000, "tiles": [2, 1], "eta": 4.0})],
    ids=["whole", "divided"],
)
def test_a_scan_gives_the_exact_entropy(sites, hottest, coldest, keys):
    """Walls need worms at the hottest point too, and the strong source that gives them needs small steps in beta."""
    job = make_job("chain", [sites], beta={"from": hottest, "to": coldest, "count": 10}, thermalization=50, **keys)
    results = run_here(job)
    for ours, true in zip(results.points, pmwa_dask.exact(job).points, strict=True):
        for name in NAMES:
            assert ours.observables[name].mean == pytest.approx(
                true.observables[name].mean, abs=3.5 * ours.observables[name].error
            )
        assert ours.observables["entropy"].error < 0.01
    assert results.points[0].observables["entropy"].converged
    assert repr(results.refit().to_xarray()["entropy"]) == repr(results.to_xarray()["entropy"])


def test_too_wide_a_step_is_flagged_with_its_cure():
    results = run_here(spins(temperature=[0.15, 0.25, 0.3, 0.35], sweeps=1000))
    assert not any(point.observables[name].converged for point in results.points for name in NAMES)
    assert sum("add temperatures above 0.35" in warning for warning in results.warnings) == 1
