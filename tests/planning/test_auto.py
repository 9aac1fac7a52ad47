"""What "auto" chooses."""

import math

import numpy as np
import pytest

from pmwa_dask._domains.system import System
from pmwa_dask._planning import trial
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._planning.trial_chain import TrialChain
from tests.support import make_job, run_here, slow_cases

AUTO = {"domains": "auto", "tiles": "auto", "replicas": "auto", "eta": 0.01, "beta": 16}


@pytest.mark.parametrize(
    ("length", "workers", "domains", "replicas"),
    [(8, 0, 1, 1), (8, 4, 1, 4), (128, 2, 2, 1), (128, 32, 16, 2), (10240, 3200, 3200, 1)],
)
def test_small_lattices_get_replicas_and_large_ones_domains(length, workers, domains, replicas):
    plan = make_plan(make_job(size=[length, length], **AUTO, sweeps=10_000), workers)
    assert (plan.domains, plan.replicas) == (domains, replicas)


@pytest.mark.parametrize(
    ("keys", "domains"),
    [
        ({"sweeps": 200}, 2),
        ({"sweeps": 10_000}, 1),
        ({"sweeps": 10_000, "target_error": {"energy": 1e-3}}, 2),
        ({"sweeps": 10_000, "target_error": {"energy": 1e-3, "compressibility": 1e-3}}, 1),
    ],
)
def test_a_short_run_shares_its_thermalisation_among_domains(keys, domains):
    """Beyond two replicas, which share its measurements."""
    job = make_job(size=[40, 40], **AUTO | {"eta": 0.04} | keys)
    assert (make_plan(job, 2).domains, make_plan(job, 4).domains) == (1, domains)


SPINS = AUTO | {"model": {"kind": "xxz", "J": 1.0}, "eta": 0.0, "update": "auto", "sweeps": 10_000}


@pytest.mark.parametrize(
    ("size", "keys", "domains", "grid"),
    [
        ([64, 64], {}, 1, (1, 1, 1)),
        ([256, 256], {"beta": 1.0}, 1, (4, 4, 1)),
        ([256, 256], {"beta": 64.0}, 2, (4, 4, 1)),
        ([16, 16], {"beta": 16_000.0}, 2, (1, 1, 4)),
        ([256, 256], {"beta": 64.0, "model": {"kind": "xxz", "Jxy": 1.0, "Jz": 1.5}}, 1, (1, 1, 1)),
    ],
    ids=["small", "hot", "large", "cold", "heads measure its response"],
)
def test_clusters_get_tiles_for_the_cache_and_walls_where_they_are_fewest(size, keys, domains, grid):
    plan = make_plan(make_job(size=size, **SPINS | keys), 2)
    assert (plan.domains, plan.grid) == (domains, grid)


@pytest.mark.parametrize(
    ("kind", "size", "beta"),
    [("square", [512, 512], 16), ("square", [64, 64], 256), ("chain", [100_000], 50), ("cubic", [64, 64, 64], 4)],
)
def test_tiles_are_small_but_hold_enough_worms(kind, size, beta):
    plan = make_plan(make_job(kind, size, **AUTO | {"beta": beta}), 2)
    assert plan.volume * plan.densities.vertices / plan.tiles < 150_000
    assert plan.volume * plan.densities.worms / plan.tiles > 30
    assert math.prod(plan.job.parallel.domains) == 2


@pytest.mark.parametrize("workers", [1, 2, 16])
@pytest.mark.parametrize(
    ("kind", "size", "beta"), [("square", [128, 128], 48), ("square", [64, 64], 512), ("chain", [256], 2000)]
)
def test_time_is_not_cut_where_space_can_serve(kind, size, beta, workers):
    plan = make_plan(make_job(kind, size, **AUTO | {"beta": beta}), workers)
    assert plan.grid[-1] == 1 < plan.tiles


def test_time_is_cut_where_space_has_no_room():
    plan = make_plan(make_job(size=[6, 6], **AUTO | {"beta": 20_000, "eta": 0.1}), 2)
    assert plan.job.parallel.domains == (1, 1, 2)


def test_a_missing_seed_is_drawn():
    job = make_job(seed=None)
    assert make_plan(job, 1).job.run.seed != make_plan(job, 1).job.run.seed


@slow_cases("trap")
@pytest.mark.parametrize(
    "keys",
    [
        {"mu": 4.2, "initial": "checkerboard", "eta": 0.05},
        {"nmax": 2, "V": 0.0, "U": 8.0, "mu": 3.0, "trap": 0.002, "boundary": "open", "eta": 0.2, "beta": 1.0},
        {"potential": np.random.default_rng(0).uniform(-1, 1, (96, 96)), "update": "scatter"},
        {"dilution": 0.2, "disorder_seed": 1},
    ],
    ids=["solid", "trap", "listed", "diluted"],
)
def test_a_trial_on_a_few_tiles_finds_the_densities_of_the_whole_lattice(keys, monkeypatch):
    monkeypatch.setattr(trial, "SECONDS", 1e-9)  # one block, on any machine
    monkeypatch.setattr(trial, "SMALL_VERTICES", 20_000)
    plan = make_plan(make_job(size=[96, 96], tiles=[6, 6, 1], sweeps=5, thermalization=24, **keys), 1)
    found, results = trial.tried(plan).densities, run_here(plan.job)
    assert found.kinks * plan.volume == pytest.approx(results["kinks"].mean, rel=0.1)
    chain = TrialChain(System.of(plan.job._simulation), 24)
    chain.run_to(25)
    assert found.vertices * plan.volume == pytest.approx(chain.sums["vertices"][0, -1] + results["worms"].mean, rel=0.1)
