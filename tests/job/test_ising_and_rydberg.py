"""The kinds `ising` and `rydberg`, against dense matrices in the conventions of their own literature."""

import functools
import itertools

import numpy as np
import pytest
import xarray
from scipy import linalg

import pmwa_dask
from pmwa_dask import InputError, Job
from pmwa_dask._job.kinds import spoken
from pmwa_dask._observables import ARRAYS, SERIES
from tests.exactness import assert_agrees, assert_run_is_exact, reported
from tests.support import DATA, cases, invoke, make_job, run_here, write_job

X, Z, DOWN = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.array([[0.0, 0], [1, 0]])
L, BETA, SLICES = 6, 1.1, 4
POTENTIAL = [0.3, -0.2, 0.0, 0.5, 0.1, -0.4]
ISING = {"kind": "ising", "J": 0.6, "Gamma": 0.9, "h": 0.35}
RYDBERG = {"kind": "rydberg", "V": 2.5, "Delta": 1.2, "Omega": 1.4, "tail_range": 2}
PRODUCTS = {"zzz": ("Z", "Z", "Z"), "mixed": ("Z", "Sz", "S+"), "minus": ("S-",)}


def on(matrix, site, sites=L):
    return functools.reduce(np.kron, [matrix if x == site % sites else np.eye(2) for x in range(sites)])


class Ring:
    """`z` is what the model counts on each site: sigma z, or the projector on the Rydberg state."""

    def __init__(self, model, beta=BETA):
        is_ising, self.beta = model["kind"] == "ising", beta
        self.z = [on(Z if is_ising else (1 + Z) / 2 * np.eye(2), x) for x in range(L)]
        self.x, self.down = sum(on(X, x) for x in range(L)), [on(DOWN, x) for x in range(L)]
        if is_ising:
            coupling, power, self.H = model["J"], model.get("J_power"), -model["Gamma"] * self.x
        else:
            coupling, power, self.H = model["V"], 6, model["Omega"] / 2 * self.x
        for x, r in itertools.product(range(L), range(1, model.get("tail_range", 1) + 1)):
            self.H += coupling * r ** -(power or 0) * self.z[x] @ self.z[(x + r) % L]
        fields = model.get("trap", 0) * (np.arange(L) - (L - 1) / 2) ** 2 + model.get("potential", 0)
        self.H += np.tensordot(fields - model.get("h", model.get("Delta")), self.z, 1)
        self.levels, self.vectors = linalg.eigh(self.H)
        self.partition = np.exp(-beta * self.levels).sum()

    def evolved(self, tau):
        return self.vectors * np.exp(-tau * self.levels) @ self.vectors.T

    def mean(self, late, early=None, tau=0.0):
        rest = self.evolved(tau) if early is None else self.evolved(tau) @ early
        return np.trace(self.evolved(self.beta - tau) @ late @ rest).real / self.partition

    def response(self, operator):
        nodes, weights = np.polynomial.legendre.leggauss(40)
        integral = sum(
            w * self.mean(operator, operator, self.beta * (1 + t) / 2) for t, w in zip(nodes, weights, strict=True)
        )
        return self.beta * (integral / 2 - self.mean(operator) ** 2) / L

    def wave(self, k, operators=None):
        return np.tensordot(np.exp(-2j * np.pi * k * np.arange(L)), self.z if operators is None else operators, 1)

    def power(self, operator, tau=0.0):
        return self.mean(operator.conj().T, operator, tau) / L

    def binder_ratio(self, operator):
        return self.mean(np.linalg.matrix_power(operator, 4)) / self.mean(operator @ operator) ** 2

    def scalars(self):
        centred = [z - np.trace(z) / 2**L * np.eye(2**L) for z in self.z]
        uniform, staggered = sum(self.z), self.wave(0.5)
        peak, shoulder = (self.power(self.wave(k, centred)) for k in (0.5, 0.5 + 1 / L))
        return {
            "energy": self.mean(self.H) / L,
            "energy_with_source": self.mean(self.H) / L,
            "order_parameter": abs(self.mean(self.x)) / L,
            "density": self.mean(uniform) / L,
            "transverse_magnetization": self.mean(self.x) / L,
            "compressibility": self.response(uniform),
            "order_susceptibility": self.response(self.x),
            "transverse_susceptibility": self.response(self.x),
            "specific_heat": self.beta**2 * (self.mean(self.H @ self.H) - self.mean(self.H) ** 2) / L,
            "staggered_structure_factor": self.power(staggered),
            "staggered_susceptibility": self.response(staggered),
            "binder_ratio": self.binder_ratio(staggered),
            "correlation_length": np.sqrt(peak / shoulder - 1) / (2 * np.sin(np.pi / L)),
            "uniform_binder_ratio": self.binder_ratio(sum(centred)),
        }

    def arrays(self):
        times, up = np.arange(SLICES) * self.beta / SLICES, [each.T for each in self.down]

        def in_time(late, early):
            pairs = [[(late[(x + r) % L], early[x]) for x in range(L)] for r in range(L)]
            return [[np.mean([self.mean(a, b, tau) for a, b in row]) for row in pairs] for tau in times]

        return {
            "density_map": [self.mean(z) for z in self.z],
            "structure_factor": [self.power(self.wave(k)) for k in (0.5, 1 / 3)],
            "density_correlation": in_time(self.z, self.z),
            "green_function": in_time(self.down, up),
            "momentum_distribution": [self.power(self.wave(k, self.down)) for k in (0.5, 1 / 3)],
            "dynamic_structure_factor": [[self.power(self.wave(k), tau) for k in (0.5, 1 / 3)] for tau in times],
        }

    def product(self, operators):
        matrices = {"Z": Z, "Sz": Z / 2, "S+": DOWN.T, "S-": DOWN}
        shifted = ([on(matrices[name], x + r) for r, name in enumerate(operators)] for x in range(L))
        return np.mean([self.mean(functools.reduce(np.matmul, factors)) for factors in shifted])


