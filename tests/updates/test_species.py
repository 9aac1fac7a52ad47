"""A fixed number for each species."""

import functools

import numpy as np
import pytest
from scipy import linalg

import pmwa_dask
from pmwa_dask import InputError, Stopped
from pmwa_dask._domains.system import System
from pmwa_dask._planning.copies import copy_within
from pmwa_dask._planning.plan import make_plan
from tests.exactness import assert_exact, assert_right_or_flagged, assert_run_is_exact, exact_results
from tests.support import assert_same_series, cases, domains_of, make_job, run_here, swept

SPINS = {"kind": "xxz", "Jxy": 1.0, "Jz": 0.6, "h": 0.4}


def mixture(first, second, cells=6, t=4.0, across=3.0, terms=None, **keys):
    """Two rings of bosons that repel each other. The second hops more quickly."""
    bonds = [
        {"from": 0, "to": 0, "offset": [1]},
        {"from": 1, "to": 1, "offset": [1], "t": t},
        {"from": 0, "to": 1, "offset": [0], "t": 0, "V": across},
    ]
    keys = {"model": {"kind": "bosons", "t": 1.0} | ({"terms": terms} if terms else {}), "bonds": bonds} | keys
    return make_job("custom", [cells], sites=[first, second], **{"eta": 0.0, "beta": 1.0, "update": "auto"} | keys)


def spin_ladder(first, second, **keys):
    bonds = [{"from": leg, "to": leg, "offset": [1]} for leg in (0, 1)] + [{"from": 0, "to": 1, "Jxy": 0, "Jz": 1.0}]
    return mixture(first, second, **{"cells": 4, "model": SPINS, "bonds": bonds} | keys)


def fixed(particles, **keys):
    return {"particles": particles} | keys


def term(coupling, *operators):
    """Each operator is a name, a cell and a site of it."""
    factors = [[name, [cell, site]] for name, cell, site in operators]
    return {"coupling": coupling, "operators": factors, "conjugate": True}


PAIR_HOP = term(-0.5, ("b+", 0, 0), ("b+", 0, 0), ("b", 1, 0), ("b", 1, 0))
PAIRS_OF_SECOND = term(-0.8, ("b+", 0, 1), ("b+", 1, 1))
THREE_BODY = term(-1.0, ("n", 0, 0), ("n", 1, 0), ("n", 0, 1))
MISMATCHED = mixture(fixed(3, nmax=3, U=2), fixed(1), beta=8.0)


def test_the_diagonalisation_reaches_a_sector_of_a_lattice_that_is_too_large_as_a_whole():
    """The ground energy is from a diagonalisation that shares no code with this one."""
    exact = pmwa_dask.exact(MISMATCHED.replace({"run.beta": 100.0}))
    assert 12 * exact["energy"].mean == pytest.approx(-12.08391, abs=1e-5)
    assert not {"compressibility", "compressibility_0", "compressibility_1", "order_susceptibility"} & set(exact)
    with pytest.raises(InputError, match="at most 8,192 states, and the fixed numbers leave 9,450"):
        pmwa_dask.exact(mixture(fixed(4), fixed(2), cells=10))


@pytest.mark.parametrize("second", [1, None])
def test_the_diagonalisation_is_that_of_the_sector(second):
    lowering = np.diag([1.0], 1)
    b = [functools.reduce(np.kron, [lowering if k == n else np.eye(2) for k in range(8)]) for n in range(8)]
    n, H = [each.T @ each for each in b], 0
    for cell in range(4):
        for species, t in enumerate([1.0, 4.0]):
            hop = b[2 * cell + species].T @ b[(2 * cell + 2) % 8 + species]
            H = H - t * (hop + hop.T)
        H = H + 3.0 * n[2 * cell] @ n[2 * cell + 1] + 2.0 * n[2 * cell + 1]
    ours, theirs = sum(n[::2]).diagonal(), sum(n[1::2]).diagonal()
    kept = (ours == 2) & (second is None or theirs == second)
    weights = linalg.expm(-H[np.ix_(kept, kept)])
    weights /= np.trace(weights)
    exact = pmwa_dask.exact(mixture(fixed(2), {"mu": -2.0} | (fixed(second) if second else {}), cells=4))
    assert exact["energy"].mean == pytest.approx(np.trace(weights @ H[np.ix_(kept, kept)]) / 8)
    mean = weights.diagonal() @ theirs[kept]
    assert exact["density_1"].mean == pytest.approx(mean / 4)
    if second is None:
        variance = weights.diagonal() @ (theirs[kept] - mean) ** 2
        assert (8 * exact["compressibility"].mean, 4 * exact["compressibility_1"].mean) == pytest.approx([variance] * 2)


