"""The sections and keys of a job."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, model_validator

from pmwa_dask._input.values import path, real, reals, sweep_count, truth, validator, whole, wholes, word
from pmwa_dask._job.kinds import KINDS
from pmwa_dask._job.kinds.kind import ModelSection, Section
from pmwa_dask._job.sections.cell import CELLS, CUSTOM, UnitCell
from pmwa_dask._job.sections.measure import as_arrays, as_correlators, as_momenta, as_targets, with_dynamics
from pmwa_dask._job.sections.parts import CellBond, CellSite, as_bonds, as_rows, as_sites
from pmwa_dask._lattice.lattice import LETTERS
from pmwa_dask._ndarrays import Rows
from pmwa_dask._simulation.measurements import Correlator
from pmwa_dask._updates import AUTO, UPDATES

Auto = Literal["auto"]


class KindSection(BaseModel):
    kind: Annotated[str, word(*KINDS)]


class LatticeSection(Section):
    kind: Annotated[str, word(*CELLS, CUSTOM)]
    size: Annotated[tuple[int, ...], wholes(1)]
    boundary: Annotated[str | tuple[str, ...], word("periodic", "open", per_axis=True)] = "periodic"
    sites: Annotated[int | Rows | tuple[CellSite, ...] | None, validator(as_sites)] = None
    vectors: Annotated[Rows | None, validator(as_rows)] = None
    tail_unit: Annotated[float | None, real(positive=True, optional=True)] = None
    bonds: Annotated[tuple[CellBond, ...] | None, validator(as_bonds)] = None
    fields: Annotated[tuple[float, ...] | None, reals(1, "a list with one number for each site of the cell")] = None

    @property
    def _periodic(self) -> tuple[bool, ...]:
        words = (self.boundary,) * len(self.size) if isinstance(self.boundary, str) else self.boundary
        return tuple(word == "periodic" for word in words)

    @property
    def _site_tables(self) -> tuple[CellSite, ...]:
        return tuple(site for site in self.sites if isinstance(site, CellSite)) if isinstance(self.sites, tuple) else ()

    @property
    def _cell(self) -> UnitCell:
        tables, origin = self._site_tables, (0.0,) * len(self.size)
        own = tuple(site.own for site in tables)
        if self.kind != CUSTOM:
            return CELLS[self.kind]._replace(own=own)
        sites: Any = self.sites if isinstance(self.sites, tuple) else (origin,) * (self.sites or 1)
        return UnitCell(tuple(site.position or origin for site in tables) or sites, self.bonds or (), self.vectors, own)


class RunSection(Section):
    beta: Annotated[float, real(positive=True)]
    temperature: Annotated[float | None, real(positive=True, optional=True)] = None
    eta: Annotated[float, real(negative=False)]
    sweeps: Annotated[int | None, sweep_count(1, optional=True)] = None
    thermalization: Annotated[int | Auto, sweep_count(0, auto=True)] = "auto"
    seed: Annotated[int | None, whole(0, optional=True)] = None
    update: Annotated[str, word(AUTO, *dict.fromkeys(update.word for update in UPDATES))] = AUTO
    winding: Annotated[str, word("any", "zero")] = "any"
    particles: Annotated[int | None, whole(0, optional=True)] = None
    total_sz: Annotated[float | None, real(optional=True)] = None
    initial: Annotated[str, word("auto", "empty", "full", "checkerboard", "random")] = "auto"
    start_from: Annotated[str | None, path()] = None
    target_error: Annotated[tuple[tuple[str, float], ...] | None, validator(as_targets)] = None


class ParallelSection(Section):
    domains: Annotated[tuple[int, ...] | Auto, wholes(1, auto=True)] = "auto"
    tiles: Annotated[tuple[int, ...] | Auto, wholes(1, auto=True)] = "auto"
    replicas: Annotated[int | Auto, whole(1, auto=True)] = "auto"


class MeasureSection(Section):
    arrays: Annotated[tuple[str, ...], validator(as_arrays)] = ()
    correlators: Annotated[tuple[Correlator, ...], validator(as_correlators)] = ()
    slices: Annotated[int, whole(1)] = 8
    every: Annotated[int, whole(1)] = 1
    bulk: Annotated[bool, truth()] = False
    momenta: Annotated[Rows | None, validator(as_momenta)] = None
    range: Annotated[int | None, whole(0, optional=True)] = None
    coarse: Annotated[int | None, whole(1, optional=True)] = None
    along: Annotated[str | None, word(*LETTERS, optional=True)] = None

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, given: Any) -> Any:
        return with_dynamics(given) if isinstance(given, dict) else given


class Sections(Section):
    model: ModelSection
    lattice: LatticeSection
    run: RunSection
    parallel: ParallelSection = ParallelSection()
    measure: MeasureSection = MeasureSection()