def measured(model, **keys):
    products = PRODUCTS if model["kind"] == "ising" else {"minus": ("S-",)}
    correlators = {name: [[each, [r], 0] for r, each in enumerate(factors)] for name, factors in products.items()}
    arrays = [name for name in ARRAYS if name not in ("column_density", "dynamic_green_function")]
    measure = {"arrays": arrays, "correlators": correlators, "slices": SLICES, "momenta": [[0.5], [1 / 3]]}
    return ring(model, measure=measure, **keys)


def ring(model, size=(L,), **keys):
    return make_job("chain", size, model=model, **{"beta": BETA, "eta": 0.0, "update": "auto"} | keys)


def expected_of(job):
    """The scalars and correlators, and the arrays, by the names of that kind."""
    model = job.to_dict()["model"] | ({"potential": np.array(POTENTIAL)} if job.model.potential else {})
    dense = Ring(model | {"tail_range": int(model.get("tail_range", 1))})
    scalars, arrays = (
        {spoken(name, model["kind"]): v for name, v in each.items()} for each in (dense.scalars(), dense.arrays())
    )
    return scalars | {name: dense.product(PRODUCTS[name]) for name, _ in job.measure.correlators}, arrays


MODELS = {
    "ising": ISING,
    "ising with everything": ISING
    | {"Gamma": -0.9, "trap": 0.05, "potential": POTENTIAL, "J_power": 2.5, "tail_range": 2},
    "rydberg": RYDBERG,
    "rydberg with everything": RYDBERG | {"Omega": -1.4, "trap": 0.05, "potential": POTENTIAL},
}


@pytest.mark.parametrize("name", MODELS)
def test_every_exact_value_is_that_of_dense_matrices(name):
    job = measured(MODELS[name])
    found, (scalars, arrays) = pmwa_dask.exact(job), expected_of(job)
    assert set(found) - {"worms", "kinks", "vertices"} == scalars.keys()
    assert {name: found[name].mean for name in scalars} == pytest.approx(scalars, abs=1e-9)
    for array, values in arrays.items():
        assert found.arrays()[array].values == pytest.approx(np.array(values), abs=1e-9), array


