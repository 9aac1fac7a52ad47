"""The limit eta -> 0, and the power law of the order parameter."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from pmwa_dask._fits.extrapolation.choice import Bias, fitted
from pmwa_dask._fits.extrapolation.line import Line
from pmwa_dask._fits.extrapolation.phase import GAPPED, ORDERED, Phase, phase_of
from pmwa_dask._fits.fitting import POWER_LAW
from pmwa_dask._fits.records import ETA, EXPONENT, GROUND_STATE, INFINITE, ORDER, Fit, noted
from pmwa_dask._job.kinds import spoken
from pmwa_dask._observables.family import Range
from pmwa_dask._observables.scaling import LIKE_THE_FREE_ENERGY, Scaling


def _etas(line: Line) -> list[float]:
    return [sample.place["eta"] for sample in line.samples]


def _compressibility(line: Line) -> str:
    return spoken("compressibility", line.job.model.kind)


def _phase(line: Line) -> Phase:
    order = line.data(ORDER, _etas(line))
    sizes = np.array([sample.place["size"] for sample in line.samples[0].sizes or line.samples[:1]], float)
    size = np.where(np.ptp(sizes, axis=0) > 0, math.inf, sizes[0])
    first = next((sample for sample in line.samples if sample.place["eta"] in order.x), line.samples[0])
    worms = first.values["worms"].mean if "worms" in first.values and not first.sizes else math.nan
    # Only its rough size matters, so that of the largest lattice will do, converged or not.
    largest = [sample.sizes[0] if sample.sizes else sample for sample in line.samples]
    found = [sample.values.get(_compressibility(line)) for sample in largest]
    means = [value.mean for value in found if value and value.mean > 0]
    return phase_of(line.job._ensemble, size.tolist(), order, worms, float(np.median(means)) if means else math.nan)


def _is_plateau(line: Line) -> bool:
    """Whether the density owes most of its fluctuations to the source."""
    compressibility = line.data(_compressibility(line), _etas(line)).y
    return len(compressibility) < 2 or compressibility[0] < compressibility[-1] / 2


def _at_weak_sources(
    phase: Phase, ansatzes: Sequence[str], imposed: str | None, allowed: Range, bias: Bias | None, blank: Fit
) -> Fit:
    if not ansatzes and not imposed:
        return blank
    usable = sum(eta <= phase.weak_up_to for eta in blank.data["x"])
    if not imposed and usable < len(blank.data["x"]):
        blank = noted(blank, f"eta above {phase.weak_up_to:g} is not small beside the hopping, and is left out")
    return fitted(blank, ansatzes, imposed, allowed, usable, bias)


def _limit(line: Line, phase: Phase, blank: Fit, imposed: str | None) -> Fit:
    job = line.job
    scaling = job._scaling_of(blank.observable)
    ansatzes = phase.ansatzes(scaling)
    if scaling.includes_field and line.samples[0].field_follows:
        if phase.kind == GAPPED and _is_plateau(line):
            return noted(blank, f"on a plateau, the density does not fix {job._kind.filling.field} at eta = 0")
        ansatzes = list(dict.fromkeys(ansatzes + phase.ansatzes(Scaling(in_eta=LIKE_THE_FREE_ENERGY))))
    bias = partial(phase.waves.bias_of_limit, scaling) if phase.waves else None
    allowed = job._range_of(blank.observable, 0.0)
    fit = line.with_shared_noise(partial(_at_weak_sources, phase, ansatzes, imposed, allowed, bias), blank, _etas(line))
    if not fit.form:
        return fit if ansatzes else noted(fit, phase.note)
    return noted(fit, f"{phase.note}, with the symmetry broken" if phase.kind == ORDERED else phase.note)


def _of_ground_state(line: Line, phase: Phase, name: str, imposed: str | None) -> Fit:
    blank = line.blank(GROUND_STATE, name, _etas(line))
    if too_warm := phase.hides_ground_state():
        return noted(blank, too_warm)
    fit = _limit(line, phase, blank, imposed)
    return noted(fit, "an estimate for the infinite lattice at T = 0, not at this temperature") if fit.form else fit


def _exponent(line: Line, phase: Phase) -> Fit:
    blank = line.blank(EXPONENT, ORDER, _etas(line))
    if not phase.kind:
        return noted(blank, phase.note)
    if phase.kind == ORDERED and phase.dimension == 3:
        return noted(blank, "in three dimensions an ordered phase has no power law")
    bias = phase.waves.bias_of_exponent if phase.waves else None
    law = partial(_at_weak_sources, phase, [POWER_LAW], None, Range(0.0, 1.0), bias)
    fit = line.with_shared_noise(law, blank, _etas(line))
    if not fit.form:
        return fit
    if phase.kind != ORDERED:
        return noted(fit, "the slope over these eta, which is a critical exponent only at a critical point")
    if phase.dimension == 1:
        return noted(fit, "an estimate for the ground state of the infinite chain")
    return noted(fit, "the slope over these eta; the spread reaches to that at eta -> 0 and this temperature")


def limits_in_eta(line: Line, imposed: str | None) -> Iterator[Fit]:
    scalings = {name: scaling for name in line.names if (scaling := line.job._scaling_of(name)).in_eta}
    if not scalings:
        return
    phase = _phase(line)
    vanishing = [name for name, scaling in scalings.items() if scaling.ladder_operators and not phase.may_order]
    for name, scaling in scalings.items():
        if not (scaling.diverges_with_order and phase.kind == ORDERED):
            blank = line.blank(ETA, name, _etas(line))
            yield noted(blank, phase.why_no_order()) if name in vanishing else _limit(line, phase, blank, imposed)
    if phase.is_ordered_plane:
        yield from (_of_ground_state(line, phase, name, imposed) for name in vanishing)
    is_largest = "size" not in line.at or line.at["size"] == INFINITE
    if phase.kind != GAPPED and is_largest:
        yield _exponent(line, phase)
