"""Both updates against exact diagonalisation, however space-time is divided."""

import dataclasses
import os
import subprocess
import sys

import pytest

from pmwa_dask._updates.scatter.kernels import boundary
from pmwa_dask._worldlines.kernels import vertices as vx
from pmwa_dask._worldlines.kernels.vertices import bond_class, vertex_type
from pmwa_dask._worldlines.scattering import with_exits
from tests.exactness import (
    Biased,
    assert_agrees,
    assert_caught,
    assert_exact,
    assert_same_means,
    estimates_of,
    exact_means,
)
from tests.support import (
    DATA,
    UPDATES,
    cases,
    make_job,
    reference_job,
    sample,
    system_with,
    without_global_moves,
)
from tests.updates.cases import (
    OPEN,
    job_for,
)

COPIES = 64


@cases(
    "case, update",
    quick=[
        ("free-chain", "scatter"),
        ("open-chain", "strings"),
        ("attractive", "strings"),
        ("time", "strings"),
        ("tiles-in-domains", "strings"),
        ("uneven-and-open", "scatter"),
    ],
    slow=[
        ("open-chain", "scatter"),
        ("no-hopping", "strings"),
        ("doubled-rungs", "strings"),
        ("triangular", "scatter"),
        ("uneven-and-open", "strings"),
        ("thin", "strings"),
        ("thin", "scatter"),
        ("corners", "strings"),
        ("corners", "scatter"),
        ("diagonal-corners", "strings"),
        ("diagonal-corners", "scatter"),
        ("nearly-empty-divided", "strings"),
        ("attractive-divided", "scatter"),
        ("cubic-divided", "strings"),
        ("sites-without-vertices", "strings"),
        ("slabs-without-vertices", "strings"),
        ("slabs-without-vertices", "scatter"),
    ],
)
def test_averages_are_exact(case, update):
    job = job_for(case, update)
    if (case, update) == ("diagonal-corners", "strings"):  # these walls rarely set both ends of a bond free
        assert_exact(job, system_with(job, 4 * COPIES), 4000)
    elif (case, update) == ("thin", "scatter"):  # later steps redraw so much that a fault at these walls hardly shows
        assert_exact(job, system_with(job, COPIES), 16_000)
    else:
        assert_exact(job, system_with(job, COPIES))


@cases(
    "case, update",
    quick=[("nearly-empty", "strings"), ("attractive", "scatter")],
    slow=[("nearly-empty", "scatter"), ("attractive", "strings")],
)
def test_averages_are_exact_without_the_global_moves(case, update):
    """Many sites have no events here."""
    job = job_for(case, update)
    assert_exact(job, without_global_moves(system_with(job, COPIES)))


@cases(
    "case, sweeps, update",
    quick=[("short-chain", 20000, "strings")],
    slow=[("short-chain", 20000, "scatter"), ("tiles-in-domains", 10000, "strings")],
)
def test_averages_are_exact_with_only_a_few_worms_in_all(case, sweeps, update):
    """Many copies would dilute a bias that comes from counting worms or cuts."""
    job = job_for(case, update)
    assert_exact(job, system_with(job), sweeps, names=("energy_with_source", "order_parameter", "density", "worms"))


@cases("case", quick=["open-chain"], slow=["triangular", "space-and-time"])
def test_strings_are_exact_with_loops_mixed_in(case):
    job = job_for(case, "strings")
    assert_exact(job, system_with(job, COPIES), loops=2.0)


@cases("case", quick=["open-chain"], slow=["triangular", "doubled-rungs", "cubic", "sites-without-vertices"])
def test_loops_alone_are_exact(case):
    job = job_for(case, "strings").replace({"run.eta": 0})
    assert_exact(job, without_global_moves(system_with(job, COPIES)), loops=2.0)


def test_scatter_is_exact_in_domains_of_one_site():
    job = reference_job("free-chain", update="scatter", size=[3], domains=[3, 1])
    assert_exact(job, system_with(job, COPIES))


