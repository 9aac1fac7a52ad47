"""The sections and keys of a job."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict

from pmwa_dask._job.values import path, real, whole, wholes, word

DIMENSIONS = {"chain": 1, "square": 2, "triangular": 2, "cubic": 3}

Auto = Literal["auto"]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class ModelSection(Section):
    kind: Annotated[str, word("bosons")]
    t: Annotated[float, real()]
    V: Annotated[float, real()] = 0.0
    mu: Annotated[float, real()] = 0.0
    U: Annotated[float, real()] = 0.0
    nmax: Annotated[int, whole(1)] = 1


class LatticeSection(Section):
    kind: Annotated[str, word(*DIMENSIONS)]
    size: Annotated[tuple[int, ...], wholes(2)]
    boundary: Annotated[str | tuple[str, ...], word("periodic", "open", per_axis=True)] = "periodic"


class RunSection(Section):
    beta: Annotated[float, real(positive=True)]
    eta: Annotated[float, real(negative=False)]
    sweeps: Annotated[int | None, whole(1, optional=True)] = None
    thermalization: Annotated[int | Auto, whole(0, auto=True)] = "auto"
    seed: Annotated[int | None, whole(0, optional=True)] = None
    update: Annotated[str, word("strings", "scatter")] = "strings"
    initial: Annotated[str, word("empty", "full", "checkerboard", "random")] = "empty"
    start_from: Annotated[str | None, path()] = None


class ParallelSection(Section):
    domains: Annotated[tuple[int, ...] | Auto, wholes(1, auto=True)] = "auto"
    tiles: Annotated[tuple[int, ...] | Auto, wholes(1, auto=True)] = "auto"
    replicas: Annotated[int | Auto, whole(1, auto=True)] = "auto"


class Sections(Section):
    model: ModelSection
    lattice: LatticeSection
    run: RunSection
    parallel: ParallelSection = ParallelSection()
