"""The XYZ model in `clusters`, on a whole lattice and across walls."""

import itertools

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._updates.clusters import Clusters
from pmwa_dask._updates.general import General
from pmwa_dask._worldlines.kernels.events import unpack
from pmwa_dask._worldlines.kernels.vertices import STAY
from tests.any_terms import product
from tests.exactness import assert_exact, assert_run_is_exact, exact_results
from tests.support import (
    assert_resumes_on_workers,
    cases,
    domains_of,
    make_job,
    run_here,
    swept,
    system_with,
)


def xyz(jx, jy, jz, **keys):
    return {"kind": "xxz", "Jx": jx, "Jy": jy, "Jz": jz} | keys


RING = {"kind": "chain", "size": [6], "beta": 2.0}
PLANE = {"size": [4, 2], "beta": 1.2}
TRIANGLES = {"size": [3, 3], "beta": 1.2}
PAIRS = product(-0.4, "b+ b+", conjugate=True)
MODELS = {
    "x": RING | {"model": xyz(-1.0, -0.4, 0.7)},
    "y": TRIANGLES | {"model": xyz(-0.3, -1.0, -0.6)},
    "antiferromagnet": PLANE | {"model": xyz(1.0, 0.3, 0.5)},
    "easy-axis": PLANE | {"model": xyz(0.4, 1.0, 1.5)},
    "easy-axis-ferromagnet": RING | {"model": xyz(-1.0, 0.3, -1.4)},
    "no-hops": RING | {"model": xyz(-1.0, 1.0, 1.0)},
    "no-coupling": RING | {"model": xyz(-1.0, 0.0, 0.0), "size": [5]},
    "frustrated": TRIANGLES | {"model": xyz(-1.0, -0.3, 1.4), "update": "clusters"},
    "field": TRIANGLES | {"model": xyz(-1.0, -0.4, 0.5, hx=0.7)},
    "source": RING | {"model": xyz(1.0, 0.2, -0.6), "eta": 0.4},
    "random": PLANE
    | {"model": xyz(1.0, 0.2, 0.7, dilution=0.15, bond_disorder=0.7, disorder_seed=2), "size": [5, 2]}
    | {"boundary": "open", "beta": 2.0},
    "bosons": RING | {"model": {"kind": "bosons", "t": 0.5, "terms": [PAIRS]}, "beta": 1.0},
}
LAYOUTS = {
    "x": {"domains": [3, 1]},
    "y": {"domains": [1, 1, 3]},
    "antiferromagnet": {"domains": [2, 2, 1], "tiles": [1, 1, 2]},
    "easy-axis": {"tiles": [4, 1, 1]},
    "easy-axis-ferromagnet": {"tiles": [2, 2]},
    "no-hops": {"tiles": [2, 1]},
    "no-coupling": {"tiles": [2, 2]},
    "frustrated": {"tiles": [2, 1, 1]},
    "field": {"domains": [2, 3, 2]},
    "source": {"tiles": [2, 2]},
    "random": {"tiles": [3, 2, 1]},
    "bosons": {"tiles": [2, 1]},
}
EVERY_CASE = list(itertools.product(MODELS, (False, True)))


def job_of(case, is_divided=False, **keys):
    return make_job(**{"eta": 0.0, "update": "auto"} | MODELS[case] | (LAYOUTS[case] if is_divided else {}) | keys)


def but(quick):
    return {"quick": quick, "slow": [case for case in EVERY_CASE if case not in quick]}


@pytest.mark.parametrize("case", MODELS)
def test_they_take_clusters(case):
    assert isinstance(job_of(case)._update, Clusters)


@cases("case, is_divided", **but([("y", True), ("easy-axis", True), ("frustrated", False)]))
def test_averages_are_exact(case, is_divided):
    job = job_of(case, is_divided)
    names = ("energy", "kinks", "worms", *(["order_parameter"] if job._hamiltonian.eta else []))
    assert_exact(job, system_with(job, 64), sweeps=400, names=names)


