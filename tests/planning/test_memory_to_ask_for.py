"""What a batch script asks for. `benchmarks.memory` compares it with the peaks of real runs."""

import gc
from dataclasses import replace

import pytest

from pmwa_dask._domains.view import View
from pmwa_dask._planning import series
from pmwa_dask._planning.batch import request_for
from pmwa_dask._planning.memory import memory_at_most
from pmwa_dask._planning.plan import PACKED_BYTES, make_plan
from pmwa_dask._planning.sharing import check_memory
from pmwa_dask._worldlines.densities import Densities
from tests.support import make_job, run_here

LARGE = {"size": [8192, 8192], "beta": 64, "domains": "auto", "tiles": "auto", "sweeps": 2}


def test_a_mott_insulator_has_room_for_the_kinks_that_the_mean_field_lacks():
    mott = {"nmax": 3, "V": 0.0, "U": 25.0, "mu": 10.0, "eta": 0.001}
    kinks = run_here(make_job(size=[6, 6], beta=4, **mott))["kinks"].mean / (36 * 4)
    plan = make_plan(make_job(**LARGE, **mott), 2)
    assert plan.densities.kinks < 0.01 * kinks
    assert memory_at_most([plan], 2).worker > 1.3 * PACKED_BYTES * kinks * plan.volume / 2


@pytest.mark.parametrize("workers", [1, 32])
@pytest.mark.parametrize(
    "keys", [LARGE, {"replicas": "auto", "sweeps": 10**8}, {"replicas": "auto", "sweeps": 10**9, "target_error": 1e-3}]
)
def test_a_run_passes_its_own_checks_in_what_its_script_asks_for(keys, workers, monkeypatch):
    """Even if the trial found fewer events than the run will reckon with, and the client is alone on its node."""
    plan = make_plan(make_job(**keys), workers)
    request = request_for([replace(plan, densities=Densities(0.01, 0.01, 0.1), is_tried=True)], workers, None)
    each, used = request.megabytes * 2**20, workers if workers > 1 else 0
    monkeypatch.setattr(series, "machine_memory", lambda: each)
    check_memory([plan], used, request.tasks * each)
    assert series.SeriesRoom({0: plan}, (), used, request.tasks * each).claim(0, 10_000)


def test_a_ceiling_of_sweeps_does_not_ask_for_all_their_series():
    plan = make_plan(make_job(sweeps=10**9, target_error=1e-3), 1)
    assert request_for([plan], 1, None).megabytes < 2500


def test_a_scan_does_not_keep_the_lattices_of_its_finished_points():
    run_here(make_job(size=[7, 5], mu=[1.0, 1.1, 1.2, 1.3, 1.4], disorder=1.0, disorder_seed=1, sweeps=1))
    gc.collect()
    assert 0 < sum(type(each) is View and each.sites == 35 for each in gc.get_objects()) <= 4