TAIL = {"kind": "bosons", "t": 1.0, "V": 1.0, "V_power": 3}
COLD = {"cells": 4, "beta": 3.0}
WALLS = {"cells": 7, "t": 2.0, "across": 1.5, "boundary": "open", "tiles": [2, 1], "beta": 2.0}
EXACT = {
    "both": lambda: mixture(fixed(3, nmax=3, U=2), fixed(1), **COLD),
    "one": lambda: mixture(fixed(2, mu=1.0), {"mu": -1.0}, **COLD),
    "both, divided": lambda: mixture(fixed(2), fixed(1), **WALLS | {"cells": 10}),
    "one, divided": lambda: mixture({"mu": 0.5}, fixed(1), **WALLS),
    "free ones at rest": lambda: mixture(fixed(2), {"mu": 1.5}, t=0.0, **COLD),
    "alike but for the numbers": lambda: mixture(fixed(1), fixed(2), t=1.0, **COLD),
    "in a trap with vacancies": lambda: mixture(fixed(2), fixed(3), trap=0.2, dilution=0.15, disorder_seed=3),
    "at zero winding": lambda: mixture(fixed(2), fixed(1), cells=7, t=2.0, winding="zero"),
    "spins": lambda: spin_ladder({"spin": 1, "total_sz": -1}, {"total_sz": 1}, beta=3.0),
    "spins, one": lambda: spin_ladder({"spin": 1}, {"total_sz": 0}, beta=3.0),
    "a tail": lambda: mixture(fixed(2), fixed(1, position=[0.5]), model=TAIL, **COLD),
    "terms, both": lambda: mixture(fixed(2, nmax=2, U=4), fixed(1), terms=[PAIR_HOP], **COLD),
    "terms, one": lambda: mixture(fixed(2), {}, t=2.0, terms=[PAIRS_OF_SECOND], **COLD),
    "terms, both, divided": lambda: mixture(fixed(2), fixed(1), terms=[THREE_BODY], **WALLS | {"cells": 10}),
    "terms, one, divided": lambda: mixture(fixed(1), {}, terms=[PAIRS_OF_SECOND], **WALLS),
}
QUICK = ["both", "one", "both, divided", "free ones at rest", "terms, both", "terms, one"]


@cases("case", quick=QUICK, slow=[case for case in EXACT if case not in QUICK])
def test_a_run_is_exact(case):
    job = EXACT[case]().replace({"run.sweeps": 2000, "run.thermalization": 200})
    exact, mean = exact_results(job), "density" if job.model.kind == "bosons" else "magnetization"
    held = {f"{mean}_{site}" for site in range(2) if job._ensemble.fixes_alone(site)}
    held |= {mean} if len(held) == 2 else set()
    names = {"energy", "compressibility", "susceptibility", f"{mean}_0", f"{mean}_1"}
    if case in ("both", "one", "spins", "spins, one"):  # elsewhere they are slow or rare; the energy counts kinks too
        names |= {"kinks", "stiffness", "staggered_structure_factor"}
    results = assert_run_is_exact(job, names - held)
    for name in held:
        assert (results[name].mean, results[name].error) == (pytest.approx(exact[name].mean), 0)
    assert held | {"energy"} <= assert_right_or_flagged(results)


