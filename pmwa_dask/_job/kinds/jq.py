"""The J-Q models of spins 1/2: H = -J sum P - Q2 sum P P - Q3 sum P P P - h sum Sz, with P = 1/4 - S.S on a bond."""

import functools
import itertools
from collections.abc import Iterator
from typing import Annotated

import numpy as np

from pmwa_dask._errors import Refused
from pmwa_dask._input.values import real
from pmwa_dask._job.kinds.kind import Keys, Kind, ModelSection, OwnKeys, Real
from pmwa_dask._job.kinds.xxz import XXZ
from pmwa_dask._lattice.lattice import Lattice
from pmwa_dask._model.singlets import PROJECTOR
from pmwa_dask._model.terms import Product, Term, hopping, interaction

LATTICES = ("chain", "square", "cubic")
FACTORS = {"Q2": 2, "Q3": 3}
_IDENTITY = (1.0, 0.0), (0.0, 1.0)


class _Keys(OwnKeys):
    J: Real
    Q2: Real = 0.0
    Q3: Real = 0.0
    h: Real = 0.0
    magnetization: Annotated[float | None, real(optional=True)] = None


class JQSection(ModelSection, _Keys):
    pass


def _constant(keys: Keys, own: Keys) -> tuple[str, tuple[Product, ...]]:
    coupling = own.get("J", keys["J"])
    return "model.J", (Product(-coupling / 4, (_IDENTITY, _IDENTITY)),) if coupling else ()


def _products(keys: Keys, lattice: Lattice) -> Iterator[Term]:
    """Their factors are parallel bonds in a column; on a chain, every second bond."""
    steps = np.eye(lattice.axes, dtype=int)
    columns = list(itertools.permutations(steps, 2)) or [(steps[0], 2 * steps[0])]
    for key, factors in FACTORS.items():
        if not keys[key]:
            continue
        if lattice.name not in LATTICES:
            cause = f"it takes a chain, a square or a cubic lattice; on a {lattice.name} one, write [[model.terms]]"
            raise Refused(f"model.{key}", cause)
        matrix = -keys[key] * functools.reduce(np.kron, [PROJECTOR] * factors)
        for bond, apart in columns:
            cells = (factor * apart + end * bond for factor in range(factors) for end in range(2))
            yield Term.of_matrix([(tuple(cell.tolist()), 0) for cell in cells], matrix, f"model.{key}")


JQ = Kind(
    name="jq",
    section=JQSection,
    site=lambda keys: XXZ.site({"spin": 0.5, "D": None, "h": keys["h"]}),
    bond=lambda keys: hopping(-keys["J"] / 2) + interaction(keys["J"]),
    bond_keys=("J",),
    hopping_key="J",
    negative_bonds="antiferromagnetic bonds (J > 0)",
    words=XXZ.words,
    symbols={**XXZ.symbols, "Q2": "Q_2", "Q3": "Q_3"},
    missing={"J": "write the coupling of one bond, such as J = 1.0; it may be 0 beside Q2 or Q3"},
    filling=XXZ.filling,
    site_keys=("h",),
    terms=_products,
    beside_bond=_constant,
    beside_bond_keys=("J",),
)
