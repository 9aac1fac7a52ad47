"""Runs of materials and mixtures against exact diagonalisation: whole and divided, with and without a source."""

import dataclasses
import itertools

import numpy as np
import pytest

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._domains.system import System
from pmwa_dask._job.kinds import spoken
from pmwa_dask._observables.controls import CONTROLS
from pmwa_dask._sweep.lane import sweep_lane
from pmwa_dask._worldlines.bond_operators import bond_operators_of
from pmwa_dask._worldlines.on_the_fly import split_of
from tests.exactness import (
    MEAN_CAP,
    RESPONSE_CAP,
    ROUNDING,
    Biased,
    assert_agrees,
    assert_exact,
    assert_run_is_exact,
    estimates_of,
    exact_results,
    reported,
)
from tests.materials.cases import xxz
from tests.materials.materials import VACANCIES, alternating, bond, bosons, cell, material, two_species
from tests.support import assert_same_series, cases, domains_of, make_job, run_here, swept, system_with


def divided(name, eta, **keys):
    """In two domains if its bonds allow that, or else with a wall round its ring, or with walls in time."""
    job = material(name, eta=eta, **keys)
    lattice, has_short_bonds = job._hamiltonian.lattice, job._hamiltonian.reach[0] == 1
    in_space = [2 if has_short_bonds else 1] + [1] * (lattice.axes - 1)
    if not eta:
        winding = "zero" if lattice.periodic[0] else "any"
        return job.replace({"parallel.domains": [*in_space, 1], "run.winding": winding})
    in_time = 1 if has_short_bonds else 2
    return job.replace({"run.eta": 1.5, "run.beta": 1.0, "parallel.domains": [*in_space, in_time]})


@cases(
    "name, eta",
    quick=[("mixed-spins", 0.0), ("dipoles", 0.0), ("free-spin", 0.4)],
    slow=[
        ("mixed-clusters", 0.4),
        ("counterflow", 0.0),
        ("soft-and-hard", 0.0),
        ("diluted-clusters", 0.0),
        ("diluted-in-fields", 0.4),
        ("diluted-bosons", 0.0),
        ("random-clusters", 0.0),
        ("spin-glass", 0.4),
        ("one-cell-wide", 0.0),
        ("two-powers", 0.0),
        ("rydberg", 0.4),
        ("three-body", 0.4),
    ],
)
def test_every_observable_is_exact(name, eta):
    job = material(name, eta=eta, sweeps=6000)
    flips = job._update.word == "clusters"
    assert flips or not name.endswith("clusters")
    known = ["magnetization"] if flips else []  # 0 over the flips of a whole lattice
    results = assert_run_is_exact(job, [each for each in names_with_a_size(job) if each not in known])
    assert all(results[each].mean == 0 for each in known)


@cases(
    "name, eta",
    quick=[("random-bosons", 0.0), ("tables", 0.4)],
    slow=[
        ("mixed-clusters", 0.4),
        ("soft-and-hard", 0.4),
        ("diluted-clusters", 0.4),
        ("diluted-in-fields", 0.0),
        ("dipoles", 0.4),
    ],
)
def test_averages_are_exact_with_walls(name, eta):
    job = divided(name, eta, **{"nmax": 3} if name == "soft-and-hard" else {})
    assert_exact(job, system_with(job, 96), loops=0.5 if eta else 2.0)


@cases("name, eta", quick=[("two-species", 0.0)], slow=[("mixed-spins", 0.4)])
def test_means_by_site_are_exact_with_walls(name, eta):
    system, exact = system_with(job := divided(name, eta), 96), pmwa_dask.exact(job)
    sweep_lane(domains := domains_of(system, 1.0), 300)
    series = {
        spoken(key, job.model.kind): values for key, values in swept(system, domains, 8000 if eta else 3000).items()
    }
    names = [key for key in exact if key[-1].isdecimal() and key in series]
    found = estimates_of({key: series[key] for key in names})
    values = {key: exact[key].mean for key in names}
    assert_agrees(found, values, MEAN_CAP, {key: max(abs(value), 0.5) for key, value in values.items()})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "beta"), [("counterflow", 0.4)])