@cases("name", quick=["ising with everything"], slow=["rydberg"])
def test_every_sampled_value_is_that_of_dense_matrices(name):
    job = measured(MODELS[name], sweeps=6000, thermalization=300)
    results, (scalars, arrays) = run_here(job), expected_of(job)
    found = {name: (results.arrays()[name].values, results.arrays()[f"{name}_error"].values) for name in arrays}
    for name in "spin_correlation", "green_function":  # the square of sigma z is 1 in every state
        if name in arrays:
            assert found[name][0][0, 0] == pytest.approx(arrays[name][0][0], abs=0.03)
            found[name] = tuple(np.delete(each, 0) for each in found[name])
            arrays[name] = np.delete(arrays[name], 0)
    scales = {name: max(np.abs(value).max(), 0.25) for name, value in (scalars | arrays).items()}
    assert_agrees(reported(results) | found, scalars | arrays, cap=0.06, scales=scales | {"correlation_length": L})
    bins = results.bins("structure_factor")
    assert bins.mean("bin").values == pytest.approx(found["structure_factor"][0], rel=0.03)


SAMPLED = {
    "clusters": (ISING | {"J": -0.6, "h": 0.0, "Gamma": -0.9}, {}),
    "clusters, divided": (ISING | {"h": 0.0}, {"domains": [2, 1]}),
    "beside a source": (
        {"kind": "xxz", "spin": 1, "Jxy": -0.5, "Jz": 0.8, "h": 0.3, "hx": -0.6},
        {"eta": 0.2, "size": [4]},
    ),
    "tuned": ({key: value for key, value in RYDBERG.items() if key != "Delta"} | {"density": 0.3}, {}),
    "a divided array": (RYDBERG | {"V": 1.0, "Omega": 3.0}, {"size": [10], "domains": [2, 1]}),
    "scatter": (ISING, {"update": "scatter"}),
    "free spins": (ISING | {"J": 0.0, "h": 0.0}, {}),
}


@cases(
    "name",
    quick=["clusters", "beside a source"],
    slow=["tuned", "clusters, divided", "a divided array", "scatter", "free spins"],
)
def test_the_energy_of_a_run_has_the_field_and_no_source(name):
    model, keys = SAMPLED[name]
    job = ring(model, sweeps=4000, thermalization=400, **keys)
    names = ["energy", "energy_with_source", "transverse_magnetization"]
    if name != "a divided array":  # whose responses would take minutes
        names += ["transverse_susceptibility", "specific_heat"]
    results = assert_run_is_exact(job, names)
    assert results.series()["energy"].mean() == pytest.approx(results["energy"].mean, abs=0.01)
    source = job.run.eta * results["order_parameter"].mean
    assert results["energy_with_source"].mean == pytest.approx(results["energy"].mean - source, abs=2e-3)
    assert (results.points[0].parameters["run"]["update"] == "clusters") == (not model.get("h", 1))


def test_a_rydberg_array_has_no_cut_off_unless_one_is_given():
    """Three atoms at the corners of a right angle."""
    lattice = {"kind": "custom", "sites": [[0, 0], [5.0, 0], [0, 5.0]]}
    model = {key: value for key, value in RYDBERG.items() if key != "tail_range"}
    n = [on(np.diag([1.0, 0]), x, 3) for x in range(3)]
    H = 2.5 * (n[0] @ (n[1] + n[2]) + n[1] @ n[2] / 8) + sum(0.7 * on(X, x, 3) - 1.2 * n[x] for x in range(3))
    levels = linalg.eigvalsh(H)
    found = pmwa_dask.exact({"model": model, "lattice": lattice, "run": {"beta": 1, "eta": 0}})
    assert found["energy"].mean == pytest.approx(np.average(levels, weights=np.exp(-levels)) / 3)


def test_a_source_adds_to_the_field_and_stays_out_of_the_energy():
    found = pmwa_dask.exact(ring(ISING | {"Gamma": -0.5}, eta=0.4))
    whole = Ring(ISING | {"Gamma": -0.9})
    assert found["energy_with_source"].mean == pytest.approx(whole.mean(whole.H) / L)
    assert found["energy"].mean == pytest.approx(whole.mean(Ring(ISING | {"Gamma": -0.5}).H) / L)


