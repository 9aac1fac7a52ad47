"""The sections and keys of a job."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict

from pmwa_dask._job.cell import CELLS, CUSTOM, CellBond, Rows, UnitCell, as_bonds, as_rows, as_sites
from pmwa_dask._job.measure import Correlator, as_arrays, as_correlators, as_targets
from pmwa_dask._job.values import half_whole, path, real, sweep_count, validator, whole, wholes, word

Auto = Literal["auto"]
Real = Annotated[float, real()]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class _ModelSection(Section):
    kind: Annotated[str, word("bosons", "xxz")]


class _Potentials(Section):
    """None where they are not given, so that they appear only in the jobs that have them."""

    trap: Annotated[float | None, real(optional=True)] = None
    disorder: Annotated[float | None, real(negative=False, optional=True)] = None
    disorder_seed: Annotated[int | None, whole(0, optional=True)] = None
    potential: Any = None  # a Potential, once the job has checked it against its lattice
    source: Annotated[str | None, word("uniform", "staggered", optional=True)] = None


class _Bosons(_ModelSection):
    t: Real
    V: Real = 0.0
    mu: Real = 0.0
    U: Real = 0.0
    nmax: Annotated[int, whole(1)] = 1


class _Spins(_ModelSection):
    spin: Annotated[float, half_whole()] = 0.5
    Jxy: Real
    Jz: Real = 0.0
    h: Real = 0.0
    D: Annotated[float | None, real(optional=True)] = None
    h_staggered: Annotated[float | None, real(optional=True)] = None


class BosonSection(_Potentials, _Bosons):
    pass


class SpinSection(_Potentials, _Spins):
    pass


MODELS: dict[str, type[BosonSection | SpinSection]] = {"bosons": BosonSection, "xxz": SpinSection}


class LatticeSection(Section):
    kind: Annotated[str, word(*CELLS, CUSTOM)]
    size: Annotated[tuple[int, ...], wholes(2)]
    boundary: Annotated[str | tuple[str, ...], word("periodic", "open", per_axis=True)] = "periodic"
    sites: Annotated[int | Rows | None, validator(as_sites)] = None
    vectors: Annotated[Rows | None, validator(as_rows)] = None
    bonds: Annotated[tuple[CellBond, ...] | None, validator(as_bonds)] = None

    @property
    def _cell(self) -> UnitCell:
        if self.kind != CUSTOM:
            return CELLS[self.kind]
        sites = self.sites if isinstance(self.sites, tuple) else ((0.0,) * len(self.size),) * (self.sites or 1)
        return UnitCell(sites, self.bonds or (), self.vectors)


class RunSection(Section):
    beta: Annotated[float, real(positive=True)]
    eta: Annotated[float, real(negative=False)]
    sweeps: Annotated[int | None, sweep_count(1, optional=True)] = None
    thermalization: Annotated[int | Auto, sweep_count(0, auto=True)] = "auto"
    seed: Annotated[int | None, whole(0, optional=True)] = None
    update: Annotated[str, word("strings", "scatter", "wormless")] = "strings"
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


class Sections(Section):
    model: BosonSection | SpinSection
    lattice: LatticeSection
    run: RunSection
    parallel: ParallelSection = ParallelSection()
    measure: MeasureSection = MeasureSection()
