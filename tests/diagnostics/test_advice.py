"""A run says what to change, and a good one says nothing."""

import itertools

import pytest

from pmwa_dask._diagnostics.advice import misfit_order, undivided
from tests.support import invoke, make_job, run_here, write_job


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"sweeps": 30}, "raise run.sweeps"),
        ({"domains": [2, 2, 1], "eta": 0.1}, "fewer parallel.domains"),
        ({"tiles": [2, 2, 1], "eta": 0.1}, "fewer parallel.tiles"),
        (
            {"size": [64, 64], "update": "scatter", "thermalization": 0, "sweeps": 200, "initial": "empty"},
            "run.thermalization =",
        ),
        pytest.param(
            {"size": [2, 2], "eta": 1e-7, "thermalization": "auto", "sweeps": 100, "update": "scatter"},
            'use run.update = "strings"',
            marks=pytest.mark.other_starts,
        ),
        ({"size": [5, 4]}, "make lattice.size a multiple of 2 along x"),
    ],
)
def test_warnings_say_what_to_change(keys, advice, capsys):
    assert advice in "\n".join(run_here(make_job(**keys)).warnings)
    assert advice in capsys.readouterr().err


def test_a_good_run_has_no_warnings():
    assert run_here(make_job(sweeps=3000, thermalization="auto")).warnings == []


def test_a_chain_with_hardly_a_worm_does_not_count_as_converged():
    results = run_here(make_job("chain", [6], V=1.0, mu=-5.0, beta=3.0, eta=0.05, domains=[1, 3], sweeps=1500))
    assert results["density"].error > 0
    assert not results["density"].converged
    assert "can miss rare states" in "\n".join(results.warnings)


@pytest.mark.parametrize("coupling", [0.0, 1.0])
def test_without_hopping_the_chain_still_settles(coupling):
    results = run_here(make_job(t=0.0, V=coupling, mu=coupling, eta=1.0, sweeps=3000, thermalization="auto"))
    assert results.warnings == []
    assert (results["kinks"].mean, results["kinks"].error, results["density"].converged) == (0, 0, True)
    assert "kinks" in str(results)


@pytest.mark.parametrize(
    ("kind", "period"), [("square", 2), ("triangular", 3), ("honeycomb", 1), ("kagome", 1), ("chain", 2)]
)
def test_an_order_fits_just_the_multiples_of_its_period(kind, period):
    for size in itertools.product(range(3, 7), repeat=1 if kind == "chain" else 2):
        wrong = [f"a multiple of {period} along {axis}" for axis, n in zip("xy", size, strict=False) if n % period]
        found = [str(each).partition("lattice.size ")[2] for each in misfit_order(make_job(kind, size))]
        assert found == ([" and ".join(wrong)] if wrong else [])


@pytest.mark.parametrize("keys", [{"V": 0.0}, {"V": -1.0}, {"boundary": "open"}], ids=str)
def test_without_repulsion_or_rings_every_size_fits(keys):
    assert not list(misfit_order(make_job("triangular", [4, 4], **keys)))


def test_run_plan_and_exact_all_warn_of_a_triangular_antiferromagnet_that_does_not_fit(tmp_path):
    ising = {"kind": "xxz", "Jxy": 0.0, "Jz": 1.0}
    file = write_job(tmp_path / "job.toml", make_job("triangular", [4, 4], model=ising, sweeps=5))
    commands = ("run", "-o", tmp_path / "out", "--workers", 0), ("plan", "--no-trial")
    for command, *flags in (*commands, ("exact", "--set", "lattice.size=[4,2]")):
        assert "the order that Jz favours does not fit" in invoke(command, file, *flags).stderr


@pytest.mark.parametrize(
    ("size", "boundary", "is_slow"), [(512, "periodic", True), (512, "open", False), (8, "periodic", False)]
)
def test_a_large_lattice_that_its_winding_keeps_whole_is_told_the_way_out(size, boundary, is_slow):
    job = make_job("square", [size, size], boundary, eta=0.0)
    assert any(each.suggests("run.winding") for each in undivided(job)) == is_slow
