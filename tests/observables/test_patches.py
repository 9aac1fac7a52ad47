"""What the domains measure in their patches is what the client computes from the whole lattice, sweep for sweep."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._lattice.offsets import Offsets
from pmwa_dask._observables import array_shapes
from pmwa_dask._statistics.bins import Bins
from pmwa_dask._sweep.lane import sweep_lane
from tests.strategies import jobs
from tests.support import (
    PROBED_ARRAYS,
    assert_same_series,
    domains_of,
    make_job,
    probed,
    run_here,
    slow_cases,
    system_with,
    with_maps,
)

FUNCTIONS = [name for name in PROBED_ARRAYS if name not in ("density_map", "column_density")]


def one_sweep(job):
    system = system_with(job)
    domains, bins = domains_of(system, 0.5), Bins(array_shapes(job._hamiltonian.lattice, job._measurements))
    sweep_lane(domains, 6)
    for domain in domains.values():
        domain.steer(domain.setting, 0)
    sweep_lane(domains, 1)
    bins.add(probed(system, domains))
    return system, {name: sums[0] for name, sums in with_maps(bins, domains).sums.items()}


@settings(max_examples=settings().max_examples // 2)
@given(jobs(), st.integers(0, 4), st.integers(1, 4), st.data())
def test_patches_add_up_to_the_whole(job, reach, coarse, data):
    size, origin = job.lattice.size, [0] * (len(job.lattice.size) + (len(job.lattice._cell.sites) > 1))
    harmonics = data.draw(st.lists(st.tuples(*(st.integers(0, n - 1) for n in size)), min_size=1, max_size=3))
    pair = [["b", [1, *origin[1:]], 0.0], ["b+", origin, job.run.beta / 3]]
    job = job.replace({"measure.arrays": ["density_map", *FUNCTIONS], "measure.slices": 3})
    job = job.replace({"measure.correlators": {"pair": pair}, "run.eta": job.run.eta or 0.5})  # walls need a source
    local = {"measure.momenta": np.divide(harmonics, size), "measure.range": reach, "measure.coarse": coarse}
    (system, whole), (other, found) = one_sweep(job), one_sweep(job.replace(local))
    assert system.probes.gathers
    assert not other.probes.gathers
    lattice = system.lattice
    assert found["correlators"] == pytest.approx(whole["correlators"], abs=1e-10)
    for name in ("structure_factor", "momentum_distribution"):
        assert found[name] == pytest.approx([whole[name].reshape(size)[at] for at in harmonics], abs=1e-9)
    full, near = Offsets(lattice).along, Offsets(lattice, reach).along
    kept = np.ix_(*(along % len(every) for along, every in zip(near, full, strict=True)))
    for name in ("density_correlation", "green_function"):
        assert found[name] == pytest.approx(whole[name][:, *kept], abs=1e-9)
    for pixel in np.ndindex(found["density_map"].shape[:3]):
        cells = whole["density_map"][*(slice(coarse * x, coarse * (x + 1)) for x in pixel)]
        assert found["density_map"][pixel] == pytest.approx(cells.mean(axis=(0, 1, 2)))


def test_paths_are_cut_to_the_range_and_the_wave_vectors():
    job = make_job("honeycomb", [5, 4], eta=0.0, measure={"arrays": ["green_function", "momentum_distribution"]})
    whole, found = one_sweep(job)[1], one_sweep(job.replace({"measure.range": 1, "measure.momenta": [0.4, 0.25]}))[1]
    assert found["green_function"] == pytest.approx(whole["green_function"][:, [0, 1, -1]][:, :, [0, 1, -1]])
    assert found["momentum_distribution"] == pytest.approx(whole["momentum_distribution"][2, 1])


CLOUD = {"kind": "cubic", "size": [9, 6, 7], "boundary": "open", "V": 0.0, "mu": -1.0, "trap": 0.3, "beta": 1.0}


@slow_cases("X-left1")
@pytest.mark.parametrize(("along", "left"), [(None, ("x", "y")), ("X", ("y", "z"))])
def test_a_column_is_the_sum_of_the_map_and_both_survive_stops(along, left, tmp_path):
    measure = {"arrays": ["density_map", "column_density"], "along": along, "every": 2}
    job = make_job(**CLOUD, eta=0.0, domains=[2, 1, 2, 1], replicas=2, sweeps=70, measure=measure)
    run_here(job.replace({"run.sweeps": 33}), tmp_path)
    results = run_here(job, tmp_path)
    assert_same_series(results, run_here(job))
    assert_same_series(results, pmwa_dask.open_results(tmp_path))
    arrays = results.arrays()
    assert arrays["column_density"].dims == left
    assert arrays["column_density"].values == pytest.approx(arrays["density_map"].sum((along or "z").lower()).values)
    assert float(arrays["density_map"].mean()) == pytest.approx(float(results.series()["density"][..., ::2].mean()))


def test_coarse_pixels_and_wave_vectors_have_coordinates_and_figures(tmp_path):
    arrays = ["density_map", "column_density", "structure_factor", "density_correlation"]
    measure = {"arrays": arrays, "coarse": 4, "momenta": [[0.5, 0.5, 0.5], [0.1, 0, 0]], "range": 2}
    found = run_here(make_job(**CLOUD, measure=measure), tmp_path / "out").arrays()
    assert found["x"].values.tolist() == [1.5, 5.5, 8.0]
    assert found["structure_factor"].kx.values == pytest.approx([np.pi, 0.2 * np.pi])
    assert found["rz"].values.tolist() == [-2, -1, 0, 1, 2]
    assert set(arrays) <= {path.stem for path in pmwa_dask.plot(tmp_path / "out", tmp_path / "figures")}


def test_the_client_gets_nothing_of_the_size_of_the_lattice():
    measure = {"arrays": ["density_map", *FUNCTIONS], "momenta": [0.5, 0.5], "range": 1, "slices": 2}
    sizes = []
    for length in (16, 48):
        domains = domains_of(system_with(make_job(size=[length, length], domains=[2, 1, 1], measure=measure)))
        for domain in domains.values():
            domain.steer(domain.setting, 0)
        sums = sweep_lane(domains, 1)
        sizes.append(len(pickle.dumps([sums, [domain.take_frames() for domain in domains.values()]])))
    assert sizes[0] == sizes[1]


def test_a_large_potential_moves_into_the_store(tmp_path):
    np.save(tmp_path / "v.npy", values := np.random.default_rng(0).normal(size=(256, 256)))
    keys = {"size": [256, 256], "potential": str(tmp_path / "v.npy"), "beta": 0.1, "sweeps": 2, "thermalization": 1}
    tracemalloc.start()
    job = make_job(**keys, tiles=[4, 4, 1])
    assert len(pickle.dumps(job)) > values.nbytes
    results = run_here(job, tmp_path / "out")
    held = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/_job/potential.py")])
    tracemalloc.stop()
    assert sum(trace.size for trace in held.traces) < values.nbytes / 10
    sent = pickle.dumps(job)
    assert len(sent) < values.nbytes / 10
    np.testing.assert_array_equal(pickle.loads(sent).model.potential.values[..., 0], values)
    assert_same_series(results, run_here(make_job(**keys, tiles=[4, 4, 1])))
    (file,) = (tmp_path / "out").glob("potential/*/c.*")
    file.write_bytes(file.read_bytes()[::-1])
    with pytest.raises(InputError, match="damaged"):
        pmwa_dask.open_results(tmp_path / "out")


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"momenta": [[0.3, 0.5]]}, "multiples of 1/8; the nearest to 0.3 is 0.25"),
        ({"momenta": [[0.5]]}, "takes a list of 2"),
        ({"momenta": []}, "expected 1 to"),
        ({"along": "z"}, "only the axes x, y"),
        ({"coarse": 0}, "at least 1"),
        ({"range": 1.5}, "whole number"),
        ({"bulk": "yes"}, "true or false"),
        ({"bulk": True, "correlators": {"bulk_stiffness": [["n", [0, 0], 0]]}}, "choose another"),
    ],
)
def test_bad_keys_are_refused(measure, message):
    with pytest.raises(InputError, match=message):
        make_job(measure=measure)
