"""Tails with no cut-off in `clusters`, whole and in slabs of time; and the sampling of their energy."""

import itertools

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._model.disorder import site_pairs
from pmwa_dask._planning.plan import make_plan
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._updates.clusters import tails
from pmwa_dask._worldlines.kernels.events import replay, unpack
from pmwa_dask._worldlines.kernels.rng import new_stream
from pmwa_dask._worldlines.kernels.tail_pairs import sample_tail_energy
from pmwa_dask._worldlines.tail_pairs import tail_pairs
from tests.exactness import assert_caught, assert_exact, assert_run_is_exact, exact_results
from tests.materials.cases import xxz
from tests.support import (
    assert_same_series,
    cases,
    domains_of,
    make_job,
    run_here,
    system_with,
    workers_in_threads,
)

ISING = {"kind": "ising", "J": -1.0, "J_power": 1.5, "Gamma": 4.0}
STAGGERED = {"J_power": 1.5, "tail_sign": "staggered"}
VACANCIES = {"dilution": 0.2, "disorder_seed": 2}
RING = {"kind": "chain", "size": [8]}
ATTRACTING = {"kind": "bosons", "t": 1.0, "V": -1.0, "V_power": 2, "mu": -(np.pi**2) / 6 * (1 - 1 / 4**2)}  # half full
MODELS = {
    "ising": RING | {"model": ISING, "beta": 0.35},
    "staggered-ising": {"model": ISING | STAGGERED | VACANCIES | {"J": 1.0}, "size": [4, 2], "beta": 0.3}
    | {"boundary": ["periodic", "open"]},
    "frustrated-ising": RING | {"model": ISING | {"J": 1.0, "Gamma": 1.0}, "beta": 0.8},
    "graph": {"model": ISING, "kind": "custom", "size": [1, 1], "beta": 0.35}
    | {"sites": [[0, 0], [1, 0], [0.3, 1.2], [1.5, 1.1], [2.4, 0.2], [0.9, 2.2]]},
    "heisenberg": RING | {"model": xxz(J=1.0, **STAGGERED), "beta": 1.5},
    "ladder": {"model": xxz(J=1.0, **STAGGERED | VACANCIES), "size": [5, 2], "boundary": "open", "beta": 1.5},
    "easy-plane": {"model": xxz(Jxy=-1.0, Jz=0.5, J_power=2.5), "size": [3, 3], "beta": 0.8},
    "two-powers": RING | {"model": xxz(Jxy=-1.0, Jz=-1.5, Jxy_power=1.5, Jz_power=2), "beta": 1.0},
    "spin-1": {"model": xxz(J=1.0, spin=1, **STAGGERED), "kind": "chain", "size": [6], "beta": 0.6},
    "source": RING | {"model": xxz(Jxy=1.0, Jz=-1.0, Jz_power=1.5), "beta": 1.5, "eta": 0.5},
    "near-hops": RING | {"model": xxz(Jxy=1.0, Jz=-0.4, Jz_power=1.5), "size": [4], "beta": 3.0},
    "bosons": RING | {"model": ATTRACTING, "size": [4], "beta": 1.5},
}
EVERY_CASE = list(itertools.product(MODELS, (1, 3)))


def job_of(case, slabs=1, **keys):
    keys = {"eta": 0.0, "update": "clusters"} | MODELS[case] | keys
    return make_job(**{"domains": [1] * len(keys["size"]) + [slabs]} | keys)


def but(*quick):
    return {"quick": quick, "slow": [case for case in EVERY_CASE if case not in quick]}


@cases("case, slabs", **but(("staggered-ising", 3), ("two-powers", 3), ("spin-1", 1), ("ladder", 1), ("source", 1)))
def test_averages_are_exact(case, slabs):
    job = job_of(case, slabs)
    assert_exact(job, system_with(job, 128), sweeps=300, names=("energy", "kinks", "order_parameter", "worms"))


