"""What a kind of model gives: its keys, the matrices of a site, the couplings of a bond, and its words."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import BaseModel, ConfigDict, model_validator

from pmwa_dask._input.values import real, reals, spelled, validator, whole, word
from pmwa_dask._job.terms.tables import ListedTerm, as_terms
from pmwa_dask._lattice.lattice import ORIGIN, Lattice
from pmwa_dask._model.site_types import SiteType
from pmwa_dask._model.terms import Product, Term, source

Real = Annotated[float, real()]
Power = Annotated[float | None, real(positive=True, optional=True)]
"""Of the distance, with which a coupling falls. Its key is the coupling's, and `_power`."""
Keys = Mapping[str, Any]
ALL = "all"
"""The `tail_range` of a tail with no cut-off. That is also the default."""


def _as_range(value: object) -> object:
    if not isinstance(value, str):
        return real(positive=True, optional=True).func(value)  # type: ignore[call-arg]
    if value.strip().lower() != ALL:
        raise ValueError(f'expected a number without quotes, or "{ALL}", got {spelled(value)}')
    return ALL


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
    tail_range: Annotated[float | str | None, validator(_as_range)] = None
    tail_sign: Annotated[str | None, word("uniform", "staggered", optional=True)] = None
    site_energy: Annotated[
        tuple[float, ...] | None, reals(1, "an energy for each state of a site, such as [0, 0, 0, 5.0]")
    ] = None
    bond_energy: Annotated[
        tuple[tuple[float, ...], ...] | None,
        reals(2, "a row of energies for each state of a bond's first site, such as [[0, 0], [0, 2.0]]"),
    ] = None
    terms: Annotated[tuple[ListedTerm, ...] | None, validator(as_terms)] = None

    in_place_of_required: ClassVar[tuple[str, ...]] = ("terms",)
    """Beside any of these keys, the couplings that have no default are 0."""

    @property
    def _cut_off(self) -> float | None:
        return None if isinstance(self.tail_range, str) else self.tail_range

    @model_validator(mode="before")
    @classmethod
    def _with_zeros(cls, given: Any) -> Any:
        if not isinstance(given, dict) or all(given.get(key) is None for key in cls.in_place_of_required):
            return given
        return {key: 0.0 for key, field in cls.model_fields.items() if field.is_required() and key != "kind"} | given


RANDOM_KEYS = ("disorder", "dilution", "bond_disorder")
"""Those whose sample `disorder_seed` picks."""


class Filling(NamedTuple):
    """A kind's keys for how full its sites are."""

    field: str  # of [model]: the energy has minus this times the sum of Z
    mean: str  # of [model], in place of `field`: the mean of Z that it is tuned to
    total: str  # of [run]: the sum of Z, in the canonical ensemble


class TransverseField(NamedTuple):
    """The term -strength (b + b+) on every site, times a key of [model]."""

    key: str
    strength: float

    def terms(self, keys: Keys, lattice: Lattice) -> Iterator[Term]:
        for site in range(lattice.sites_per_cell) if keys[self.key] else ():
            yield Term.on([(ORIGIN, site)], source(self.strength * keys[self.key]))._replace(name=f"model.{self.key}")


class Kind(NamedTuple):
    """`states`, `site` and `bond` see only keys, so a site or a bond of a cell can be given values of its own."""

    name: str
    section: type[ModelSection]
    site: Callable[[Keys], SiteType]
    bond: Callable[[Keys], tuple[Product, ...]]
    bond_keys: tuple[str, ...]  # the couplings that `bond` reads; the last one gives it its diagonal energy
    words: Mapping[str, str]  # its names for observables and operators, where they are not those for bosons
    symbols: Mapping[str, str]  # in TeX: of its keys, and for the $names in the symbols of observables
    missing: Mapping[str, str]  # what to write for each key that has no default
    hopping_key: str = "terms"  # the one that messages about hopping name
    negative_bonds: str = "bonds with negative hopping"  # as its users call them
    states: Callable[[Keys], int] = lambda keys: 2  # of a site
    states_key: str = ""  # the one that sets those, if any does
    key_for_states: Callable[[int], float] = float  # its value for so many
    needs_states: Mapping[str, str] = {}  # the warning for each key that does nothing on a site with two states
    hidden_with_two_states: tuple[str, ...] = ()  # keys that titles leave out
    shorthands: Mapping[str, tuple[str, ...]] = {}  # keys that give their value to several others
    filling: Filling = Filling("", "", "")
    transverse: TransverseField | None = None
    # Its users' operators over Sz or n ("z"), and over Sx ("x"), where they differ. Powers of 2 leave every bit intact.
    units: Mapping[str, float] = {}
    site_keys: tuple[str, ...] = ()  # those of which a site of the cell may have its own
    terms: Callable[[Keys, Lattice], Iterable[Term]] = lambda keys, lattice: ()  # beyond those of its sites and bonds
    # Further products on each listed bond, from the model's keys and the bond's own; and the key that names them.
    beside_bond: Callable[[Keys, Keys], tuple[str, tuple[Product, ...]]] = lambda keys, own: ("", ())
    beside_bond_keys: tuple[str, ...] = ()  # those of its keys of which a bond may have its own

    @property
    def power_keys(self) -> dict[str, str]:
        """By the key of each coupling that can have a tail."""
        return {key: f"{key}_power" for key in self.bond_keys if f"{key}_power" in self.section.model_fields}

    @property
    def bond_shorthands(self) -> dict[str, tuple[str, ...]]:
        return {key: sets for key, sets in self.shorthands.items() if sets[0] in self.bond_keys}

    def unit(self, operator: str) -> float:
        return self.units.get(operator, 1.0)

    def with_states(self, keys: Keys) -> str:
        """For a message about a site's number of states."""
        return f"with {self.states_key} = {keys[self.states_key]:g}" if self.states_key else "of a site"

    def powers(self, model: ModelSection) -> dict[str, float]:
        """By the key of each coupling that has a long range."""
        return {key: power for key, name in self.power_keys.items() if (power := getattr(model, name))}