@pytest.mark.slow
@pytest.mark.cold
def test_strings_and_loops_are_exact_when_many_are_undone_for_their_length(tmp_path):
    """The limit is compiled in, so this runs in a process of its own, with a limit of about half the mean."""
    script = (
        "from pmwa_dask._worldlines.kernels import heads\n"
        "heads.LONGEST_IN_MEANS, heads.LONGEST_EXTRA = 0, 6\n"
        "from tests.updates.test_strings_and_scatter import *\n"
        "job = make_job(**OPEN)\n"
        "assert_exact(job, without_global_moves(system_with(job, COPIES)), loops=1.0)\n"
        "print(sample(system_with(job), 10, 10)['energy'].sum())"
    )
    environment = os.environ | {"PMWA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, cwd=DATA.parent.parent, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) != sample(system_with(make_job(**OPEN)), 10, 10)["energy"].sum()


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "update"), [("triangular", "strings"), ("square", "scatter")])
def test_wide_tiles_agree_with_the_undivided_lattice(kind, update):
    """No lattice that can be diagonalised has room for corners between tiles with a bulk."""
    keys = {"size": [14, 13], "V": 2.0, "beta": 1.5, "eta": 0.8}
    whole = sample(system_with(make_job(kind, **keys)), 5000, 300)
    divided = sample(
        system_with(make_job(kind, **keys, update=update, domains=[2, 1, 2], tiles=[1, 2, 1])), 12_000, 500
    )
    assert_same_means(estimates_of(divided), estimates_of(whole), 0.003)


@cases("update", quick=["strings"], slow=["scatter"])
def test_the_bias_of_a_coarse_clock_falls_with_the_tick(update):
    job = reference_job("free-chain", update=update, domains=[2, 2])
    exact = {"vertices": exact_means(job)["vertices"]}
    coarse, finer = (estimates_of(sample(system_with(job, COPIES, ticks), 1500, 300)) for ticks in (64, 512))
    with pytest.raises(Biased):
        assert_agrees(coarse, exact, most_errors=20)
    assert 5 < (exact["vertices"] - coarse["vertices"][0]) / (exact["vertices"] - finer["vertices"][0]) < 10


@pytest.mark.slow
@pytest.mark.parametrize("update", UPDATES)
def test_a_clock_of_a_million_ticks_shows_no_bias(update):
    job = reference_job("free-chain", update=update, domains=[2, 2])
    assert_exact(job, system_with(job, COPIES, 2**20))


def test_an_unbalanced_wall_is_caught():
    """Next to a frozen site, let heads scatter as if mu were a little larger."""
    job = job_for("tiles-in-domains", "strings")
    system, wrong = system_with(job, COPIES), system_with(job.replace({"model.mu": 0.05})).tables
    exits = system.tables.exits.copy()
    for frozen in (vx.A_FROZEN, vx.B_FROZEN):
        low, high = (
            vertex_type(2, bond_class(vx.PRESENT, frozen) + n, 0, 0, 0, 0) * vx.HEADS * vx.COLUMNS for n in (0, 1)
        )
        exits[low:high] = wrong.exits[low:high]
    assert_caught(job, dataclasses.replace(system, tables=with_exits(system.tables, exits)), "density")


def test_an_unbalanced_boundary_update_is_caught(monkeypatch):
    """Let steps 1 and 2 favour a particle on the leg above by 5%."""
    weigh_legs = boundary.weigh_legs

    def unbalanced(*arguments):
        weights = weigh_legs(*arguments)
        weights[:, 1, boundary.F_ABOVE] *= 1.05
        return weights

    monkeypatch.setattr(boundary, "weigh_legs", unbalanced)
    job = job_for("slabs-without-vertices", "scatter")
    assert_caught(job, system_with(job, COPIES), "density")
