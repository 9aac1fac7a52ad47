"""What is measured beside the scalars, and how well."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from pmwa_dask._model.site_types import COUNTS
from pmwa_dask._ndarrays import Rows

ArrayAxes = Literal["position", "column", "wave vector", "offset and time", "wave vector and time"]
DYNAMIC_AXES: ArrayAxes = "wave vector and time"


class WantedArray(NamedTuple):
    name: str
    axes: ArrayAxes
    off_diagonal: bool  # whether it is made of b and b+

    @property
    def is_dynamic(self) -> bool:
        """Whether it is made from the events, with no probe of every site at every time."""
        return self.axes == DYNAMIC_AXES

    @property
    def is_map(self) -> bool:
        """Its bins then stay with the domains until a point ends."""
        return self.axes in ("position", "column")


class Factor(NamedTuple):
    operator: str
    offset: tuple[int, ...]
    time: float


class Correlator(NamedTuple):
    """A product of operators of the user's own."""

    name: str
    factors: tuple[Factor, ...]

    @property
    def ladder_operators(self) -> int:
        return sum(factor.operator != COUNTS for factor in self.factors)


@dataclass(frozen=True)
class Measurements:
    arrays: tuple[WantedArray, ...] = ()
    correlators: tuple[Correlator, ...] = ()
    slices: int = 8  # the even times at which arrays and correlators are measured
    every: int = 1  # in sweeps
    bulk: bool = False  # whether the responses of the infinite lattice are wanted
    momenta: Rows | None = None  # in units of 2 pi; by default all
    range: int | None = None  # the largest offset, in cells
    coarse: int | None = None  # the cells along a pixel of a map
    along: str | None = None  # the axis that a column is summed over
    targets: tuple[tuple[str, float], ...] = ()  # the errors at which the run may stop

    @property
    def maps(self) -> tuple[str, ...]:
        return tuple(array.name for array in self.arrays if array.is_map)

    @property
    def has_ladder_correlators(self) -> bool:
        return any(correlator.ladder_operators for correlator in self.correlators)

    @property
    def is_off_diagonal(self) -> bool:
        """Whether anything has a b or a b+ in it."""
        return self.has_ladder_correlators or any(array.off_diagonal for array in self.arrays)
