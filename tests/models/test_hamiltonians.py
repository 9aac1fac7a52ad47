"""Soft-core bosons, spins, lattices and potentials: their Hamiltonians, and runs against those."""

import contextlib
import functools

import numpy as np
import pytest
import xarray

import pmwa_dask
from pmwa_dask import InputError, Job
from pmwa_dask._physics.lattice import Lattice
from pmwa_dask._physics.potential import site_potential
from pmwa_dask._runtime.state import borrowed_domain
from pmwa_dask._store.checkpoint import Checkpoint
from tests.exactness import (
    RESPONSES,
    Biased,
    assert_agrees,
    assert_exact,
    assert_run_is_exact,
    assert_same_means,
    reported,
)
from tests.models.cases import CASES, DIMERS, HOT, ring, xxz
from tests.support import (
    REFERENCE,
    UPDATES,
    assert_same_series,
    grouped,
    make_job,
    reference_job,
    run_here,
    slow_cases,
    stored_point,
    system_with,
)


@slow_cases(
    "soft-core-whole-scatter",
    "soft-core-divided-strings",
    "soft-core-divided-scatter",
    "spin-3/2-whole-scatter",
    "honeycomb-whole-scatter",
    "honeycomb-divided-scatter",
    "kagome-whole-strings",
    "kagome-whole-scatter",
    "kagome-divided-strings",
    "kagome-divided-scatter",
    "dimers-whole-strings",
    "dimers-whole-scatter",
    "dimers-divided-scatter",
    "second-neighbours-whole-strings",
    "second-neighbours-whole-scatter",
    "negative-hopping-whole-scatter",
    "negative-hopping-divided-strings",
    "negative-hopping-divided-scatter",
    "trap-divided-scatter",
    "disorder-whole-scatter",
    "disorder-divided-strings",
    "disorder-divided-scatter",
)
@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("divided", [False, True], ids=["whole", "divided"])
@pytest.mark.parametrize("case", grouped(CASES, lambda case: case))
def test_averages_are_exact(case, divided, update):
    keys, domains = CASES[case]
    job = make_job(**keys, update=update, **{"domains": domains} if divided else {})
    if (case, divided, update) == ("disorder", True, "strings"):  # these walls rarely set both ends of a bond free
        assert_exact(job, system_with(job, 256), 4000, loops=0.5)
    else:
        assert_exact(job, system_with(job, 128 if divided else 32), loops=0.5)


@slow_cases("kagome")
@pytest.mark.parametrize("case", CASES)
def test_averages_are_exact_without_a_source(case):
    job = make_job(**CASES[case][0] | {"eta": 0})
    assert_exact(job, system_with(job, 64), loops=3.0)


@slow_cases("heisenberg-strings")
@pytest.mark.parametrize(
    ("name", "update"),
    [("soft-core", "strings"), ("heisenberg", "strings"), ("spin-one", "strings"), ("heisenberg", "scatter")],
)
def test_runs_match_the_independent_reference(name, update):
    """These points are too cold for a specific heat that stands clear of its noise."""
    exact = REFERENCE[name]["exact"]
    job = reference_job(name, update=update, sweeps=20_000, thermalization=500)
    assert_run_is_exact(job, set(exact) - {"specific_heat"}, exact)


@slow_cases("divided")
@pytest.mark.parametrize(
    ("case", "keys"),
    [
        pytest.param("spin-3/2", {"eta": 0}, id="spin-3/2"),
        pytest.param("soft-core", {"eta": 0}, id="soft-core"),
        pytest.param("honeycomb", {"eta": 0, "beta": 3.0}, id="honeycomb"),
        pytest.param("spin-3/2", {"size": [4], "eta": 0.4, "domains": [1, 2], "replicas": 3}, id="divided"),
    ],
)
def test_responses_are_exact(case, keys):
    job = make_job(**CASES[case][0] | keys, sweeps=10_000, thermalization=300)
    assert_run_is_exact(job, (*RESPONSES, "staggered_structure_factor", "binder_ratio"))


@slow_cases("honeycomb-scatter", "kagome-strings")
@pytest.mark.parametrize("update", UPDATES)
@pytest.mark.parametrize("kind", ["honeycomb", "kagome"])
def test_cells_with_several_sites_agree_across_walls_in_space(kind, update):
    """Lattices that can be diagonalised have no room for them."""
    keys = HOT | {"kind": kind, "size": [8, 7], "boundary": ["open", "periodic"], "trap": 0.1, "mu": 2.0}
    keys |= {"t": 0.8, "thermalization": 200}
    whole = run_here(make_job(**keys, sweeps=7000))
    divided = run_here(make_job(**keys, sweeps=9000, update=update, domains=[2, 2, 1]))
    names = ("energy", "order_parameter", "density", "kinks", "vertices")
    assert_same_means(reported(divided, names), reported(whole, names))


