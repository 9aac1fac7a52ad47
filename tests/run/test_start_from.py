"""New chains from another run's configuration."""

import itertools
import shutil
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmwa_dask import InputError, Job, Stopped
from pmwa_dask._checkpoints import borrowed_domain, restored_domain
from pmwa_dask._job.systems import system_of
from pmwa_dask._store import writer
from pmwa_dask._store.checkpoint import Checkpoint
from pmwa_dask._sweep.lane import sweep_lane
from tests.strategies import jobs
from tests.support import UPDATES, assert_same_series, make_job, run_here, stored_point, write_job
from tests.worldlines import Worldlines


def domains_by(make, job):
    return {(0, number): make((0, number)) for number in range(system_of(job).layout.domain_count)}


@settings(max_examples=settings().max_examples // 3)
@given(jobs(), st.data())
def test_the_worldlines_arrive_whole_in_any_layout_and_repeat(tmp_path_factory, old, data):
    store = tmp_path_factory.mktemp("old")
    old = old.replace({"run.sweeps": 2})
    with mock.patch.object(writer, "create_series"), mock.patch.object(writer, "write_series"):  # they take longest
        run_here(old, store)
    checkpoint = Checkpoint.of(store, stored_point(store).checkpoints[0])
    is_random = old._hamiltonian.has_random_lattice  # its vacancies do not repeat, and `scatter` refuses it
    size = [length * data.draw(st.integers(1, 1 if is_random else 2)) for length in old.lattice.size]
    most = [
        n // (2 * reach + 1) if reach > 1 else n - 1 for n, reach in zip(size, old._hamiltonian.reach, strict=False)
    ]
    new = old.replace(
        {
            "lattice.size": size,
            "run.beta": 3.0,
            "run.eta": old.run.eta or 0.5,
            "run.update": data.draw(st.sampled_from([old.run.update, *(UPDATES[:1] if is_random else UPDATES)])),
            "parallel.domains": [data.draw(st.integers(1, min(3, max(parts, 1)))) for parts in [*most, 3]],
            "parallel.tiles": [1] * (len(size) + 1),
        }
    )
    theirs = Worldlines(domains_by(lambda at: restored_domain(old, checkpoint, 0, at), old))
    domains = domains_by(lambda at: borrowed_domain(new, old, checkpoint, at), new)
    ours = Worldlines(domains)
    per_cell = system_of(old).lattice.sites_per_cell
    for site, place in enumerate(itertools.product(*map(range, [*size, per_cell]))):
        source = np.ravel_multi_index(place, (*old.lattice.size, per_cell), mode="wrap")
        assert ours.start[site] == theirs.start[source]
        assert {t: c[0] for t, c in ours.changes[site].items()} == {t: c[0] for t, c in theirs.changes[source].items()}
    sweep_lane(domains, 3)
    Worldlines(domains)


def test_a_new_chain_starts_equilibrated_and_outlives_its_source(tmp_path):
    run_here(make_job(size=[16, 16], beta=4, eta=0.05, sweeps=100), tmp_path / "old")
    keys = {
        "size": [32, 48],
        "beta": 5,
        "eta": 0.04,
        "update": "scatter",
        "thermalization": 0,
        "sweeps": 5,
        "replicas": 2,
    }
    write_job(tmp_path / "job.toml", make_job(**keys)).write_text(
        (tmp_path / "job.toml").read_text().replace("[run]", '[run]\nstart_from = "old"')
    )
    job = Job(tmp_path / "job.toml")
    whole = run_here(job)
    assert whole["density"].mean == pytest.approx(0.33, abs=0.02)
    assert abs(run_here(make_job(**keys, initial="empty"))["density"].mean - 0.33) > 0.1
    with pytest.raises(Stopped):
        run_here(job, tmp_path / "new", time_limit=1e-3)
    shutil.rmtree(tmp_path / "old")
    assert_same_series(run_here(job, tmp_path / "new"), whole)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    run_here(make_job(), store := tmp_path_factory.mktemp("source") / "run.zarr")
    return store


@pytest.mark.parametrize(
    ("keys", "store", "cause"),
    [
        ({"size": [12, 6]}, "new", "multiple of"),
        ({"kind": "triangular"}, "new", "holds a square lattice"),
        ({"boundary": "open"}, "new", "open here"),
        ({"t": 0}, "new", "t = 0"),
        ({}, "old", "own store"),
    ],
)
def test_a_configuration_that_does_not_fit_is_refused(keys, store, cause, source, tmp_path):
    shutil.copytree(source, tmp_path / "old")
    with pytest.raises(InputError, match=f"run.start_from: .*{cause}"):
        run_here(make_job(start_from=tmp_path / "old", **keys), tmp_path / store, overwrite=True)
    assert stored_point(tmp_path / "old").status.sweeps == 40


def test_another_source_of_the_same_name_is_another_job(source, tmp_path):
    for phase in ("solid", "fluid"):
        shutil.copytree(source, tmp_path / phase / "run.zarr")
    run_here(make_job(start_from=tmp_path / "solid" / "run.zarr"), tmp_path / "new")
    with pytest.raises(InputError, match=r"another job.*run\.start_from"):
        run_here(make_job(start_from=tmp_path / "fluid" / "run.zarr"), tmp_path / "new")


def test_starting_from_fixed_walls_keeps_the_kinks_that_pass_a_corner(tmp_path):
    bonds = [{"offset": offset} for offset in ([1, 0], [0, 1], [1, -1])]
    job = make_job("custom", [6, 6], bonds=bonds, V=0.0, mu=0.0, beta=4.0, update="scatter", domains=[2, 2, 1])
    kinks = run_here(job, tmp_path).series()["kinks"][0, 0, -1]
    heir = job.replace({"run.update": "strings", "parallel.domains": [1, 1, 1]})
    checkpoint = Checkpoint.of(tmp_path, stored_point(tmp_path).checkpoints[0])
    (tile,) = borrowed_domain(heir, job, checkpoint, (0, 0)).tiles
    slots = tile.view.geometry.slots[tile.events >> 2 & 2**25 - 1]
    assert (slots["a"] != slots["b"]).sum() == kinks
