"""The tiles of "auto" follow the cache of a core."""

import pytest

from pmwa_dask import InputError, Job
from pmwa_dask._host import resources
from pmwa_dask._planning.plan import make_plan

BOSONS = {"kind": "bosons", "t": 1.0, "V": 3.0, "mu": 1.2}
HEISENBERG = {"kind": "xxz", "J": 1.0}


def tiles(model, size, eta):
    run = {"beta": 8.0, "eta": eta, "sweeps": 1}
    job = Job({"model": model, "lattice": {"kind": "square", "size": [size, size]}, "run": run})
    return make_plan(job, 1).tiles


@pytest.mark.parametrize(("model", "eta"), [(BOSONS, 0.04), (HEISENBERG, 0.0)])
def test_tiles_grow_with_the_cache_within_a_range(model, eta, monkeypatch):
    counts = []
    for size in "256", "1024", "2048", "65536":
        monkeypatch.setenv("PMWA_CORE_CACHE_KIB", size)
        counts.append(tiles(model, 1024, eta))
    assert counts[0] == counts[1] == pytest.approx(2 * counts[2], rel=0.1)
    assert counts[2] == counts[3]


def test_clusters_get_no_walls_for_a_lattice_that_nearly_fits(monkeypatch):
    monkeypatch.setenv("PMWA_CORE_CACHE_KIB", "1024")
    assert tiles(HEISENBERG, 64, 0.0) == 1 < tiles(HEISENBERG, 96, 0.0)


def test_the_cache_is_read_from_linux_and_a_bad_setting_is_refused(monkeypatch, tmp_path):
    monkeypatch.delenv("PMWA_CORE_CACHE_KIB")
    monkeypatch.setattr(resources, "SECOND_CACHE", tmp_path / "size")
    assert resources.core_cache() == 2**20
    (tmp_path / "size").write_text("1280K\n")
    assert resources.core_cache() == 1280 * 2**10
    monkeypatch.setenv("PMWA_CORE_CACHE_KIB", "1 MB")
    with pytest.raises(InputError, match="PMWA_CORE_CACHE_KIB: '1 MB'"):
        resources.core_cache()