def test_disorder_columns_and_the_sites_of_a_cell_are_in_pauli_units():
    """Against the same model in spin operators, which other tests pin."""
    random = {"dilution": 0.2, "bond_disorder": 0.5, "disorder_seed": 3}

    def exact(model, unit):
        model = model | random | {"disorder": 0.4 * unit}
        sites = [{"h": 0.2 * unit}, {}]
        job = make_job("honeycomb", [2, 2], model=model, sites=sites, eta=0.0, measure={"arrays": ["column_density"]})
        return pmwa_dask.exact(job)

    pauli, spins = exact(ISING, 1), exact({"kind": "xxz", "Jxy": 0, "Jz": 2.4, "h": 0.7, "hx": 1.8}, 2)
    for name, unit in {"energy": 1, "magnetization_0": 2, "susceptibility_1": 4, "transverse_magnetization": 2}.items():
        assert pauli[name].mean == pytest.approx(unit * spins[name].mean), name
    column = "column_magnetization"
    assert pauli.arrays()[column].values == pytest.approx(2 * spins.arrays()[column].values)


def test_series_are_in_pauli_units_also_in_the_store_and_after_a_restart(tmp_path):
    """The same chain in spin operators shows the power of each."""
    keys = {"update": "strings", "sweeps": 60, "size": [16], "measure": {"bulk": True}}
    job, store = ring(ISING, **keys), tmp_path / "ising.zarr"
    run_here(job.replace({"run.sweeps": 30}), store)
    pauli = run_here(job, store).series()
    spins = run_here(ring({"kind": "xxz", "Jxy": 0, "Jz": 2.4, "h": 0.7, "hx": 1.8}, **keys)).series()
    units = dict.fromkeys(["magnetization", "stage_mean", "staggered_order", "staggered_mean"], 2)
    squares = ["stage_variance", "staggered_variance", "staggered_structure_factor", "uniform_second_moment"]
    squares += ["ordering_peak", "ordering_shoulder", *(name for name in SERIES if name.startswith("bulk_density"))]
    units |= dict.fromkeys(squares, 4) | dict.fromkeys(["staggered_fourth_moment", "uniform_fourth_moment"], 16)
    stored = xarray.open_zarr(store, consolidated=False)
    assert set(pauli) == set(spins) == set(stored)
    for name in pauli:
        assert np.array_equal(pauli[name], units.get(name, 1) * spins[name]), name
        assert np.array_equal(pauli[name], stored[name]), name


def test_a_target_error_is_in_pauli_units():
    job = ring(ISING, sweeps=10**6, thermalization=100, target_error={"magnetization": 0.004})
    (point,) = run_here(job).points
    assert point.finished
    assert 0.002 < point.observables["magnetization"].error <= 0.004


def test_the_entropy_of_a_scan_counts_the_field():
    job = ring(ISING | {"h": 0.0}, beta=[0.15, 0.3, 0.5, 0.7, 1.0], sweeps=1500, thermalization=100)
    coldest, dense = run_here(job).points[-1].observables, Ring(ISING | {"h": 0.0}, beta=1.0)
    free_energy = -np.log(dense.partition) / L
    expected = {"free_energy": free_energy, "entropy": dense.mean(dense.H) / L - free_energy}
    assert_agrees(reported(coldest), expected, cap=0.03)


def test_a_scan_in_the_field_has_crossings_and_no_limits_in_eta():
    model = {"kind": "ising", "J": -1.0, "Gamma": [0.7, 0.85, 1.0, 1.15, 1.3]}
    results = run_here(ring(model, size=[[8], [16]], beta="L", sweeps=1200, thermalization=100))
    assert {fit.limit for fit in results.fits} == {"crossing"}
    (fit,) = (fit for fit in results.fits if fit.observable == "uniform_binder_ratio")
    assert fit.key == "Gamma"
    assert fit.value == pytest.approx(1.0, abs=0.06)
    assert not run_here(ring(ISING, eta=[0.1, 0.2, 0.3])).fits


def test_a_scan_may_take_the_field_through_zero():
    points = pmwa_dask.exact(ring(ISING | {"Gamma": [-0.9, 0.0, 0.9]})).points
    low, zero, high = (point.observables["transverse_magnetization"].mean for point in points)
    assert (low, zero) == pytest.approx((-high, 0.0))
    assert run_here(ring(ISING | {"Gamma": 0.0}, sweeps=200))["transverse_magnetization"].mean == 0


