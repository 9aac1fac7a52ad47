"""The Bose-Hubbard model."""

from typing import Annotated

import numpy as np

from pmwa_dask._input.values import real, whole
from pmwa_dask._job.kinds.kind import Filling, Keys, Kind, ModelSection, OwnKeys, Power, Real
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.terms import hopping, interaction


class _Keys(OwnKeys):
    t: Real
    V: Real = 0.0
    mu: Real = 0.0
    density: Annotated[float | None, real(optional=True)] = None
    U: Real = 0.0
    nmax: Annotated[int, whole(1, auto=True)] = 1  # beside a U it is "auto", which a job replaces as it loads
    t_power: Power = None
    V_power: Power = None


class BosonSection(ModelSection, _Keys):
    pass


def _site(keys: Keys) -> SiteType:
    n, past_cut_off = np.arange(keys["nmax"] + 1.0), abs(keys["U"]) * keys["nmax"] if keys["nmax"] > 1 else None
    return SiteType(n, np.sqrt(n[1:]), keys["U"] / 2 * n * (n - 1), keys["mu"], past_cut_off=past_cut_off)


BOSONS = Kind(
    name="bosons",
    section=BosonSection,
    states=lambda keys: keys["nmax"] + 1,
    site=_site,
    bond=lambda keys: hopping(keys["t"]) + interaction(keys["V"]),
    bond_keys=("t", "V"),
    hopping_key="t",
    states_key="nmax",
    key_for_states=lambda states: states - 1,
    words={},
    symbols={"b": "b", "bdag": r"b^\dagger", "kappa": r"\kappa", "mu": r"\mu", "density": "n"}
    | {key: key for key in "ntVU"},
    missing={"t": "write the hopping, such as t = 1.0"},
    needs_states={
        "U": "has no effect, because nmax = 1 makes the bosons hard-core; for soft-core bosons, raise or remove nmax"
    },
    hidden_with_two_states=("U", "nmax"),
    filling=Filling("mu", "density", "particles"),
    site_keys=("nmax", "mu", "U"),
)