@pytest.mark.slow
@pytest.mark.parametrize("fields", [(-1.0, -2.5), (1.5, -8.0)])
def test_poor_fields_change_no_result(fields):
    job = mixture(fixed(2), fixed(1), cells=4, beta=1.5)
    assert_exact(job, System.of(job._simulation, fields), 4000, loops=0.3, names=("energy", "kinks"))


@pytest.mark.other_starts
def test_each_species_tunes_its_own_field_and_the_run_converges():
    """But for V, the first quick boson costs -8 and a second would cost -5.9. The slow ones are near -1."""
    results = run_here(MISMATCHED.replace({"run.sweeps": 2000, "run.thermalization": "auto"}))
    slow, quick = results._records[0].field
    assert -7 < quick < -4 < -1.5 < slow < 1.5
    assert assert_right_or_flagged(results) == set(results)
    assert not results.warnings


@pytest.mark.other_starts
def test_a_smaller_copy_has_each_filling_and_finds_no_other_state():
    job = mixture(fixed(150), fixed(30), cells=300, t=1.0, across=1.0, sweeps=200, thermalization=60)
    copy = copy_within(make_plan(job, 1), 100).job
    (cells,) = copy.lattice.size
    assert cells <= 50
    assert [number.particles for number in copy._ensemble.fixed] == [cells // 2, round(cells / 10)]
    checked = run_here(job)._records[0].status.pilots
    assert checked["size"] < [300]
    assert not checked["findings"]


@pytest.mark.parametrize("initial", ["auto", "empty", "full", "checkerboard", "random"])
@pytest.mark.parametrize("numbers", [(41, 0), (5, 24), (None, 7)])
def test_every_start_of_a_divided_lattice_has_the_numbers_and_keeps_them(initial, numbers):
    first, second = ({} if number is None else fixed(number) for number in numbers)
    keys = {"boundary": "open", "domains": [2, 1], "tiles": [2, 1], "trap": 0.02, "initial": initial}
    system = System.of(mixture(first | {"nmax": 2, "U": 4.0}, second, cells=24, **keys)._simulation)
    series = swept(system, domains_of(system, 0.05), 4)
    for site, number in enumerate(numbers):
        if number is not None:
            np.testing.assert_allclose(24 * series[f"density_{site}"], number, atol=1e-9)


def test_stops_change_no_bit_and_the_parameters_repeat_the_point(tmp_path):
    job = mixture(fixed(9), fixed(3), cells=16, winding="zero", domains=[2, 1], thermalization="auto")
    for _ in range(7):
        with pytest.raises(Stopped):
            run_here(job, tmp_path, time_limit=1e-3)
    whole = run_here(job)
    assert len(whole._records[0].status.tuning["step"]) == 2
    assert_same_series(run_here(job, tmp_path), whole)
    assert_same_series(run_here(whole.points[0].parameters), whole)


def test_a_number_can_be_scanned(tmp_path):
    job = mixture(fixed([1, 2, 4]), fixed(3))
    run_here(job, tmp_path)
    for results in pmwa_dask.open_results(tmp_path), pmwa_dask.exact(job):
        found = results.to_xarray()
        assert found["site0_particles"].values.tolist() == [1, 2, 4]
        assert (6 * found["density_0"].values.ravel()).tolist() == pytest.approx([1, 2, 4])


def test_a_run_starts_only_from_one_that_has_its_numbers(tmp_path):
    run_here(mixture(fixed(2), fixed(1)), tmp_path)

    def started(first, second, **keys):
        return run_here(mixture(first, second, cells=12, start_from=str(tmp_path), **keys))

    assert started(fixed(4), fixed(2))["density_1"].mean == pytest.approx(1 / 6)
    assert started(fixed(4), {})["density_0"].mean == pytest.approx(1 / 3)
    assert started({}, {}, particles=6)["density"].mean == 1 / 4
    with pytest.raises(InputError, match=r"filling that lattice\.sites: particles fixes"):
        started(fixed(2), fixed(4))


def test_the_number_of_the_only_species_is_the_total():
    keys = {"kind": "honeycomb", "size": [3, 2], "eta": 0.0, "thermalization": 30}
    total = run_here(make_job(**keys, sites=[{}, {}], particles=5))
    for sites in [fixed(5), {}], [fixed(5), fixed(5)]:
        assert_same_series(run_here(make_job(**keys, sites=sites)), total)


def test_the_cut_off_follows_the_number_of_its_own_species():
    model = {"kind": "bosons", "t": 1.0, "U": 4.0}
    assert mixture(fixed(2), fixed(5, nmax=1), model=model, t=1.0).model.nmax == 3
    assert mixture(fixed(2), {}, model=model, t=1.0).model.nmax > 3


@pytest.mark.parametrize(
    ("terms", "species"),
    [
        ([term(1.0, ("b+", 0, 0), ("b", 1, 0), ("b+", 0, 1), ("b", 1, 1))], (0, 1)),
        ([term(1.0, ("b+", 0, 0), ("b+", 0, 1))], (0, 1)),
        ([term(1.0, ("b+", 0, 0), ("b", 0, 1), ("n", 1, 1))], (0, 0)),
        ([term(1.0, ("b+", 0, 0), ("b+", 1, 0), ("b", 0, 1), ("b", 1, 1))], (0, 0)),
    ],
    ids=["both hop at once", "a pair is made", "a correlated hop between them", "a pair changes species"],
)
def test_terms_join_species_only_by_moving_particles_between_them(terms, species):
    assert mixture({}, {}, terms=terms)._hamiltonian.species == species


def test_a_tail_joins_species_only_if_it_hops():
    def species(**tail):
        model = {"kind": "bosons", "t": 1.0, "V": 1.0, "tail_range": "all"} | tail
        return mixture({"position": [0]}, {"position": [0.5]}, model=model)._hamiltonian.species

    assert (species(V_power=3), species(t_power=3)) == ((0, 1), (0, 0))


NINE = {"bonds": [{"from": site, "to": site, "offset": [1]} for site in range(9)], "sites": [fixed(1)] * 9}


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: make_job("honeycomb", sites=[fixed(2), fixed(3)], eta=0), "site 1: particles: .* one species"),
        (lambda: mixture(fixed(2), fixed(7)), "site 1: particles: must be from 0 to 6 .* on the 6 sites of this"),
        (lambda: mixture(fixed(-1), {}), "site 0: particles: must be from 0 to 6"),
        (lambda: mixture(fixed(1.5), {}), "in steps of 1"),
        (lambda: mixture(fixed("many"), {}), "site 0: particles: "),
        (lambda: mixture(fixed(2), {}, particles=3), "site 0: particles: run.particles fixes the sum"),
        (lambda: mixture(fixed(2), {}, density=0.3), "site 0: particles: model.density tunes"),
        (lambda: mixture({}, fixed(2), eta=0.1), "site 1: particles: a source changes it"),
        (lambda: mixture({}, fixed(2), terms=[PAIRS_OF_SECOND]), "site 1: particles: model.terms.* changes it"),
        (lambda: mixture({}, {"total_sz": 0}), "sites have nmax, mu, U, particles, and no total_sz"),
        (lambda: spin_ladder({"total_sz": 0.5}, {}), "site 0: total_sz: must be from -2 to 2 in steps of 1"),
        (lambda: spin_ladder({"total_sz": 0}, {}, hx=0.3), "site 0: total_sz: model.hx changes it"),
        (lambda: mixture(fixed(2), {}, measure={"arrays": ["green_function"]}), "particles: the raising and lower"),
        (lambda: spin_ladder({"total_sz": 0}, {}, h=0, update="clusters"), "flips do not keep"),
        (lambda: make_job("custom", [4], eta=0, **NINE), "site 8: particles: at most 8 species"),
    ],
)
def test_numbers_that_cannot_be_held_are_refused(job, message):
    with pytest.raises(InputError, match=message):
        run_here(job())
