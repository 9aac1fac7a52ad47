"""Models with terms that are no bonds, for chains."""

import numpy as np


def product(coupling, operators, cells=None, **keys):
    """Its factors stand on those cells, or else on one after another."""
    names = operators.split()
    factors = [[name, [cell]] for name, cell in zip(names, cells or range(len(names)), strict=True)]
    return {"coupling": coupling, "operators": factors, **keys}


def matrix(elements, cells=(0, 1), coupling=1.0):
    return {"coupling": coupling, "sites": [[cell] for cell in cells], "matrix": elements}


def _biquadratic():
    up, z = np.diag([2**0.5] * 2, -1), np.diag([-1.0, 0.0, 1.0])
    exchange = np.kron(z, z) + (np.kron(up, up.T) + np.kron(up.T, up)) / 2
    return exchange @ exchange


def _negative(size, seed):
    random = np.random.default_rng(seed)
    above = np.triu(random.random((size, size)), 1) / 3
    return np.diag(random.normal(size=size)) - above - above.T


EMPTY, FLIP = np.diag([1.0, 0.0]), np.array([[0.0, 1.0], [1.0, 0.0]])
XYZ = {"kind": "xxz", "Jx": -1.0, "Jy": -0.4, "Jz": 0.7, "h": 0.3}
BIQUADRATIC = {"kind": "xxz", "spin": 1, "J": 1.0, "h": 0.3, "terms": [matrix(_biquadratic(), coupling=-0.5)]}
SOFT = {"kind": "bosons", "nmax": 2, "t": 0.6, "U": 2.0, "mu": 0.5}
_TURN = np.zeros((25, 25))
_TURN[6 * np.arange(5), 6 * np.roll(np.arange(5), 1)] = -1.0
CLOCKS = {"kind": "bosons", "nmax": 4, "terms": [matrix(_TURN + _TURN.T)]}
"""Two sites that show the same of five hours turn together, forward or back."""
MODELS = {
    "xyz": (XYZ, 6),
    "pairs with a phase": (XYZ | {"Jx": -0.4, "Jy": -1.0}, 6),
    "biquadratic": (BIQUADRATIC, 4),
    "pair creation": (SOFT | {"nmax": 3, "terms": [product(-0.3, "b b", [0, 0], conjugate=True)]}, 4),
    "pair hopping": (SOFT | {"terms": [product(-0.3, "b+ b+ b b", [0, 0, 1, 1], conjugate=True)]}, 4),
    "correlated hopping": (SOFT | {"terms": [product(-0.4, "b+ n b", [0, 0, 1], conjugate=True)]}, 4),
    "any matrix": ({"kind": "bosons", "nmax": 2, "terms": [matrix(_negative(9, 1)), matrix(_negative(3, 2), [0])]}, 4),
    "blockade": (
        {"kind": "bosons", "mu": 0.4, "terms": [matrix(np.kron(np.kron(EMPTY, FLIP), EMPTY), range(3), -1)]},
        6,
    ),
    "three sites": ({"kind": "xxz", "Jxy": -1.0, "h": 0.2, "terms": [product(0.4, "Z Z Z")]}, 6),
    "singlets in a field": ({"kind": "jq", "J": 0.5, "Q2": 1.0, "h": 0.6}, 6),
}
"""Each with a number of sites."""