@cases("case, is_divided", **but([("source", False)]))
def test_every_observable_is_exact(case, is_divided):
    """Every cluster flips, so the mean over all flips leaves the magnetization no noise."""
    job = job_of(case, is_divided, sweeps=2500, thermalization=100)
    assert_run_is_exact(job, set(exact_results(job)) - {"magnetization", "density"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": xyz(-1.0, -0.4, 0.7, h=0.1)}, "h = 0"),
        ({"model": xyz(-1.0, -0.4, 0.7, spin=1)}, r"no graphs for model\.Jx"),
        ({"model": xyz(-1.0, -0.4, 0.7, terms=[product(0.1, "Z Z Z")])}, "no graphs for"),
        ({"model": xyz(-1.0, -1.0, 0.7, terms=[product("0.1j", "S+ S+", conjugate=True)])}, "no graphs for"),
    ],
)
def test_what_clusters_cannot_do_goes_to_the_general_sampler(keys, message):
    assert isinstance(job_of("x", **keys)._update, General)
    with pytest.raises(InputError, match=message):
        make_plan(job_of("x", update="clusters", **keys), 1)


def test_frustration_goes_to_the_general_sampler():
    assert isinstance(job_of("frustrated", update="auto")._update, General)


def test_results_that_lose_their_meaning_are_left_out():
    job = job_of("x", sweeps=10)
    names = list(run_here(job))
    assert names == list(pmwa_dask.exact(job)) == list(pmwa_dask.exact(job.replace({"run.update": "strings"})))
    assert not {"stiffness", "order_parameter", "order_susceptibility", "vertices"} & set(names)


def test_each_marker_keeps_its_ends_even_on_a_coarse_clock():
    job = job_of("field", size=[6, 4], beta=2.0, domains=[3, 2, 1], tiles=[1, 1, 2])
    domains, markers = domains_of(system_with(job, ticks=67)), 0
    for _ in range(20):
        sweep_lane(domains, 1)
        for tile in (tile for domain in domains.values() for tile in domain.tiles):
            geometry, state, taken = tile.view.geometry, tile.bottom.astype(int), {}
            events = list(zip(*unpack(tile.events), strict=True))
            for tick, slot, move in events:
                a, b = geometry.slots[["a", "b"]][slot].item()
                for site, sign in {b: -1, a: 1}.items():
                    if move != STAY and geometry.is_own[site]:
                        assert taken.setdefault((tick, site), (slot, move)) == (slot, move)
                        state[site] += sign * (3 - 2 * move)
                        assert state[site] in (0, 1)
            for tick, slot, move in events:
                if move == STAY:
                    own = [site for site in geometry.slots[["a", "b"]][slot].item() if geometry.is_own[site]]
                    ends = [taken.pop((tick, site)) for site in own]
                    assert [slot for slot, _ in ends] == geometry.site_slot[own].tolist()
                    assert len({move for _, move in ends}) <= 1
                    markers += 1
    assert markers > 20


def test_it_is_the_tiles_that_make_the_chain_and_not_the_domains():
    series = []
    for domains, tiles in ([1, 1, 1], [3, 2, 2]), ([3, 1, 2], [1, 2, 1]):
        system = system_with(job_of("antiferromagnet", size=[12, 6], beta=2.0, domains=domains, tiles=tiles))
        series.append(swept(system, domains_of(system), 6))
    for name, values in series[0].items():
        np.testing.assert_allclose(series[1][name], values, atol=1e-9, err_msg=name)


@cases("grain", quick=["block"], slow=["step"])
def test_stopping_and_workers_change_no_bit(grain, tmp_path):
    job = job_of("antiferromagnet", size=[6, 4], beta=4.0, domains=[3, 1, 2], sweeps=5, thermalization=1)
    assert_resumes_on_workers(job, tmp_path, grain)


def test_a_larger_lattice_starts_from_the_pairings_of_any_layout(tmp_path):
    """Every kink is a pairing. It is an antiferromagnet in other axes, so their number varies little."""
    job = job_of("x", model=xyz(-1.0, 1.0, -1.0), size=[8], beta=40.0, domains=[3, 2], sweeps=30, thermalization=5)
    small = run_here(job, tmp_path / "first")
    again = {"run.start_from": tmp_path / "first", "lattice.size": [32], "run.thermalization": 0, "run.sweeps": 1}
    for domains in [1, 1], [5, 3]:
        first = run_here(job.replace(again | {"parallel.domains": domains})).series()
        assert first["kinks"].item() == pytest.approx(4 * small["kinks"].mean, rel=0.25)
        assert first["worms"].item() == 0
