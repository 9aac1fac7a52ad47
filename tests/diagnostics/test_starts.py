"""The rules that compare a chain from another start with a run, on series that are made up."""

import math

import numpy as np
import pytest

from pmwa_dask import Job
from pmwa_dask._diagnostics.starts import ANNEALED, SMALL_COPY, UNHINDERED
from pmwa_dask._diagnostics.starts.comparisons import compare_annealed, compare_chain, compare_copy
from pmwa_dask._diagnostics.starts.reference import Reference
from pmwa_dask._diagnostics.starts.weight import has_no_weight, most_entropy
from pmwa_dask._model.barriers import may_be_glassy
from tests.support import make_job

NOISE = 0.01
OURS = {"energy": -1.0, "density": 0.3, "kinks": 5.0, "worms": 2.0}


def simulation(size=(4, 4), **keys):
    """Hard-core bosons at beta = 2."""
    return make_job(size=list(size), **keys)._simulation


@pytest.fixture
def chain():
    """Makes series with the run's means, or with others for the first `until` sweeps."""
    random = np.random.default_rng(1)

    def made(sweeps, until=None, **means):
        series = {name: np.full((1, sweeps), mean) for name, mean in (means | OURS).items()}
        for name, mean in means.items():
            series[name][:, :until] = mean
        return {name: values + random.normal(0, NOISE, values.shape) for name, values in series.items()}

    return made


@pytest.fixture
def run(chain):
    return Reference.of(simulation(), chain(1000))


def test_a_chain_that_soon_comes_to_the_state_of_the_run_finds_nothing(run, chain):
    assert compare_chain(run, "full", chain(128, until=4, density=0.9), 16) == (None, None, False)


@pytest.mark.parametrize("name", OURS)
def test_a_chain_that_ends_elsewhere_is_stuck(run, chain, name):
    finding = compare_chain(run, "full", chain(128, **{name: OURS[name] + 0.1}), 16).finding
    assert (finding.start, finding.sweeps, finding.stuck) == ("full", 128, True)
    assert finding.theirs[name] - finding.ours[name] == pytest.approx(0.1, abs=NOISE)


def test_a_chain_that_lingers_tells_for_how_long_unless_its_update_is_another(run, chain):
    series = chain(256, until=64, density=0.9)
    finding, ending, was_trapped = compare_chain(run, "full", series, 16)
    assert (finding.sweeps, finding.stuck, ending, was_trapped) == (64, False, None, True)
    assert compare_chain(run, UNHINDERED, series, 16) == (None, None, False)


@pytest.mark.parametrize("until", [None, 40])
def test_a_state_of_no_weight_is_only_a_trap_and_so_is_the_way_out_of_it(run, chain, until):
    finding, ending, was_trapped = compare_chain(run, "full", chain(256, until, density=0.9, energy=1.0), 16)
    assert (finding, ending is None, was_trapped) == (None, until is not None, True)


def test_annealed_chains_show_together_what_none_shows_alone(run, chain):
    shifted = [chain(32, density=OURS["density"] + NOISE / 2) for _ in range(16)]
    assert sum(compare_chain(run, ANNEALED, series, 16).was_trapped for series in shifted) <= 1
    assert compare_annealed(run, shifted).stuck
    assert compare_annealed(run, [chain(32) for _ in range(16)]) is None


def test_the_bound_on_the_entropy_is_that_of_independent_sites():
    hamiltonian = simulation().hamiltonian
    of_a_tenth = -0.1 * math.log(0.1) - 0.9 * math.log(0.9)
    assert most_entropy(hamiltonian, {"density": 0.5}) == pytest.approx(math.log(2))
    assert most_entropy(hamiltonian, {"density": 0.9}) == pytest.approx(of_a_tenth)
    assert most_entropy(hamiltonian, {"density": 0.5, "staggered_order": -0.4}) == pytest.approx(of_a_tenth)


@pytest.mark.parametrize(
    ("density", "rise", "run_sites", "annealed", "weightless"),
    [
        pytest.param(0.5, 1.0, 16, False, True, id="too high for any entropy"),
        pytest.param(0.5, 0.7, 16, False, False, id="entropy could make up for it"),
        pytest.param(0.5, 0.7, 64, False, True, id="but not on a larger lattice"),
        pytest.param(0.5, 0.7, 16, True, True, id="cooling led to it"),
        pytest.param(0.3, 0.7, 16, False, True, id="cooling could have led to it"),
        pytest.param(0.3, 0.2, 10_000, True, False, id="a defect costs no more on a larger lattice"),
        pytest.param(0.3, -1.0, 10_000, True, False, id="it is the lower one"),
    ],
)
def test_a_state_has_no_weight_only_if_its_free_energy_must_be_far_higher(
    density, rise, run_sites, annealed, weightless
):
    theirs = OURS | {"density": density, "energy": OURS["energy"] + rise}
    assert has_no_weight(simulation(), OURS, theirs, run_sites, annealed=annealed) == weightless
    assert not has_no_weight(simulation(tiles=[1, 1, 2]), OURS, theirs, run_sites, annealed=annealed)


@pytest.mark.parametrize(
    ("mu", "run_sites", "weightless"), [(-10.1, 1024, True), (-10.1, 16, False), (-9.9, 1024, False)]
)
def test_the_field_decides_between_mirror_images(mu, run_sites, weightless):
    theirs = OURS | {"density": 1 - OURS["density"]}
    assert has_no_weight(simulation(V=-5.0, mu=mu), OURS, theirs, run_sites, annealed=False) == weightless


@pytest.mark.parametrize(
    ("on_large", "on_small", "flagged"),
    [
        pytest.param({}, {}, False, id="alike"),
        pytest.param({"density": 0.33}, {}, False, id="a size effect"),
        pytest.param({"density": 0.7}, {}, True, id="another density"),
        pytest.param({"peak": 0.4}, {"peak": 0.1}, True, id="an order that the copy has lost"),
        pytest.param({"peak": 0.1}, {"peak": 0.2}, False, id="more order on the copy"),
        pytest.param({"order": 0.2}, {"order": 0.45}, True, id="defects in a deep order"),
        pytest.param({"order": 0.2}, {"order": 0.45, "binder": 1.2}, False, id="a critical point"),
    ],
)
def test_a_large_lattice_may_differ_from_its_copy_only_by_the_effects_of_size(chain, on_large, on_small, flagged):
    def reference(length, density=0.3, peak=0.1, order=0.45, binder=1.0):
        square = length**2 * order**2
        series = chain(
            200,
            density=density,
            ordering_peak=length**2 * peak**2,
            staggered_order=order,
            staggered_structure_factor=square,
            staggered_fourth_moment=binder * square**2,
        )
        return Reference.of(simulation((length, length)), series)

    finding = compare_copy(reference(32, **on_large), reference(6, **on_small))
    assert (finding is not None and (finding.start, finding.stuck) == (SMALL_COPY, True)) == flagged


@pytest.mark.parametrize(("coupling", "is_glassy"), [(0.0, False), (1.0, True)])
def test_a_diagonal_term_of_several_sites_can_make_a_glass(coupling, is_glassy):
    three = {"coupling": coupling, "operators": [["Z", [0]], ["Z", [1]], ["Z", [2]]]}
    job = Job(
        {
            "model": {"kind": "xxz", "Jxy": 1.0, "disorder": 1.0, "disorder_seed": 1, "terms": [three]},
            "lattice": {"kind": "chain", "size": [8]},
            "run": {"beta": 8.0, "eta": 0.0, "sweeps": 10},
        }
    )
    assert may_be_glassy(job._ensemble) == is_glassy
