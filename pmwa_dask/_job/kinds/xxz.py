"""The XXZ model of any spin."""

from typing import Annotated

import numpy as np

from pmwa_dask._input.values import half_whole, real
from pmwa_dask._job.kinds.kind import Filling, Keys, Kind, ModelSection, OwnKeys, Power, Real
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.terms import hopping, interaction


class _Keys(OwnKeys):
    spin: Annotated[float, half_whole()] = 0.5
    J: Annotated[float | None, real(optional=True)] = None
    Jxy: Real
    Jz: Real = 0.0
    h: Real = 0.0
    magnetization: Annotated[float | None, real(optional=True)] = None
    D: Annotated[float | None, real(optional=True)] = None
    h_staggered: Annotated[float | None, real(optional=True)] = None
    J_power: Power = None
    Jxy_power: Power = None
    Jz_power: Power = None


class SpinSection(ModelSection, _Keys):
    pass


def _site(keys: Keys) -> SiteType:
    m = np.arange(2 * (spin := keys["spin"]) + 1) - spin
    return SiteType(m, np.sqrt(spin * (spin + 1) - m[:-1] * m[1:]), (keys["D"] or 0.0) * m**2, keys["h"])


XXZ = Kind(
    name="xxz",
    section=SpinSection,
    states=lambda keys: round(2 * keys["spin"]) + 1,
    site=_site,
    bond=lambda keys: hopping(-keys["Jxy"] / 2) + interaction(keys["Jz"]),
    bond_keys=("Jxy", "Jz"),
    states_key="spin",
    key_for_states=lambda states: (states - 1) / 2,
    negative_bonds="antiferromagnetic bonds (Jxy > 0)",
    words={"density": "magnetization", "compressibility": "susceptibility", "b": "S-", "b+": "S+", "n": "Sz"}
    | {"density_map": "magnetization_map", "density_correlation": "spin_correlation"}
    | {"column_density": "column_magnetization", "bulk_compressibility": "bulk_susceptibility"},
    symbols={"b": "S^-", "bdag": "S^+", "n": "S^z", "kappa": r"\chi"}
    | {"spin": "S", "J": "J", "Jxy": "J_{xy}", "Jz": "J_z", "h": "h", "D": "D", "magnetization": "m"},
    missing={"Jxy": "write J = 1.0 for the Heisenberg model, or Jxy = 1.0 and any Jz; Jxy = 0 is an Ising model"},
    needs_states={
        "D": "only adds D/4 to the energy of a site, because spin = 0.5 (the default); add one such as spin = 1 to "
        "[model]"
    },
    shorthands={"J": ("Jxy", "Jz"), "J_power": ("Jxy_power", "Jz_power")},
    filling=Filling("h", "magnetization", "total_sz"),
    site_keys=("spin", "h", "D"),
)
