"""Sign-free Hamiltonians drawn at random, for the calibration campaign: each form of term that the samplers take."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from benchmarks.draw import Draw

MOST_STATES = 1024
LATTICES = [
    *({"kind": "chain", "size": [n]} for n in (3, 4, 4, 5, 6, 6, 7, 8, 8, 10)),
    *({"kind": "square", "size": size} for size in ([2, 2], [3, 2], [4, 2], [3, 3], [5, 2])),
    {"kind": "triangular", "size": [3, 3]},
]
Model = dict[str, Any]


def _cells(axes: int, *steps: int) -> list[list[int]]:
    """Along the first axis."""
    return [[step] + [0] * (axes - 1) for step in steps]


def _bonds(axes: int) -> list[list[list[int]]]:
    return [[[0] * axes, step] for step in np.eye(axes, dtype=int).tolist()]


def _product(coupling: float, operators: list[str], cells: list[list[int]], **keys: Any) -> dict[str, Any]:
    return {"coupling": coupling, "operators": list(map(list, zip(operators, cells, strict=True))), **keys}


def _spins(draw: Draw, spin: float = 0.5) -> Model:
    couplings = {"Jxy": draw.coupling(1.5, 0.2), "Jz": draw.coupling(2, 0.2), "h": draw.coupling(1, 0.3)}
    return {"kind": "xxz", "spin": spin, **couplings}


def _bosons(draw: Draw, nmax: int) -> Model:
    model = {"kind": "bosons", "nmax": nmax, "t": draw.between(0.2, 1.2), "V": draw.coupling(2, 0.4)}
    return model | {"mu": draw.coupling(2, 0.1)} | ({"U": draw.between(1, 6)} if nmax > 1 else {})


def _xyz(draw: Draw, axes: int) -> Model:
    model = _spins(draw, draw.one_of(0.5, 0.5, 0.5, 1)) | {"Jx": draw.coupling(1.5, 0), "Jy": draw.coupling(1.5, 0.2)}
    del model["Jxy"]
    return model | ({"hx": draw.coupling(1.5, 0)} if draw.chance(0.4) else {})


def _pair_creation(draw: Draw, axes: int) -> Model:
    nmax = draw.one_of(1, 2, 3)
    places = [_cells(axes, 0, 0)] if nmax > 1 and draw.chance(0.5) else _bonds(axes)
    coupling = draw.coupling(0.8, 0)
    return _bosons(draw, nmax) | {"terms": [_product(coupling, ["b", "b"], at, conjugate=True) for at in places]}


def _pair_hopping(draw: Draw, axes: int) -> Model:
    model, coupling = _bosons(draw, draw.one_of(2, 3)), -draw.between(0.1, 0.6)
    terms = [_product(coupling, ["b+", "b+", "b", "b"], [a, a, b, b], conjugate=True) for a, b in _bonds(axes)]
    return model | {"terms": terms} | ({"t": 0.0} if draw.chance(0.3) else {})


def _correlated_hopping(draw: Draw, axes: int) -> Model:
    coupling = -draw.between(0.1, 1)
    if draw.chance(0.5):
        terms = [_product(coupling, ["b+", "n", "b"], _cells(axes, 0, 1, 2), conjugate=True)]
        return _bosons(draw, draw.one_of(1, 2)) | {"terms": terms}
    terms = [_product(coupling, ["b+", "n", "b"], [a, a, b], conjugate=True) for a, b in _bonds(axes)]
    return _bosons(draw, draw.one_of(2, 3)) | {"terms": terms}


def _biquadratic(draw: Draw, axes: int) -> Model:
    up, z = np.diag([math.sqrt(2)] * 2, -1), np.diag([-1.0, 0.0, 1.0])
    exchange = np.kron(z, z) + (np.kron(up, up.T) + np.kron(up.T, up)) / 2
    coupling = -draw.between(0.2, 1)
    terms = [{"coupling": coupling, "sites": bond, "matrix": exchange @ exchange} for bond in _bonds(axes)]
    return {"kind": "xxz", "spin": 1, "J": draw.coupling(1, 0.3), "h": draw.coupling(1, 0.4), "terms": terms}


def _any_matrix(draw: Draw, axes: int) -> Model:
    """Dense or sparse, on one site or two, and with its signs hidden behind phases."""
    states, sites = draw.one_of(2, 2, 3), draw.one_of(1, 2, 2, 2)
    size = states**sites
    sizes = np.triu(draw.random.random((size, size)) * (draw.random.random((size, size)) < draw.one_of(0.3, 0.6, 1)), 1)
    phases = draw.random.choice([1, -1, 1j, -1j][: draw.one_of(1, 2, 4)], states)
    phases = np.kron(phases, phases) if sites == 2 else phases
    matrix = np.diag(draw.random.normal(size=size)) - (sizes + sizes.T) * np.outer(phases, phases.conj())
    terms = [{"coupling": 1.0, "sites": _cells(axes, *range(sites)), "matrix": matrix.round(2)}]
    return _bosons(draw, states - 1) | {"terms": terms} | ({"t": 0.0} if draw.chance(0.6) else {})


def _diagonal(draw: Draw, axes: int) -> Model:
    cells = draw.one_of(_cells(axes, 0, 1, 2), _cells(axes, 0, 1, 3), _cells(axes, 0, 1, 2, 3))
    if axes == 2 and draw.chance(0.7):
        cells = [[0, 0], [1, 0], [0, 1], [1, 1]][: draw.one_of(3, 4)]
    if draw.chance(0.5):
        return _bosons(draw, draw.one_of(1, 2)) | {"terms": [_product(draw.coupling(2, 0), ["n"] * len(cells), cells)]}
    terms = [_product(draw.coupling(1, 0), ["Z"] * len(cells), cells)]
    return _spins(draw) | {"terms": terms} | ({"hx": draw.between(0.3, 2)} if draw.chance(0.4) else {})


def _singlets(draw: Draw, axes: int) -> Model:
    model = {"kind": "jq", "J": draw.between(0, 1), draw.one_of("Q2", "Q2", "Q3"): draw.between(0.3, 2)}
    return model | ({"h": draw.coupling(1, 0)} if draw.chance(0.4) else {})


def _tails(draw: Draw, axes: int) -> Model:
    power = axes + draw.one_of(0.75, 2, 4)
    return draw.one_of(
        {"kind": "ising", "J": draw.coupling(1, 0), "Gamma": draw.between(0.3, 3), "J_power": power},
        {"kind": "rydberg", "V": draw.between(1, 6), "Delta": draw.coupling(3, 0), "Omega": draw.between(0.5, 2)},
        {"kind": "xxz", "J": 1.0, "J_power": power, "tail_sign": "staggered", "h": draw.coupling(1, 0.5)},
        _bosons(draw, draw.one_of(1, 2)) | {"V": draw.coupling(2, 0), draw.one_of("t_power", "V_power"): power},
    )


FORMS = (
    _xyz,
    _pair_creation,
    _pair_hopping,
    _correlated_hopping,
    _biquadratic,
    _any_matrix,
    _any_matrix,
    _diagonal,
    _singlets,
    _tails,
)


def with_terms(draw: Draw, number: int) -> dict[str, Any]:
    """The sections of a job with each form in turn. Every third is divided."""
    lattice = draw.one_of(*LATTICES) | {"boundary": draw.one_of("periodic", "periodic", "open")}
    axes = len(lattice["size"])
    model = FORMS[number % len(FORMS)](draw, axes)
    if draw.chance(0.15):
        disorder = draw.one_of({"dilution": 0.2}, {"bond_disorder": 0.7}, {"disorder": 1.0})
        model |= disorder | {"disorder_seed": int(draw.random.integers(1000))}
    run = {"beta": draw.logarithmic(0.2, 8), "eta": 0.0, "sweeps": 2000, "seed": int(draw.random.integers(2**32))}
    if draw.chance(0.25):
        run["eta"] = draw.logarithmic(0.1, 1.5)
    grids = [[1] * (axes + 1) for _ in range(2)]
    if number % 3 == 2:
        space, time = draw.one_of((2, 1), (2, 1), (2, 1), (1, 2), (2, 2))
        draw.one_of(*grids)[0], draw.one_of(*grids)[-1] = space, time
    parallel = {"domains": grids[0], "tiles": grids[1], "replicas": 1}
    if (model.get("nmax") or 2 * model.get("spin", 0.5)) + 1 > MOST_STATES ** (1 / math.prod(lattice["size"])) + 1e-9:
        return with_terms(draw, number)
    return {"model": model, "lattice": lattice, "run": run, "parallel": parallel}
