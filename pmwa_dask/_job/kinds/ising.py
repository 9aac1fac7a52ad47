"""The Ising model in a transverse field, in Pauli matrices: H = J sum(Z Z) - Gamma sum(X) - h sum(Z)."""

import numpy as np

from pmwa_dask._job.kinds.kind import Filling, Kind, ModelSection, OwnKeys, Power, Real, TransverseField
from pmwa_dask._job.kinds.xxz import XXZ
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.terms import interaction


class _Keys(OwnKeys):
    J: Real
    Gamma: Real = 0.0
    h: Real = 0.0
    J_power: Power = None


class IsingSection(ModelSection, _Keys):
    pass


ISING = Kind(
    name="ising",
    section=IsingSection,
    site=lambda keys: SiteType(np.array([-0.5, 0.5]), np.ones(1), np.zeros(2), 2 * keys["h"]),
    bond=lambda keys: interaction(4 * keys["J"]),
    bond_keys=("J",),
    transverse=TransverseField("Gamma", 1.0),
    units={"z": 2.0, "x": 2.0},
    words=XXZ.words,
    symbols={"b": r"\sigma^-", "bdag": r"\sigma^+", "n": r"\sigma^z", "x": r"\sigma^x", "kappa": r"\chi"}
    | {"J": "J", "Gamma": r"\Gamma", "h": "h"},
    missing={"J": "write J = -1.0 for a ferromagnet, or J = 1.0 for an antiferromagnet"},
    filling=Filling("h", "", ""),
    site_keys=("h",),
)
