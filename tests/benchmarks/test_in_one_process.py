"""The scripts that compare our own sweeps, on tiny lattices. No time is compared with a limit."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
import scipy.signal

from benchmarks import (
    canonical,
    common,
    cut_off,
    divided_clusters,
    domains,
    materials,
    side_by_side,
    tails,
    updates,
    volume,
    walls,
)
from tests.benchmarks.shrinking import TINY, TINY_POINT, assert_positive, numbers, set_constants


@pytest.fixture(autouse=True)
def tiny_point(monkeypatch):
    monkeypatch.setattr(common, "POINT", TINY_POINT)


def test_canonical_gives_a_cost_for_each_observable(monkeypatch, capsys):
    set_constants(monkeypatch, canonical, CASES={4: "any"})
    canonical.main(["--seconds", "0"])
    assert_positive(r"(?:kinks|factor|stiffness) #", capsys.readouterr().out, 6)  # with two species too


def test_cut_off_compares_three_pairs_of_jobs(monkeypatch, capsys):
    outside = np.pad(np.zeros((2, 2)), 1, constant_values=1.0)
    set_constants(monkeypatch, cut_off, SECONDS=0, OUTSIDE=outside, BOX=cut_off.BOX | {"model.potential": 30 * outside})
    set_constants(monkeypatch, side_by_side, FEWEST_SWEEPS=100, THERMALIZATION=20)
    cut_off.main()
    assert_positive("energy #, density #, compressibility #", capsys.readouterr().out, 9)


def test_divided_clusters_compares_every_observable_that_changes(monkeypatch, capsys):
    set_constants(monkeypatch, divided_clusters, THERMALIZATION=2)
    divided_clusters.main(["--size", "4", "--sweeps", "24", "--only", "heisenberg"])
    printed = capsys.readouterr().out
    assert_positive("# of that speed", printed, 1)
    assert len(numbers("(?:stiffness|magnetization|susceptibility) .*efficiency #", printed)) == 5


def test_tau_from_windows_is_that_of_a_known_chain():
    series = scipy.signal.lfilter([1.0], [1.0, -0.5], np.random.default_rng(0).normal(size=200_000))
    assert divided_clusters.tau_of(series, 10) == pytest.approx(1.5, rel=0.03)


def test_domains_fits_an_exponent_and_draws_it(monkeypatch, capsys, tmp_path):
    set_constants(monkeypatch, domains, POINT=TINY, PARTS=np.array([2, 1]), SWEEPS={"scatter": 40, "strings": 40})
    set_constants(monkeypatch, domains, ProcessPoolExecutor=lambda cores: ThreadPoolExecutor(1))
    with matplotlib.rc_context():
        domains.main([str(tmp_path / "domains.svg")])
    printed = capsys.readouterr().out
    assert len(numbers("exponent #", printed)) == 4
    assert_positive("# worms each", printed, 4)
    assert "<svg" in (tmp_path / "domains.svg").read_text()


def test_materials_counts_the_neighbours_of_each_job(monkeypatch, capsys):
    series = {
        title: {name: keys | {"lattice.size": [10, 10]} for name, keys in list(jobs.items())[:2]}
        for title, jobs in materials.SERIES.items()
    }
    set_constants(monkeypatch, materials, SERIES=series, TURN_SECONDS=0)
    materials.main(["--turns", "2"])
    printed = capsys.readouterr().out
    assert numbers("# neighbours", printed) == [12, 48, 4, 4]
    assert_positive("time #", printed, 4)


def test_tails_compares_the_sizes_for_each_model(monkeypatch, capsys):
    set_constants(monkeypatch, tails, LENGTHS=(4, 6), SITES_IN_A_TURN=64, THERMALIZATION=2)
    tails.main(["--turns", "2"])
    assert_positive("ratio #", capsys.readouterr().out, 2 * len(tails.MODELS))


def test_updates_gives_a_ratio_only_for_converged_values(monkeypatch, capsys):
    keys = {"lattice.size": [2, 2], "run.beta": 0.5, "run.thermalization": 100}
    set_constants(monkeypatch, updates, ETAS=[2.0], KEYS=keys | {"run.sweeps": 20})
    updates.main()
    assert capsys.readouterr().out.count("not converged") == 6
    set_constants(monkeypatch, updates, KEYS=keys | {"run.sweeps": 1500})
    updates.main()
    assert min(numbers("(?:scatter|wormless): .*?#", capsys.readouterr().out)) > 0


def test_volume_starts_larger_lattices_from_the_smallest(monkeypatch, capsys):
    set_constants(monkeypatch, volume, SMALLEST=4, TURNS=2, SITES_IN_A_TURN=64)
    volume.main(["8"])
    printed = capsys.readouterr().out
    assert numbers(r"(?m)^#x", printed) == [4, 8]
    assert numbers("ratio #", printed)[0] == 1
    assert_positive("# ns", printed, 2)
    with pytest.raises(SystemExit):
        volume.main(["6"])


def test_walls_gives_efficiencies_by_both_methods(monkeypatch, capsys):
    set_constants(monkeypatch, walls, THERMALIZATION=10, SWEEPS_ALONE=2, SMALL_THERMALIZATION=10, SMALL_SWEEPS=4)
    set_constants(monkeypatch, walls, ProcessPoolExecutor=ThreadPoolExecutor, STREAMED_BYTES=2**16)
    walls.main(["--size", "8", "--tiles", "2", "--sweeps", "30"])
    printed = capsys.readouterr().out
    assert "in tiles (2, 2, 1)" in printed
    assert_positive("# over #", printed, 36)