def test_an_ising_instance_is_its_own_energy_at_j_equal_to_1():
    file = DATA / "cases" / "files" / "fields_on_diagonal.txt"
    lines = [(int(i) - 1, int(j) - 1, v) for i, j, v in np.loadtxt(file)]
    sites = 1 + max(max(i, j) for i, j, _ in lines)
    H = sum(v * on(Z, i, sites) @ (on(Z, j, sites) if i != j else np.eye(2**sites)) for i, j, v in lines)
    levels = linalg.eigvalsh(H - 0.4 * sum(on(X, x, sites) for x in range(sites)))
    lattice = {"kind": "custom", "bonds": str(file)}
    job = Job({"model": {"kind": "ising", "J": 1, "Gamma": 0.4}, "lattice": lattice, "run": {"beta": 1, "eta": 0}})
    assert pmwa_dask.exact(job)["energy"].mean == pytest.approx(np.average(levels, weights=np.exp(-levels)) / sites)


def test_j_is_a_key_like_any_other(tmp_path):
    """For spins it is a shorthand."""
    job = ring(ISING | {"J": [0.6, -0.6]})
    assert [point.model.J for point in job.points] == [0.6, -0.6]
    assert len({point.run.seed for point in job.points}) == 2
    bonds = [{"offset": [1], "J": 0.6}]
    own = make_job("custom", [L], model=ISING | {"J": 0}, bonds=bonds, beta=BETA, eta=0.0)
    assert own.to_dict()["lattice"]["bonds"] == [{"from": 0, "to": 0} | bonds[0]]
    assert pmwa_dask.exact(own)["energy"].mean == pytest.approx(Ring(ISING).scalars()["energy"])
    run_here(ring(ISING), tmp_path / "store")
    with pytest.raises(InputError, match=r"model\.J"):
        run_here(ring(ISING | {"J": 0.5}), tmp_path / "store")


def test_tables_and_figures_have_the_words_of_the_kind(tmp_path):
    printed = invoke("exact", write_job(tmp_path / "job.toml", ring(ISING))).stdout
    assert "ising, chain 6 periodic: J = 0.6, Gamma = 0.9, h = 0.35" in printed
    assert "transverse_magnetization" in printed
    assert not any(word in printed for word in ("source", "order_parameter", "order_susceptibility"))
    for model, symbol in (ISING, r"\sigma^z"), ({"kind": "xxz", "Jxy": 0, "hx": 1.0}, "S^z"):
        (axes,) = pmwa_dask.exact(ring(model | {"h": [0.1, 0.2]})).plot("magnetization").axes
        assert symbol in axes.get_ylabel()


@pytest.mark.parametrize("name", ["Gamma", "transverse_magnetization"])
def test_the_names_of_a_kind_are_free_for_the_correlators_of_others(name):
    measure = {"correlators": {name: [["S+", [0], 0]]}}
    found = pmwa_dask.exact(ring({"kind": "xxz", "Jxy": 0, "Jz": 1}, eta=0.4, measure=measure))
    assert found[name].mean == pytest.approx(found["order_parameter"].mean / 2)
    with pytest.raises(InputError, match="choose another"):
        ring(ISING, measure=measure)


def test_advice_about_worms_names_the_field():
    job = ring(RYDBERG | {"Omega": 0.002}, size=[12], domains=[2, 1], sweeps=200)
    (warning,) = (text for text in run_here(job).warnings if "worms in all" in text)
    assert "raise model.Omega" in warning
    assert "eta" not in warning


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({"kind": "ising"}, {}, "model.J: missing.*ferromagnet"),
        (ISING | {"Jz": 1}, {}, "model.Jz: .* has no such key"),
        (ISING | {"hx": 1}, {}, "model.hx: .* has no such key.*Gamma"),
        (ISING, {"total_sz": 0}, "run.total_sz: .* has no such key$"),
        (ISING | {"site_energy": [0, 1, 2]}, {}, "expected 2 energies"),
        (ISING, {"measure": {"arrays": ["dynamic_green_function"], "momenta": [0.5]}}, "needs model.Gamma = 0"),
        (RYDBERG, {"particles": 2}, "run.particles: model.Omega changes it"),
        (RYDBERG, {"measure": {"correlators": {"g": [["Z", [0], 0]]}}}, 'here write "n"'),
    ],
)
def test_what_a_kind_does_not_have_is_refused(model, keys, message):
    with pytest.raises(InputError, match=message):
        ring(model, **keys)
