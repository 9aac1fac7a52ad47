"""An array of Rydberg atoms: H = sum(V / r^6 n n) - Delta sum(n) + Omega / 2 sum(X), where n counts an excitation."""

from typing import Annotated

import numpy as np

from pmwa_dask._input.values import real
from pmwa_dask._job.kinds.kind import Filling, Kind, ModelSection, OwnKeys, Real, TransverseField
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.terms import interaction


class _Keys(OwnKeys):
    V: Real
    Delta: Real = 0.0
    Omega: Real = 0.0
    density: Annotated[float | None, real(optional=True)] = None
    V_power: Annotated[float, real(positive=True)] = 6.0


class RydbergSection(ModelSection, _Keys):
    pass


RYDBERG = Kind(
    name="rydberg",
    section=RydbergSection,
    site=lambda keys: SiteType(np.arange(2.0), np.ones(1), np.zeros(2), keys["Delta"]),
    bond=lambda keys: interaction(keys["V"]),
    bond_keys=("V",),
    transverse=TransverseField("Omega", -0.5),
    units={"x": 2.0},
    words={},
    symbols={"b": r"\sigma^-", "bdag": r"\sigma^+", "n": "n", "x": r"\sigma^x", "kappa": r"\kappa"}
    | {"V": "V", "Delta": r"\Delta", "Omega": r"\Omega"},
    missing={"V": "write the interaction of nearest neighbours, which is Omega times (Rb/a)^6, such as V = 3.0"},
    filling=Filling("Delta", "density", "particles"),
    site_keys=("Delta",),
)