def test_spins_follow_the_documented_hamiltonian():
    """From spin matrices, with nothing rotated: dimers of S = 1 in every kind of field."""
    fields = [0.3, -0.2, 0.0, 0.5]
    model = xxz(spin=1, Jxy=0.7, Jz=1.1, h=0.4, D=0.3, h_staggered=0.25, potential=fields)
    results = pmwa_dask.exact(make_job(model=model, **DIMERS, size=[2], beta=1.5, eta=0.2))
    z, up = np.diag([1.0, 0, -1]), np.diag([2**0.5] * 2, 1)
    X, Y, Z = (
        [functools.reduce(np.kron, [matrix if i == site else np.eye(3) for i in range(4)]) for site in range(4)]
        for matrix in ((up + up.T) / 2, (up - up.T) / 2j, z)
    )
    bonds = [(0, 1, 1.2, 0.4), (2, 3, 1.2, 0.4), (1, 2, 0.35, 0.55), (3, 0, 0.35, 0.55)]
    H = sum(xy * (X[a] @ X[b] + Y[a] @ Y[b]) + zz * Z[a] @ Z[b] for a, b, xy, zz in bonds)
    H += sum(0.3 * Z[i] @ Z[i] - (0.4 + 0.25 * (-1) ** i - fields[i]) * Z[i] for i in range(4))
    Q = sum((-1) ** i * 2 * X[i] for i in range(4))
    levels, vectors = np.linalg.eigh(H - 0.2 * Q)
    state = (vectors * np.exp(-1.5 * levels)) @ vectors.conj().T
    for name, operator in ("energy", H), ("order_parameter", Q), ("magnetization", sum(Z)):
        assert results[name].mean == pytest.approx((np.trace(state @ operator) / np.trace(state)).real / 4)


@pytest.mark.parametrize(
    ("kind", "distance", "neighbours"), [("triangular", 1, 6), ("honeycomb", 3**-0.5, 3), ("kagome", 0.5, 4)]
)
def test_bonds_join_exactly_the_nearest_sites(kind, distance, neighbours):
    job = make_job(kind, [5, 5], "open", trap=2.0)
    lattice = Lattice.of(job)
    places = (lattice.cells()[:, None, :2] + np.array(lattice.positions)[:, :2]).reshape(-1, 2) @ [
        [1, 0],
        [-0.5, 0.75**0.5],
    ]
    apart = np.linalg.norm(places[:, None] - places, axis=-1)
    assert apart[apart > 0].min() == pytest.approx(distance)
    nearest = np.argwhere(np.triu(np.isclose(apart, distance))).tolist()
    assert sorted(sorted(pair[:2]) for pair in lattice.site_pairs()) == nearest
    assert set(lattice.coordination.values()) == {neighbours}
    assert site_potential(job).ravel() == pytest.approx(2 * ((places - places.mean(axis=0)) ** 2).sum(axis=1))


def test_disorder_is_uniform_and_follows_its_seed_alone():
    first, again, other = (
        site_potential(make_job(size=[100, 100], disorder=2.0, disorder_seed=sample, seed=seed))
        for sample, seed in ((1, 1), (1, 2), (2, 1))
    )
    assert np.array_equal(first, again)
    assert not np.any(first == other)
    assert np.quantile(first, [0, 0.25, 0.5, 1]) == pytest.approx([-2, -1, 0, 2], abs=0.06)


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"kind": "triangular", "size": [4, 4], "t": -1.0}, "no change of signs"),
        ({"kind": "kagome", "model": xxz(Jxy=1)}, "no change of signs"),
        ({"kind": "chain", "size": [5], "model": xxz(Jxy=1)}, "use even sizes"),
        ({**ring((1, {}), (2, {"t": -0.1})), "size": [8]}, "no change of signs"),
    ],
)
def test_sign_problems_are_refused_with_the_reason(keys, cure):
    with pytest.raises(InputError, match=f"a sign problem.*{cure}"):
        run_here(make_job(**keys))


