"""`pmwa exact` agrees with QuSpin on random Hermitian sums."""

import numpy as np
import pytest
from quspin.basis import boson_basis_1d, spin_basis_1d

import pmwa_dask
from tests.by_quspin import Thermal, matrix_of, scalars_of

BETA, SLICES = 0.8, 4
SITES = {
    "spins 1/2": ({"kind": "xxz"}, lambda: spin_basis_1d(6, pauli=0), ["Sx", "Sy", "Sz", "S+", "S-"]),
    "spins 1": ({"kind": "xxz", "spin": 1}, lambda: spin_basis_1d(4, S="1"), ["Sz", "S+", "S-"]),
    "bosons": ({"kind": "bosons", "nmax": 3}, lambda: boson_basis_1d(3, sps=4), ["n", "b+", "b"]),
}


def random_ring(name, seed, **measure):
    """Our job, QuSpin's basis and its matrix. Terms have up to four factors on up to three sites."""
    rng, (model, make_basis, operators) = np.random.default_rng(seed), SITES[name]
    basis, is_open, terms, static = make_basis(), seed % 3 == 2, [], []
    for _ in range(10):
        factors = [(str(rng.choice(operators)), int(rng.integers(3))) for _ in range(rng.integers(1, 5))]
        coupling = complex(*rng.normal(size=2) * [1, seed % 4 > 0]) / len(factors) ** 2
        terms.append({"coupling": coupling, "operators": [[each, [x]] for each, x in factors], "conjugate": True})
        offsets = np.array([x for _, x in factors]) - min(x for _, x in factors)
        rows = [[coupling, *(x + offsets) % basis.N] for x in range(basis.N - is_open * offsets.max())]
        static.append(["".join("-" if each == "b" else each[-1] for each, _ in factors), rows])
    lattice = {"kind": "chain", "size": [basis.N], "boundary": "open" if is_open else "periodic"}
    job = {"model": model | {"terms": terms}, "lattice": lattice, "run": {"beta": BETA, "eta": 0}, "measure": measure}
    matrix = matrix_of(static, basis)
    return job, basis, Thermal(matrix + matrix.conj().T, BETA)


def summed(letter, basis, phases):
    return matrix_of([[letter, [[phase, site] for site, phase in enumerate(phases)]]], basis)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", SITES)
def test_the_scalars_of_a_random_sum(name, seed):
    job, basis, thermal = random_ring(name, seed)
    number = summed("n" if name == "bosons" else "z", basis, np.ones(basis.N))
    assert scalars_of(pmwa_dask.exact(job)) == pytest.approx(thermal.scalars(number, basis.N), abs=1e-10)


@pytest.mark.parametrize(("name", "seed"), [("spins 1/2", 1), ("spins 1", 2), ("bosons", 3)])
def test_the_correlations_and_gaps_of_a_complex_sum(name, seed):
    count, up, down = ("n", "b+", "b") if name == "bosons" else ("Sz", "S+", "S-")
    sites = SITES[name][1]().N
    momenta = [1 / sites, 1 - 1 / sites]
    job, basis, thermal = random_ring(
        name,
        seed,
        arrays=["momentum_distribution", "green_function", "dynamic_structure_factor", "dynamic_green_function"],
        momenta=[[k] for k in momenta],
        slices=SLICES,
        correlators={"own": [[up, [sites - 1], BETA / 4], [count, [1], 0], [down, [0], 0]]},
    )
    results, times = pmwa_dask.exact(job), np.arange(SLICES) * BETA / SLICES
    arrays, gaps = results.arrays(), []
    for wave, k in enumerate(momenta):
        phases = np.exp(-2j * np.pi * k * np.arange(sites)) / np.sqrt(sites)
        b, rho = summed("-", basis, phases), summed(count[-1], basis, phases)
        assert arrays["momentum_distribution"][wave] == pytest.approx(thermal.correlation(b.conj().T, b), abs=1e-10)
        for array, operator in ("dynamic_structure_factor", rho), ("dynamic_green_function", b):
            wanted = [thermal.correlation(operator, operator.conj().T, tau) for tau in times]
            assert arrays[array].isel(k=wave).values == pytest.approx(wanted, abs=1e-10)
        for operator in rho.conj().T, b.conj().T, b:
            reached = np.abs(thermal.in_eigenstates(operator)[:, thermal.gaps < 1e-10]).sum(axis=1) > 1e-5
            gaps.append(thermal.gaps[reached & (thermal.gaps > 1e-10)].min())
    fits = sorted(results.to_dict()["fits"], key=lambda fit: fit["at"]["k"])
    assert [fit["value"] for fit in fits] == pytest.approx(gaps, abs=1e-10)
    assert abs(arrays["momentum_distribution"].diff("k")) > 1e-3

    def on(letter, site):
        return summed(letter, basis, np.eye(sites)[site % sites])

    is_open = job["lattice"]["boundary"] == "open"
    green = [thermal.correlation(on("-", x + 1), on("+", x), times[1]) for x in range(sites - is_open)]
    assert arrays["green_function"].isel(tau=1).sel(rx=1) == pytest.approx(np.mean(green).real, abs=1e-10)
    own = [thermal.correlation(on("+", x - 1), on(count[-1], x + 1) @ on("-", x), BETA / 4) for x in range(sites)]
    assert results["own"].mean == pytest.approx(np.mean(own[: 1 if is_open else None]).real, abs=1e-10)
