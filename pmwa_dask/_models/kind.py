"""What a kind of model gives: its keys, the matrices of a site, the couplings of a bond, and its words."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from pmwa_dask._input.values import real, reals, validator, whole, word
from pmwa_dask._later import Job
from pmwa_dask._ndarrays import Reals

Real = Annotated[float, real()]
Power = Annotated[float | None, real(positive=True, optional=True)]
"""Of the distance, with which a coupling falls. Its key is the coupling's, and `_power`."""
Keys = Mapping[str, Any]
MOST_NAMED_SITES = 8  # of a cell whose sites have scalar results of their own
LOWERS, RAISES, COUNTS = OPERATORS = ("b", "b+", "n")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class OwnKeys(Section):
    """The base of a kind's own keys. They are all numbers, and all can be scanned."""

    kind: Annotated[str, validator(lambda name: str(name).strip().lower())]


class ModelSection(OwnKeys):
    """The keys of every kind. They are None where not given, so that they appear only in the jobs that have them."""

    trap: Annotated[float | None, real(optional=True)] = None
    disorder: Annotated[float | None, real(negative=False, optional=True)] = None
    dilution: Annotated[float | None, real(negative=False, optional=True)] = None
    bond_disorder: Annotated[float | None, real(negative=False, optional=True)] = None
    disorder_seed: Annotated[int | None, whole(0, optional=True)] = None
    potential: Any = None  # a Potential, once the job has checked it against its lattice
    source: Annotated[str | None, word("uniform", "staggered", optional=True)] = None
    tail_range: Annotated[float | None, real(positive=True, optional=True)] = None
    site_energy: Annotated[
        tuple[float, ...] | None, reals(1, "an energy for each state of a site, such as [0, 0, 0, 5.0]")
    ] = None
    bond_energy: Annotated[
        tuple[tuple[float, ...], ...] | None,
        reals(2, "a row of energies for each state of a bond's first site, such as [[0, 0], [0, 2.0]]"),
    ] = None


RANDOM_KEYS = ("disorder", "dilution", "bond_disorder")
"""Those whose sample `disorder_seed` picks."""


@dataclass(frozen=True, eq=False)
class Model:
    """H = sum over bonds of [coupling Z_a Z_b - hopping (A_a A_b^T + h.c.)] + sum over sites of [onsite + potential Z].

    These are a site's matrices. Z is n or Sz, with the diagonal `values`. A is b+ or S+, with `raising[n]` =
    <n+1|A|n>. The lattice has the couplings. The source is Q = sum of A + A^T, with the signs of its rotation.
    """

    values: Reals
    raising: Reals
    onsite: Reals
    past_cut_off: float | None = None  # if higher states are left out: roughly, the interaction of one more particle

    @property
    def states(self) -> int:
        return len(self.onsite)

    @property
    def operators(self) -> Reals:
        """The matrices of `OPERATORS` on one site."""
        return np.array([np.diag(self.raising, 1), np.diag(self.raising, -1), np.diag(self.values)])

    @property
    def largest_source(self) -> float:
        return float(np.linalg.eigvalsh(self.operators[0] + self.operators[1])[-1])

    def largest_hop(self, other: Model) -> float:
        """A bound on b+ b + h.c. across a bond to that site: its largest sum over a row."""
        (up, down), (to, fro) = ((np.append(end.raising, 0), np.append(0, end.raising)) for end in (self, other))
        return float((np.outer(up, fro) + np.outer(down, to)).max())


class Filling(NamedTuple):
    """A kind's keys for how full its sites are."""

    field: str  # of [model]: the energy has minus this times the sum of Z
    mean: str  # of [model], in place of `field`: the mean of Z that it is tuned to
    total: str  # of [run]: the sum of Z, in the canonical ensemble


class Kind(NamedTuple):
    """`states`, `site` and `bond` see only keys, so a site or a bond of a cell can be given values of its own."""

    name: str
    section: type[ModelSection]
    states: Callable[[Keys], int]  # of a site
    site: Callable[[Keys], Model]
    bond: Callable[[Keys], tuple[float, float]]  # its hopping and its coupling
    bond_keys: tuple[str, str]  # those that set these two
    states_key: str
    key_for_states: Callable[[int], float]  # the value of `states_key` that gives so many
    negative_bonds: str  # what its users call bonds with a negative hopping
    words: Mapping[str, str]  # its names for observables and operators, where they are not those for bosons
    symbols: Mapping[str, str]  # in TeX: of its keys, and for the $names in the symbols of observables
    missing: Mapping[str, str]  # what to write for each key that has no default
    needs_states: Mapping[str, str]  # the warning for each key that does nothing on a site with two states
    hidden_with_two_states: tuple[str, ...] = ()  # keys that titles leave out
    shorthands: Mapping[str, tuple[str, ...]] = {}  # keys that give their value to several others
    filling: Filling = Filling("", "", "")
    site_keys: tuple[str, ...] = ()  # those of which a site of the cell may have its own

    @property
    def power_keys(self) -> dict[str, str]:
        """By the key of each coupling that can have a tail."""
        return {key: f"{key}_power" for key in self.bond_keys if f"{key}_power" in self.section.model_fields}


def keys_of_sorts(job: Job) -> list[Keys]:
    """Sites are of one *sort* if they have the same keys of their own."""
    return [vars(job.model) | dict(own) for own in dict.fromkeys(job.lattice._cell.own or [()])]


def states_of(job: Job) -> int:
    """The most that a site has."""
    return max(map(job._kind.states, keys_of_sorts(job)))


def is_random(job: Job) -> bool:
    return any(getattr(job.model, key) for key in RANDOM_KEYS)
