"""The XXZ and XYZ models of any spin."""

from typing import Annotated

import numpy as np

from pmwa_dask._input.values import half_whole, real
from pmwa_dask._job.kinds.kind import Filling, Keys, Kind, ModelSection, OwnKeys, Power, Real, TransverseField
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.terms import Product, hopping, interaction, pair_creation

_PLANE = ("Jx", "Jy")


class _Keys(OwnKeys):
    spin: Annotated[float, half_whole()] = 0.5
    J: Annotated[float | None, real(optional=True)] = None
    Jxy: Real
    Jx: Annotated[float | None, real(optional=True)] = None
    Jy: Annotated[float | None, real(optional=True)] = None
    Jz: Real = 0.0
    h: Real = 0.0
    hx: Annotated[float | None, real(optional=True)] = None
    magnetization: Annotated[float | None, real(optional=True)] = None
    D: Annotated[float | None, real(optional=True)] = None
    h_staggered: Annotated[float | None, real(optional=True)] = None
    J_power: Power = None
    Jxy_power: Power = None
    Jz_power: Power = None


class SpinSection(ModelSection, _Keys):
    in_place_of_required = ("terms", *_PLANE)


def _site(keys: Keys) -> SiteType:
    m = np.arange(2 * (spin := keys["spin"]) + 1) - spin
    return SiteType(m, np.sqrt(spin * (spin + 1) - m[:-1] * m[1:]), (keys["D"] or 0.0) * m**2, keys["h"])


def in_plane(keys: Keys, own: Keys) -> dict[str, float]:
    """Jx and Jy of a bond with those keys of its own. Jxy stands for both, and the bond's keys come first."""
    every = own, keys
    return {key: next(v for each in every for k in (key, "Jxy") if (v := each.get(k)) is not None) for key in _PLANE}


def _beyond_jxy(keys: Keys, own: Keys) -> tuple[str, tuple[Product, ...]]:
    """Jx Sx Sx + Jy Sy Sy, less what Jxy gives the bond already."""
    x, y = (value - own.get("Jxy", keys["Jxy"]) for value in in_plane(keys, own).values())
    if not (x or y):
        return "", ()
    name = "lattice.bonds" if own.keys() & _PLANE else "model.Jx" if x else "model.Jy"
    return name, hopping(-(x + y) / 4) + pair_creation(-(x - y) / 4)


XXZ = Kind(
    name="xxz",
    section=SpinSection,
    states=lambda keys: round(2 * keys["spin"]) + 1,
    site=_site,
    bond=lambda keys: hopping(-keys["Jxy"] / 2) + interaction(keys["Jz"]),
    bond_keys=("Jxy", "Jz"),
    hopping_key="Jxy",
    states_key="spin",
    key_for_states=lambda states: (states - 1) / 2,
    negative_bonds="antiferromagnetic bonds (Jxy > 0)",
    words={"density": "magnetization", "compressibility": "susceptibility", "b": "S-", "b+": "S+", "n": "Sz"}
    | {"density_map": "magnetization_map", "density_correlation": "spin_correlation"}
    | {"column_density": "column_magnetization", "bulk_compressibility": "bulk_susceptibility"},
    symbols={"b": "S^-", "bdag": "S^+", "n": "S^z", "kappa": r"\chi"}
    | {"spin": "S", "J": "J", "Jxy": "J_{xy}", "Jz": "J_z", "h": "h", "D": "D", "magnetization": "m"}
    | {"Jx": "J_x", "Jy": "J_y", "hx": "h_x"},
    missing={"Jxy": "write J = 1.0 for the Heisenberg model, or Jxy = 1.0 and any Jz; Jxy = 0 is an Ising model"},
    needs_states={
        "D": "only adds D/4 to the energy of a site, because spin = 0.5 (the default); add one such as spin = 1 to "
        "[model]"
    },
    shorthands={"J": ("Jxy", "Jz"), "J_power": ("Jxy_power", "Jz_power")},
    filling=Filling("h", "magnetization", "total_sz"),
    site_keys=("spin", "h", "D"),
    transverse=TransverseField("hx", 0.5),
    beside_bond=_beyond_jxy,
    beside_bond_keys=_PLANE,
)
