"""With no source, walls freeze the flow round each circuit of hops that fits in no tile."""

import numpy as np
import pytest
from scipy import linalg

import pmwa_dask
from pmwa_dask import InputError
from pmwa_dask._model.circuits import Hops, frozen_by_tiles
from pmwa_dask._model.disorder import present, site_pairs
from tests.exactness import assert_right_or_flagged
from tests.materials.materials import bond, bosons, cell, two_species
from tests.support import make_job, run_here

FLUID = {"eta": 0.0, "beta": 3.0, "update": "auto"}


def diluted(size, dilution, seed, boundary="open", **keys):
    model = bosons(dilution=dilution, disorder_seed=seed)
    return make_job(size=size, boundary=boundary, model=model, **FLUID | keys)


def frozen_by_rank(hamiltonian, width):
    """Along the first axis: the dimension of all closed flows, less that of the flows which windows span."""
    lattice, pairs = hamiltonian.lattice, site_pairs(hamiltonian)
    length = lattice.size[0]
    borders = np.zeros((lattice.sites, len(pairs)))
    for number, (a, b, _) in enumerate(pairs):
        borders[[a, b], number] = -1, 1
    flows, lower = [], np.array([a // lattice.size[1] for a, _, _ in pairs])
    for first in range(length):
        inside = (lower - first) % length + [each.step[0] for _, _, each in pairs] < width
        flows.append(np.eye(len(pairs))[:, inside] @ linalg.null_space(borders[:, inside]))
    return linalg.null_space(borders).shape[1] - np.linalg.matrix_rank(np.hstack(flows))


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_the_count_is_that_of_linear_algebra(boundary):
    counts = set()
    for seed, width in enumerate([2, 3, 4, 5, 8] * 4):
        hamiltonian = diluted([9, 8], 0.2, seed, boundary)._hamiltonian
        counts.add(
            count := Hops.within(hamiltonian, hamiltonian.lattice.size).frozen(0, width, 9, boundary == "periodic")
        )
        assert count == frozen_by_rank(hamiltonian, width)
    assert len(counts) > 2


def test_wide_tiles_freeze_circuits_only_near_the_percolation_point():
    def per_tile(dilution, boundary):
        return 40**2 * frozen_by_tiles(diluted([2000, 2000], dilution, 1, boundary)._hamiltonian, (40, 40, 1))

    assert per_tile(0.15, "open") == per_tile(0.15, "periodic") == 0
    assert 0.1 < per_tile(0.38, "periodic") < 3


def vacancies(hamiltonian):
    return np.flatnonzero(~present(hamiltonian, hamiltonian.lattice.cells())).tolist()


def with_a_hole():
    """The first sample of 3x3 sites that lacks only its centre."""
    jobs = (diluted([3, 3], 0.1, seed, sweeps=2000) for seed in range(1000))
    return next(job for job in jobs if vacancies(job._hamiltonian) == [4])


def test_a_hole_that_fits_in_no_tile_is_flagged():
    """Its sites are a ring of eight, which those walls hold at zero winding."""
    job, ring = with_a_hole(), make_job("chain", [8], model=bosons(), winding="zero", **FLUID)
    shift = 8 / 9 * pmwa_dask.exact(ring)["energy"].mean - pmwa_dask.exact(job)["energy"].mean
    assert shift == pytest.approx(frozen_by_tiles(job._hamiltonian, (2, 3, 1)) / (2 * job.run.beta), rel=0.5)
    assert run_here(job)["energy"].converged
    assert "energy" in assert_right_or_flagged(run_here(job.replace({"parallel.tiles": [2, 1, 1]})))  # clusters cross
    found = run_here(job.replace({"parallel.tiles": [2, 1, 1], "run.update": "strings"}))
    assert not any(found[name].converged for name in ("energy", "kinks", "compressibility"))
    assert any("holes in the lattice" in warning for warning in found.warnings)


def test_parts_that_no_hop_joins_each_have_zero_winding():
    def energy(**lattice):
        return pmwa_dask.exact(make_job(**lattice, model=bosons(), winding="zero", **FLUID))["energy"].mean

    rings = [energy(**cell(1, bond(0, 0, 1, t=t), size=[4])) for t in (1.0, 0.8)]
    assert energy(**two_species({}, {}, 4, 0.0)) == pytest.approx(np.mean(rings), abs=1e-9)
    assert energy(**cell(1, bond(0, 0, 1, 0), size=[4, 2]), boundary=["periodic", "open"]) == pytest.approx(rings[0])


def test_a_lattice_that_nothing_can_wind_round_needs_no_twist():
    job = make_job(**cell(2, bond(0, 1, 0), size=[3]), model=bosons(), **FLUID)
    zero, free = (pmwa_dask.exact(job.replace({"run.winding": word}))["energy"].mean for word in ("zero", "any"))
    assert zero == pytest.approx(free)


def test_exact_refuses_two_ways_round_that_only_one_rung_joins():
    jobs = (diluted([3, 3], 0.2, seed, ["periodic", "open"], winding="zero") for seed in range(1000))
    with pytest.raises(InputError, match="2 separate ways round axis 1"):
        pmwa_dask.exact(next(job for job in jobs if frozen_by_rank(job._hamiltonian, 2) == 2))


def test_windings_round_one_cell_do_not_enter_a_run_at_zero_winding(tmp_path):
    job = make_job(**cell(3, bond(0, 1, 0), bond(1, 2, 0), bond(2, 0, 1), size=[1]), model=bosons(), **FLUID)
    run_here(job, tmp_path)
    with pytest.raises(InputError, match="may wind round the lattice"):
        run_here(job.replace({"lattice.size": [3], "run.winding": "zero", "run.start_from": tmp_path}))