def test_frustration_without_a_sign_problem_runs():
    results = run_here(make_job("triangular", [3, 3], model=xxz(Jxy=-1, Jz=4)))
    assert "staggered_structure_factor" not in list(results)
    assert results["order_parameter"].mean > 0


def test_negative_hopping_runs_as_the_same_model_with_a_staggered_source():
    job = make_job("chain", [6], t=-1.0)
    positive, staggered = job.replace({"model.t": 1.0}), job.replace({"model.source": "staggered"})
    assert_same_series(results := run_here(job), run_here(positive))
    uniform, rotated = pmwa_dask.exact(job), pmwa_dask.exact(staggered)
    assert uniform.warnings[0] in results.warnings
    assert not rotated.warnings
    assert rotated["energy"].mean == pytest.approx(pmwa_dask.exact(positive)["energy"].mean)
    assert rotated["order_parameter"].mean > 2 * uniform["order_parameter"].mean > 0
    with pytest.raises(InputError, match="only a staggered source"):
        run_here(job.replace({"model.source": "uniform"}))


@pytest.mark.parametrize(("nmax", "warned"), [(2, True), (6, False)])
def test_a_cut_off_that_matters_is_warned_of(nmax, warned):
    job = make_job("chain", [4], nmax=nmax, U=4.0, V=0.0, mu=2.0, sweeps=12_000, thermalization=200)
    results = run_here(job)
    unbounded = pmwa_dask.exact(job.replace({"model.nmax": 6}))["density"].mean
    with pytest.raises(Biased) if warned else contextlib.nullcontext():
        assert_agrees(reported(results), {"density": unbounded})
    assert any("raise model.nmax" in warning for warning in results.warnings) == warned


def test_spins_have_spin_names_everywhere(tmp_path):
    measure = {
        "arrays": ["magnetization_map", "spin_correlation"],
        "correlators": {"xy": [["S+", [0, 0, 0], 0], ["s-", [0, 0, 1], 0]]},
    }
    job = make_job(
        "honeycomb", [3, 2], model=xxz(Jxy=1, h=[0.5, 1]), measure=measure, target_error={"magnetization": 1e-9}
    )
    results = run_here(job, tmp_path / "out")
    assert Job(job.to_dict()) == job
    assert results.arrays(0)["spin_correlation"].dims == ("tau", "rx", "ry", "to_site", "from_site")
    figures = pmwa_dask.plot(tmp_path / "out", tmp_path / "figures")
    with xarray.open_zarr(tmp_path / "out", consolidated=False) as plain:
        everything = (
            f"{results.to_dict()} {results} {results.series()} {results._csv('magnetization_map')} {plain} {figures}"
        )
    assert ("magnetization" in everything, "density" in everything, "compressibility" in everything) == (
        True,
        False,
        False,
    )


@pytest.mark.parametrize("update", UPDATES)
def test_stopping_changes_no_bit_and_another_run_can_start_from_it(update, tmp_path):
    job = make_job("kagome", [6, 4], nmax=2, U=3.0, trap=0.3, domains=[2, 1, 2], update=update)
    run_here(job.replace({"run.sweeps": 7}), tmp_path)
    assert_same_series(results := run_here(job, tmp_path), run_here(job))
    heir = job.replace({"model.nmax": 3, "model.trap": None, "run.start_from": tmp_path, "run.thermalization": 0})
    assert run_here(heir).series()["kinks"][0, 0, 0] > 0.7 * results["kinks"].mean
    with pytest.raises(InputError, match="3 states on a site"):
        run_here(heir.replace({"model.nmax": 1}))


def test_starting_from_fixed_walls_keeps_the_kinks_that_pass_a_corner(tmp_path):
    bonds = [{"offset": offset} for offset in ([1, 0], [0, 1], [1, -1])]
    job = make_job("custom", [6, 6], bonds=bonds, V=0.0, mu=0.0, beta=4.0, update="scatter", domains=[2, 2, 1])
    kinks = run_here(job, tmp_path).series()["kinks"][0, 0, -1]
    heir = job.replace({"run.update": "strings", "parallel.domains": [1, 1, 1]})
    checkpoint = Checkpoint.of(tmp_path, stored_point(tmp_path).checkpoints[0])
    (tile,) = borrowed_domain(heir, job, checkpoint, (0, 0)).tiles
    slots = tile.view.geometry.slots[tile.events >> 2 & 2**25 - 1]
    assert (slots["a"] != slots["b"]).sum() == kinks