def test_responses_are_exact_with_walls(name, beta):
    job = divided(name, 0.0, sweeps=40_000, beta=beta)
    names = [each for each in exact_results(job) if each.startswith(("specific_heat", "compressibility"))]
    exact = {each: exact_results(job)[each].mean for each in names}
    assert_agrees(reported(run_here(job), names), exact, RESPONSE_CAP)


def names_with_a_size(job):
    """No cap can be put on a stiffness that is nearly 0, as on a ring with a weak or a missing link."""
    exact = exact_results(job)
    return [name for name in exact if not (name.startswith("stiffness") and abs(exact[name].mean) < 0.01)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "eta"), [("mixed-spins", 0.0), ("mixed-clusters", 0.8), ("diluted-in-fields", 0.0), ("two-powers", 0.8)]
)
def test_arrays_are_exact(name, eta):
    arrays = ["magnetization_map", "spin_correlation", "green_function", "momentum_distribution"]
    arrays += ["dynamic_structure_factor"] if eta else ["dynamic_structure_factor", "dynamic_green_function"]
    job = material(name, eta=eta, sweeps=10_000, measure={"arrays": arrays, "slices": 4, "momenta": [[0.0]]})
    if eta and name != "two-powers":
        job = job.replace({"parallel.tiles": [2, 1]})
    found, exact = run_here(job).arrays(), pmwa_dask.exact(job).arrays()
    for array in arrays:
        varies, size = found[f"{array}_error"].values > ROUNDING, max(float(abs(exact[array]).max()), 0.5)
        np.testing.assert_allclose(found[array].values[~varies], exact[array].values[~varies], atol=1e-9)
        values = {array: (found[array].values[varies], found[f"{array}_error"].values[varies])}
        assert_agrees(values, {array: exact[array].values[varies]}, 0.04, {array: size}, most_errors=4.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mixed-clusters", "diluted-in-fields", "dipoles"])
def test_controls_have_mean_zero(name):
    system = System.of(material(name, eta=0.5)._simulation)
    sweep_lane(domains := domains_of(system, 1.0), 300)
    series = {key: values for key, values in swept(system, domains, 20_000).items() if key in CONTROLS and values.any()}
    assert ("control_long_pairs" in series) == (name != "dipoles")
    scales = {key: values.std() for key, values in series.items()}
    assert_agrees(estimates_of(series), dict.fromkeys(series, 0.0), 0.02, scales)


def test_a_long_range_coupling_with_its_far_bonds_left_out_of_the_energy_is_caught():
    job = material("dipoles", eta=0.4, update="strings", V_power=1.5, t_power=None, V=1.0, t=5.0, beta=0.5)
    system = System.of(job._simulation)
    assert system.bond_operators.counts_energy
    blind = system.tables._replace(role=np.minimum(system.tables.role, 6))
    with pytest.raises(Biased, match="energy"):
        assert_exact(job, dataclasses.replace(system, tables=blind), 40_000, 0.2, names=["energy"])


def test_soft_sites_beside_hard_ones_are_weighed_on_the_fly():
    assert split_of(material("soft-and-hard", eta=0.0)._simulation) is not None


@cases("eta", quick=[0.0], slow=[0.4])
def test_a_graph_with_too_many_kinds_of_bond_has_site_operators(eta):
    places = enumerate(itertools.product(itertools.combinations(range(3), 2), (-1, 0, 1), (0, 1)))
    bonds = [bond(*ends, x, y, t=0.05 + 0.01 * n, V=0.1 - 0.01 * n) for n, (ends, x, y) in places]
    model = bosons(nmax=7, U=3.0, mu=1.0)
    job = make_job(**cell(3, *bonds, size=[1, 1]), model=model, eta=eta, beta=1.0, thermalization=300)
    assert sum(bond_operator.bond.is_on_site for bond_operator in bond_operators_of(job._hamiltonian).each) == 3
    assert_exact(job, system_with(job, 32), loops=4.0)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "update"), [("free-spin", "scatter"), ("tables", "wormless")])
def test_fixed_walls_serve_graphs_and_tables(name, update):
    job = divided(name, 1.5, update=update)
    assert_exact(job, system_with(job, 96))


