"""A small system for each kind of model, lattice and potential."""

import numpy as np


def xxz(**keys):
    return {"kind": "xxz", **keys}


def ring(*bonds):
    return {"kind": "custom", "bonds": [{"offset": [step], **keys} for step, keys in bonds]}


DIMERS = {
    "kind": "custom",
    "sites": 2,
    "bonds": [{"to": 1, "offset": [0], "Jxy": 1.2, "Jz": 0.4}, {"from": 1, "offset": [1], "scale": 0.5}],
}
SOFT = {"kind": "chain", "size": [5], "nmax": 3, "t": 0.5, "U": 2.0, "V": 0.3, "mu": 1.5, "beta": 1.0, "eta": 1.0}
HOT = {"t": 0.4, "V": 0.8, "mu": 0.7, "beta": 1.0, "eta": 2.0}

# Each with a way to divide it.
CASES = {
    "soft-core": (SOFT, [2, 2]),
    "spin-3/2": (
        {"model": xxz(spin="3/2", Jxy=0.4, Jz=0.3, h=0.5, D=0.4), "kind": "chain", "size": [5], "boundary": "open"}
        | {"beta": 1.0, "eta": 1.0},
        [2, 1],
    ),
    "honeycomb": (
        {"model": xxz(Jxy=0.8, Jz=1.0, h=0.4, h_staggered=0.6), "kind": "honeycomb"}
        | {"boundary": ["open", "periodic"], "size": [2, 2], "beta": 1.0, "eta": 2.0},
        [1, 1, 3],
    ),
    "kagome": (HOT | {"kind": "kagome", "size": [2, 2], "boundary": ["periodic", "open"]}, [1, 1, 2]),
    "dimers": ({"model": xxz(Jxy=1.0, Jz=1.0, h=0.5), **DIMERS, "size": [4], "beta": 1.5, "eta": 1.0}, [2, 1]),
    "second-neighbours": (HOT | ring((1, {}), (2, {"t": 0.2, "V": -0.3})) | {"size": [10], "boundary": "open"}, [2, 1]),
    "negative-hopping": (HOT | {"kind": "chain", "size": [6], "t": -1.0, "source": "staggered"}, [2, 1]),
    "trap": (SOFT | {"nmax": 2, "size": [6], "boundary": "open", "trap": 0.4}, [2, 2]),
    "disorder": (HOT | {"size": [3, 3], "disorder": 3.0, "disorder_seed": 4, "potential": np.eye(3)}, [2, 2, 1]),
}
