"""What a job means where it does not say: the cut-off beside a U, and the signs of the source."""

import pytest

import pmwa_dask
from pmwa_dask import InputError, Job
from tests.support import DATA, make_job, run_here

CASES = DATA / "cases" / "defaults"
PAIR = {"kind": "custom", "size": [1], "boundary": "open", "bonds": [{"from": 0, "to": 1}], "V": 0}


def assert_agree(sampled, exact, *names):
    for name in names:
        assert abs(sampled[name].mean - exact[name].mean) < 4 * sampled[name].error < 0.2 * abs(exact[name].mean)


def test_a_u_gives_soft_core_bosons():
    job = Job(CASES / "U_without_nmax.toml").replace({"run.seed": 1, "lattice.size": [3]})
    exact = pmwa_dask.exact(job)
    assert exact["density"].mean == pytest.approx(2, abs=0.01)
    assert exact["energy"].mean == pytest.approx(pmwa_dask.exact(job.replace({"model.nmax": 9}))["energy"].mean, 1e-9)
    assert exact.warnings == []
    assert_agree(run_here(job), exact, "energy")


def test_the_default_follows_a_job_that_is_changed():
    plain = make_job("chain", [2])
    soft = Job(plain).replace({"run.beta": 3}).replace({"model.U": 8})
    assert (plain.model.nmax, plain.replace({"model.mu": [1, 2]}).replace({"model.V": 1}).model.nmax) == (1, 1)
    assert soft == make_job("chain", [2], beta=3, U=8, nmax="auto")
    assert soft.replace({"model.mu": 40}).model.nmax > soft.model.nmax > 2
    for job in plain, soft, soft.replace({"model.U": [6, 8]}):
        assert Job(job.to_dict()) == job
    assert plain.replace({"model.nmax": 1}).replace({"model.U": 8}).model.nmax == 1


def test_u_of_zero_gives_free_bosons_also_in_a_scan():
    atom = make_job("chain", [1], model={"kind": "bosons", "t": 0, "mu": -1, "U": [0, 5]}, eta=0)
    free, _ = pmwa_dask.exact(atom).points
    assert free.observables["density"].mean == pytest.approx(1 / (7.38905609893065 - 1), abs=1e-7)
    assert atom.replace({"model.U": 0}).model.nmax == atom.model.nmax


@pytest.mark.parametrize(
    ("sites", "keys", "is_soft"),
    [
        ([{"U": 8}, {"u": 9}], {}, True),
        ([{"nmax": 1}, {"mu": 1}], {"U": 8}, True),
        ([{"mu": 1}, {"nmax": 3, "U": 8}], {}, False),
        ([{"nmax": 2}, {"nmax": 3}], {"U": 8}, False),
    ],
)
def test_a_u_counts_on_the_sites_that_name_no_cut_off(sites, keys, is_soft):
    job = make_job(**PAIR, sites=sites, **keys)
    assert job == make_job(**PAIR, sites=sites, **keys, nmax="auto" if is_soft else 1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"U": 0}, "hard-core"), ({"U": -1}, "24 particles or more"), ({"U": 4, "site_energy": [0, 1]}, "write a number")],
)
def test_a_u_for_which_no_cut_off_follows_is_refused(keys, cause):
    with pytest.raises(InputError, match=f"model.nmax: .*the default beside a U.*{cause}"):
        make_job("chain", [2], **keys)


def test_a_fixed_number_of_particles_bounds_the_cut_off():
    job = make_job("chain", [2], model={"kind": "bosons", "t": 0.5, "U": -3}, particles=2, eta=0, beta=100)
    # Two bosons on two sites with a doubled bond have the lowest level (U - sqrt(U^2 + 16 (2t)^2)) / 2.
    assert pmwa_dask.exact(job)["energy"].mean == pytest.approx(-4 / 2)


def test_a_point_keeps_its_cut_off_while_mu_is_tuned():
    (point,) = make_job("chain", [2], model={"kind": "bosons", "t": 1, "U": 8, "density": 1}).points
    assert point._tuned_to(60.0).model.nmax == point.model.nmax


def test_the_cut_off_is_not_reached_in_a_trap_on_a_graph():
    job = Job(CASES / "auto-graph.toml").replace({"run.sweeps": 100, "run.thermalization": 100})
    results = run_here(job)
    assert results.series()["at_nmax"].max() == 0
    assert results["density"].mean > 3


def test_run_and_exact_take_the_same_source_for_a_negative_hopping():
    job = Job(CASES / "negative_hopping.toml").replace({"run.seed": 1})
    job = job.replace({"measure.correlators.hop": [["b", [1], 0], ["b+", [0], 0]]})
    sampled, exact = run_here(job), pmwa_dask.exact(job)
    assert_agree(sampled, exact, "energy_with_source", "order_parameter", "hop")
    assert exact.warnings == []


@pytest.mark.parametrize(
    ("hoppings", "word"), [((1, 1), "uniform"), ((0, 0), "uniform"), ((-1, -1), "staggered"), ((1, -1), "mixed")]
)
def test_the_signs_of_the_source_have_a_word(hoppings, word):
    bonds = [{"offset": offset, "t": t} for offset, t in zip([[1, 0], [0, 1]], hoppings, strict=True)]
    assert make_job("custom", [4, 4], bonds=bonds)._hamiltonian.source_pattern == word