@pytest.mark.parametrize(
    ("name", "update", "reason"),
    [
        *((name, "scatter", "cannot run sites that differ") for name in ("mixed-spins", "random-bosons", "rydberg")),
        ("diluted-bosons", "wormless", "vacancies"),
        ("rydberg", "clusters", "no graphs for long-range couplings"),
        ("mixed-spins", "clusters", "anisotropy"),
    ],
)
def test_an_update_that_cannot_serve_says_so(name, update, reason):
    with pytest.raises(InputError, match=f"run.update: .*{reason}.*Leave the key out"):
        run_here(material(name, update=update))


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("mixed-spins", "run.total_sz", 1.5),
        pytest.param("diluted-in-fields", "run.total_sz", 2, marks=pytest.mark.slow),
        pytest.param("two-species", "run.particles", 3, marks=pytest.mark.slow),
    ],
)
def test_the_canonical_ensemble_counts_the_sites_that_are_there(name, key, value):
    job = material(name, eta=0.0, sweeps=6000).replace({key: value})
    constant = ("density", "magnetization", "compressibility", "susceptibility")
    results = assert_run_is_exact(job, [name for name in names_with_a_size(job) if name not in constant])
    assert results["density" if "density" in list(results) else "magnetization"].mean == pytest.approx(
        value / job._hamiltonian.lattice.sites
    )


def test_a_tuned_field_moves_the_sites_that_have_their_own():
    job = material("two-species").replace({"model.density": 0.6})
    mu = (tuned := pmwa_dask.exact(job)).points[0].tuned["mu"]
    fixed = material("two-species", mu=mu, sites=[{"mu": 0.5 + mu}, {"nmax": 2, "U": 3.0}])
    assert tuned["density"].mean == pytest.approx(0.6)
    assert tuned["density_0"].mean == pytest.approx(pmwa_dask.exact(fixed)["density_0"].mean)


def test_species_that_separate_are_flagged_and_the_energy_is_not():
    lattice = two_species({}, {}, 16, 12.0)
    lattice["bonds"][1] = bond(1, 1, 1)
    results = run_here(
        make_job(
            **lattice, model=bosons(V=-4.0, mu=-1.0), beta=6.0, eta=0.0, winding="zero", sweeps=1000, thermalization=200
        )
    )
    assert abs(results["density_0"].mean - results["density_1"].mean) > 0.9
    assert (results["density_0"].converged, results["energy"].converged) == (False, True)
    assert any("density_0" in warning and "mirror image" in warning for warning in results.warnings)


@pytest.mark.parametrize("model", [xxz(J=1.0), xxz(Jxy=-1.0, Jz=1.0, h=0.3, Jz_power=3, tail_range=3)])
def test_stopping_and_the_sharing_of_tiles_change_no_bit(model, tmp_path):
    keys = alternating({"spin": 1}, {}, 24) | {"model": model | VACANCIES | {"bond_disorder": 0.5}, "update": "auto"}
    run_here((job := make_job(**keys, domains=[2, 1], tiles=[1, 2])).replace({"run.sweeps": 7}), tmp_path)
    assert_same_series(results := run_here(job, tmp_path), run_here(job))
    shared = run_here(make_job(**keys, tiles=[2, 2])).series()["kinks"]
    np.testing.assert_array_equal(shared, results.series()["kinks"])
    heir = job.replace({"run.start_from": tmp_path, "run.thermalization": 0, "parallel.domains": [1, 1]})
    assert run_here(heir).series()["kinks"][0, 0, 0] > 0.4 * results["kinks"].mean
    for change in {"model.disorder_seed": 4}, {"model.dilution": 0.3}, {"lattice.size": [48]}:
        with pytest.raises(InputError, match="vacant here"):
            run_here(heir.replace(change))


def test_samples_of_vacancies_are_averaged():
    job = material("diluted-clusters", eta=0.0, size=[3, 2], sweeps=300, disorder_seed=list(range(12)))
    found, exact = run_here(job).averaged(), pmwa_dask.exact(job).averaged()
    assert found["energy"].converged
    assert f"{found['magnetization']:u}" == "0"
    for name in "energy", "staggered_structure_factor":
        (mean, error), (value, scatter) = reported(found)[name], reported(exact)[name]
        assert abs(mean - value) < 0.2 * scatter
        assert error == pytest.approx(scatter, rel=0.2)