@cases(
    "case, slabs",
    quick=[("ising", 1), ("heisenberg", 1)],
    slow=[("ising", 3), ("heisenberg", 3), *((case, 1) for case in MODELS if case not in ("ising", "heisenberg"))],
)
def test_every_observable_is_exact(case, slabs):
    """Every cluster flips, so the mean over all flips leaves the magnetization no noise."""
    job = job_of(case, slabs, sweeps=4000, thermalization=100)
    assert_run_is_exact(job, set(exact_results(job)) - {"magnetization", "density"})


def test_candidates_that_are_too_few_by_a_tenth_are_caught(monkeypatch):
    graphs = tails._graphs
    monkeypatch.setattr(tails, "_graphs", lambda *given: graphs(*given)._replace(rate=0.9 * graphs(*given).rate))
    job = job_of("ising")
    assert_caught(job, system_with(job, 32), "worms", sweeps=400, names=("worms",))


@pytest.mark.parametrize(
    ("case", "keys", "update"),
    [
        ("ising", {}, "clusters"),
        ("staggered-ising", {}, "clusters"),
        ("heisenberg", {}, "clusters"),
        ("frustrated-ising", {}, "strings"),
        ("ising", {"model": ISING | {"h": 0.1}}, "strings"),
        ("heisenberg", {"eta": 0.1}, "strings"),
    ],
)
def test_auto_takes_clusters_where_they_serve(case, keys, update):
    assert make_plan(job_of(case, update="auto", **keys), 1).job.run.update == update


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"eta": 0.1}, "a tail that hops only with no source"), ({"measure": {"arrays": ["green_function"]}}, "by heads")],
)
def test_clusters_refuse_what_they_cannot_take(keys, message):
    with pytest.raises(InputError, match=message):
        make_plan(job_of("heisenberg", **keys), 1)


def test_what_only_heads_could_measure_is_left_out():
    assert "order_susceptibility" not in run_here(job_of("near-hops"))


@cases("case", quick=["heisenberg"], slow=["ising"])
def test_slabs_have_the_same_bits_on_any_workers_and_after_a_restart(case, tmp_path):
    job = job_of(case, 3, size=[24], beta=6.0, sweeps=20)
    whole = run_here(job, tmp_path / "one.zarr")
    run_here(job.replace({"run.sweeps": 7}), tmp_path / "two.zarr")
    with workers_in_threads(2) as client:
        assert_same_series(whole, pmwa_dask.run(job, tmp_path / "two.zarr", client=client, progress=False))


def test_the_sampled_energy_has_the_mean_and_the_variance_that_it_claims():
    model = xxz(Jxy=1.0, Jz=1.5, spin=1, **STAGGERED | VACANCIES)
    system = system_with(job_of("ladder", model=model, beta=8.0))
    domains = domains_of(system)
    sweep_lane(domains, 5)
    (tile,), (tail,) = domains[0, 0].tiles, system.hamiltonian.tails
    geometry, lines = tile.working_view(domains[0, 0].walls).geometry, tile.lines
    pairs = [pair for pair in site_pairs(system.hamiltonian.with_tails_as_terms()) if pair[2].is_long_range]
    state, done, exact = lines.bottom.copy(), 0, 0.0
    for tick, until in itertools.pairwise(np.unique([0, *unpack(lines.events).tick, lines.ticks])):
        done = replay(state, lines.events, geometry.slots, done, tick)
        energy = sum(bond.coupling * (state[a] - 1.0) * (state[b] - 1.0) for a, b, bond in pairs)
        exact += energy * (until - tick) * lines.tick_length

    given = tail_pairs(tail, system.lattice), tail.coupling, lines, geometry, system.lowest, 2
    streams = map(new_stream, np.random.SeedSequence(1).spawn(count := 10_000))
    energies, variances = np.transpose([sample_tail_energy(*given, stream, 0) for stream in streams])
    error = energies.std() / np.sqrt(count)
    assert abs(energies.mean() - exact) < 4 * error < 0.02 * abs(exact)
    assert variances.mean() == pytest.approx(energies.var(), rel=4 * np.sqrt(2 / count))
