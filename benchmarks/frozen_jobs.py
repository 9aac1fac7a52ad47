"""Random jobs that tempt a chain to freeze in a wrong state: glasses, random fields and first-order transitions.

Half of each kind are quantum models that can be diagonalised. The others are classical, and have up to 128 sites.
"""

import itertools
import math
from typing import Any

from benchmarks.draw import Draw
from pmwa_dask import Job

Sections = dict[str, Any]

QUANTUM_SIZES = ([3, 2], [4, 2], [3, 3])
CLASSICAL_SIZES = ([4, 4], [4, 4], [5, 4], [6, 4], [8, 4], [12, 6], [16, 8])
VOLUME = 800  # sites times beta, at the most
ISING = {"kind": "xxz", "Jxy": 0}  # Jz = 4 is a coupling of 1 between Pauli matrices


def is_classical(job: Job) -> bool:
    """And too large to diagonalise."""
    return not (job._hamiltonian.hopping or job.run.eta) and job._hamiltonian.lattice.sites > 9


def _job(draw: Draw, model: Sections, lattice: Sections, beta: float, eta: float) -> Sections:
    run = {"beta": beta, "eta": eta, "sweeps": draw.one_of(2000, 1000, 200), "seed": int(draw.random.integers(2**32))}
    if draw.chance(0.3):
        run["initial"] = draw.one_of("empty", "full", "checkerboard", "random")
    return {"model": model, "lattice": lattice, "run": run}


def _ising(draw: Draw) -> tuple[list[int], float]:
    """The size of its lattice, and its transverse field."""
    if draw.chance(0.5):
        return draw.one_of(*CLASSICAL_SIZES), 0.0
    return draw.one_of(*QUANTUM_SIZES), draw.logarithmic(0.03, 1) if draw.chance(0.7) else 0.0


def _glass(draw: Draw) -> Sections:
    """Bonds of both signs on an open grid, or between any two of a few spins, and weak fields."""
    (length, width), eta = _ising(draw)
    sites = length * width
    pairs = [(a, b) for a, b in itertools.combinations(range(sites), 2) if b - a == width or (b - a == 1 and b % width)]
    if sites <= 16 and draw.chance(0.3):
        pairs = [pair for pair in itertools.combinations(range(sites), 2) if draw.chance(5 / sites)]
    is_bimodal = draw.chance(0.25)
    bonds = [{"from": a, "to": b, "scale": draw.one_of(1, -1) if is_bimodal else draw.between(-1, 1)} for a, b in pairs]
    model = ISING | {"Jz": 4}
    if draw.chance(0.8):
        model["potential"] = [draw.between(-0.4, 0.4) for _ in range(sites)]
    lattice = {"kind": "custom", "sites": sites, "bonds": bonds}
    return _job(draw, model, lattice, draw.logarithmic(1, min(50, VOLUME / sites)), eta)


def _random_fields(draw: Draw) -> Sections:
    """On a ferromagnet or an antiferromagnet."""
    size, eta = _ising(draw)
    disorder = {"disorder": draw.logarithmic(0.5, 12), "disorder_seed": int(draw.random.integers(1000))}
    model = ISING | {"Jz": draw.one_of(-4, -4, 4)} | disorder
    boundary = "open" if size[1] > 6 else draw.one_of("open", "periodic")
    lattice = {"kind": "square", "size": size, "boundary": boundary}
    return _job(draw, model, lattice, draw.logarithmic(0.5, min(30, VOLUME / math.prod(size))), eta)


def _blume_capel(draw: Draw) -> Sections:
    """Spins 1 near D = 2, where order gives way to Sz = 0. In the antiferromagnet, both have no magnetization."""
    size = draw.one_of([4, 4], [8, 4], [18, 4], [18, 4], [32, 4], [12, 6])
    beta = draw.logarithmic(1.7, 5)
    coexistence = 2 - 1.2 * math.exp(-2.3 * beta)  # roughly
    anisotropy = round(coexistence + draw.random.normal() * 4 / (beta * math.prod(size)), 4)
    model = ISING | {"spin": 1, "Jz": draw.one_of(1, 1, -1), "D": anisotropy}
    lattice = {"kind": "square", "size": size}
    return _job(draw, model, lattice, beta, 0.0)


def _transition(draw: Draw) -> Sections:
    """Within a few T of where two phases have one free energy."""
    if draw.chance(0.5):
        return _blume_capel(draw)
    beta = draw.logarithmic(1, 20)
    eta = draw.one_of(0.0, draw.logarithmic(0.05, 1))
    t = draw.logarithmic(0.05, 1)
    miss = draw.random.normal() / beta
    coupling = draw.between(2, 6)
    if draw.chance(0.5):  # a liquid and its gas
        model = {"kind": "bosons", "t": t, "V": -coupling, "mu": round(-2 * coupling + miss / 2, 3)}
        return _job(draw, model, {"kind": "square", "size": draw.one_of([4, 2], [3, 3])}, beta, eta)
    # A Mott insulator, and a checkerboard of pairs with the same density.
    repulsion = round(2 * coupling + 2 * miss, 3)
    model = {"kind": "bosons", "nmax": 2, "t": t / 2, "V": coupling, "U": repulsion, "mu": round(3 * coupling, 2)}
    return _job(draw, model, {"kind": "chain", "size": [draw.one_of(4, 6)]}, beta, eta)


FROZEN = {"glasses": _glass, "fields": _random_fields, "transitions": _transition}
