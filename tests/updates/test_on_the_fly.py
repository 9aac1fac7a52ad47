"""Heads that weigh the energy of rare states and of potentials on the fly."""

import dataclasses

import numpy as np
import pytest

from benchmarks.calibration import judged_without
from pmwa_dask._domains.system import System
from pmwa_dask._planning.trial_chain import TrialChain
from tests.exactness import (
    Biased,
    assert_agrees,
    assert_exact,
    assert_right_or_flagged,
    assert_run_is_exact,
    exact_results,
)
from tests.materials.cases import xxz
from tests.support import cases, make_job, run_here, system_with, without_global_moves

RING = {"kind": "chain", "size": [4], "beta": 1.0, "eta": 1.0}
CASES = {
    "soft-core": RING | {"nmax": 4, "V": 0.0, "U": 5.0, "mu": 2.0},
    "repelling": RING | {"nmax": 4, "V": 1.5, "U": 6.0, "mu": 6.0},
    "attracting": RING | {"nmax": 4, "V": -1.0, "U": 9.0, "mu": 1.0, "boundary": "open"},
    "trap": RING | {"size": [5], "nmax": 3, "V": 0.0, "U": 6.0, "mu": 3.0, "trap": 1.5, "boundary": "open"},
    "hard-core-disorder": RING | {"size": [6], "V": 1.0, "mu": 1.0, "disorder": 4.0, "disorder_seed": 2},
    "spins": RING | {"model": xxz(spin=2, Jxy=0.5, Jz=0.3, D=6.0, h=2.0, h_staggered=3.0)},
}
LAYOUTS = {"closed": {"eta": 0}, "whole": {}, "divided": {"domains": [2, 2], "eta": 2.0}}


def on_the_fly(job, copies=1):
    system = system_with(job, copies)
    assert system.weighs_on_the_fly
    return system


@cases(
    "case, layout",
    quick=[("repelling", "closed"), ("trap", "whole"), ("hard-core-disorder", "closed")],
    slow=[
        ("soft-core", "whole"),
        ("hard-core-disorder", "divided"),
        ("soft-core", "divided"),
        ("attracting", "closed"),
        ("spins", "whole"),
    ],
)
def test_averages_are_exact(case, layout):
    job = make_job(**CASES[case] | LAYOUTS[layout])
    assert_exact(job, on_the_fly(job, 32), loops=1.0 if job.run.eta else 4.0)


def test_an_on_the_fly_energy_that_is_off_by_a_tenth_is_caught():
    job = make_job(**CASES["soft-core"])
    system = without_global_moves(on_the_fly(job, 32))
    with pytest.raises(Biased):
        assert_exact(job, dataclasses.replace(system, tables=system.tables._replace(rise=1.1 * system.tables.rise)))


@cases("case", quick=["trap"], slow=["repelling", "spins"])
def test_responses_and_the_green_function_are_exact_without_a_source(case):
    """A head that bounces on a leg visits a part of it twice."""
    measure = {"arrays": ["green_function"], "slices": 4}
    job = make_job(**CASES[case] | {"eta": 0}, sweeps=5000, thermalization=200, measure=measure)
    on_the_fly(job)
    names = ["order_susceptibility", "compressibility", "susceptibility", "stiffness", "staggered_susceptibility"]
    ours, exact = assert_run_is_exact(job, names).arrays(), exact_results(job).arrays()["green_function"].values
    found = {"G": (ours["green_function"].values, ours["green_function_error"].values)}
    assert_agrees(found, {"G": exact}, 0.01, {"G": np.abs(exact).max()})


def test_kinks_that_heads_rarely_reach_are_allowed_for():
    """They last 1/600 in a beta of 30, so half of these runs meet none. Only the room for them keeps those right."""
    keys = {"V": 0.0, "mu": 0.0, "potential": [300.0, -300.0] * 2, "beta": 30.0, "eta": 0}
    on_the_fly(job := make_job("chain", [4], **keys, sweeps=200, thermalization=100))
    exact, quiet = {"energy": exact_results(job)["energy"].mean}, 0
    for seed in range(9):
        results = run_here(job.replace({"run.seed": seed}))
        converged = assert_right_or_flagged(results)
        if results["kinks"].mean == 0:  # a run that meets a pair is flagged for how long it lasts
            quiet += 1
            assert "energy" in converged
            assert abs(results["energy"].mean - exact["energy"]) < results["energy"].error
            (unguarded,) = judged_without("brief kinks", results._records[0], exact)
            assert unguarded.converged
            assert abs(unguarded.deviation) > 3
    assert quiet >= 3


def work_of(**keys):
    """Vertices, candidates for them, and steps of heads in a sweep."""
    system = System.of(make_job(size=[8, 8], eta=0, **keys)._simulation)
    chain = TrialChain(system, 64)
    chain.run_to(128)
    sums = chain.sums[:, 64:]
    return np.array([sums["vertices"].mean(), sums["control_candidates"].var(), sums["loop_steps"].mean()])


@cases("V", quick=[1.0], slow=[0.0])
def test_the_work_does_not_follow_the_cut_off(V):
    few, many = (work_of(V=V, U=16.0, mu=6.0 + 4 * V, nmax=nmax) for nmax in (4, 20))
    assert np.all(many / few < [1.1, 2.0, 1.3])


def test_the_work_does_not_follow_the_depth_of_an_empty_trap():
    outside = np.ones((8, 8))
    outside[2:6, 2:6] = 0
    shallow, deep = (work_of(V=0.0, U=16.0, mu=6.0, nmax=3, potential=depth * outside) for depth in (30, 3000))
    assert np.all(deep / shallow < [1.1, 2.0, 1.3])


def test_vertices_carry_everything_when_b_is_measured_with_a_source():
    job = make_job(**CASES["soft-core"])
    assert System.of(job.replace({"measure.arrays": ["density_map"]})._simulation).weighs_on_the_fly
    assert not System.of(job.replace({"measure.arrays": ["green_function"]})._simulation).weighs_on_the_fly
