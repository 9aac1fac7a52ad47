"""The phase that the smallest eta see, and the forms in which each observable then approaches eta = 0."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmwa_dask._fits.dimension import dimension
from pmwa_dask._fits.fitting import MARGINAL, POWER_LAW, Data, fit_form
from pmwa_dask._fits.goldstone import COLD, Goldstone, stiffnesses
from pmwa_dask._job.job import Job
from pmwa_dask._job.kinds import internal
from pmwa_dask._model.hamiltonian import Hamiltonian

GAPPED, ORDERED, CRITICAL = "gapped or few worms", "ordered", "critical"

# The exponent of the order parameter at the smallest eta. A plane's superfluid has at most 1/15, critical points
# have from 0.2 to 1/3, and a chain's superfluid has up to 1/3.
ORDERED_BELOW = 0.15
CRITICAL_BELOW = 0.4
GAPPED_ABOVE = 0.75
PRECISE = 0.02

WEAK_SOURCE = 0.2
"""The most that eta may be, as a share of the field z t Q / 2 that ordered neighbours put on a site."""
FEWEST_WORMS = 5.0
"""With n worms the phase of the whole lattice still turns, which takes 1/2n off the order parameter."""

# The gap that the source opens, over T. Imaginary time is one more dimension for modes above T.
WARM_BELOW = 1.0
COLD_ABOVE = 3.0


@dataclass(frozen=True)
class Phase:
    """`kind` is empty if no form is known, and `note` then says why."""

    kind: str
    note: str
    exponent: float = 0.0
    dimension: int = 0
    with_time: int = 0  # the dimension, counting imaginary time if the gap is well above T
    weak_up_to: float = math.inf  # the largest eta that is a weak source
    waves: Goldstone | None = None  # of an ordered phase

    def forms(self, name: str, ladder_operators: int) -> list[str]:
        """Goldstone modes add eta^(D/2) to the free energy, with a logarithm if D, the dimension with time, is 4.

        At D = 2 they destroy the order, and the free energy gains eta^(1 + 1/delta).
        """
        if self.kind == GAPPED:
            return ["eta", "eta+eta^3"] if ladder_operators % 2 else ["eta^2", "eta^2+eta^4"]
        if self.kind != ORDERED:
            return []
        critical = f"eta^{1 + max(self.exponent, 0):.4g}"
        if self.with_time == 2:
            return [critical, f"{critical}+eta^2", *["eta+eta*log(eta)"] * (self.dimension == 2)]
        cold = self.with_time == 4
        if name == "energy":  # at T = 0 it has no linear term
            return ["eta^2", "eta^2+eta^2*log(eta)"] if cold else ["eta^1.5", "eta", "eta^2", "eta+eta^1.5"]
        if internal(name).rstrip("_0123456789") in ("energy_with_source", "density"):  # that of a site too
            if cold:
                return ["eta", "eta+eta^2", "eta+eta^2*log(eta)"]
            return list(dict.fromkeys([*[critical] * (self.dimension == 2), "eta", "eta+eta^1.5", "eta+eta^2"]))
        return ["eta", "eta*log(eta)", "eta+eta*log(eta)"] if cold else ["eta^0.5", "eta", "eta^0.5+eta"]

    @property
    def may_order(self) -> bool:
        """Whether a fit can give b or b+ at eta = 0. Below three dimensions it vanishes there (Mermin and Wagner)."""
        return self.kind == GAPPED or self.dimension == 3

    @property
    def is_ordered_plane(self) -> bool:
        return self.kind == ORDERED and self.dimension == 2

    def why_no_order(self) -> str:
        if self.kind != ORDERED:
            return self.note
        where = "a chain" if self.dimension == 1 else "a plane at T > 0"
        return f"{where} has no long-range order, and Q vanishes at eta = 0"

    def hides_ground_state(self) -> str:
        """Why an ordered plane is too warm to show the order of its ground state, if it is."""
        assert self.waves
        if self.with_time == 2:
            return "in a plane whose gap is below T, heat has already lowered Q; raise run.beta"
        if not self.waves.is_cold:
            needed = 1 / (COLD * self.waves.mean_stiffness)
            return f"T is not small beside the stiffness, so this is no ground state; raise run.beta above {needed:.2g}"
        return ""


def _kind(exponent: float, ordered_below: float) -> str:
    if exponent < CRITICAL_BELOW:
        return ORDERED if exponent < ordered_below else CRITICAL
    return GAPPED if exponent > GAPPED_ABOVE else ""


def _exponent(order: Data, ordered_below: float) -> tuple[float, float, bool]:
    """From the fewest small eta that tell the phase: the exponent, its error, and whether they do."""
    for count in range(2, len(order.x) + 1):
        law = fit_form(POWER_LAW, order.first(count))
        if law.p < MARGINAL:
            break
        if law.error < PRECISE or len({_kind(law.value + n * law.error, ordered_below) for n in (-2, 0, 2)}) == 1:
            return law.value, law.error, True
    law = fit_form(POWER_LAW, order.first(2))
    return law.value, law.error, False


def _long_axes(size: Sequence[float], healing: float = 0.0) -> tuple[int, ...]:
    """An axis is short, as on a ladder, if the others are far longer and the source cannot bend the phase across it."""
    return tuple(axis for axis, n in enumerate(size) if 2 * n > max(size) or n > max(4, 2 * healing))


def _healing(hamiltonian: Hamiltonian, eta: float, order: float) -> float:
    return math.sqrt(hamiltonian.hopping * order / (2 * eta))


def _dimension(hamiltonian: Hamiltonian, size: Sequence[float], eta: float, order: float) -> int:
    """Of the hops beside which this eta is weak, along the axes that are long."""
    neighbours = 2 * sum(bond.hopping != 0 for bond in hamiltonian.bonds) / hamiltonian.lattice.sites_per_cell
    if not neighbours or order <= 0:
        return 0
    axes = _long_axes(size, _healing(hamiltonian, eta, order))
    return dimension(hamiltonian, axes, eta / (WEAK_SOURCE * neighbours * order / 2))


def _waves(job: Job, size: Sequence[float], space: int, order: Data, compressibility: float) -> Goldstone:
    """The stiffest direction is taken to be the shortest, in which the size matters most."""
    hamiltonian, nearest = job._hamiltonian, float(order.y[0])
    axes = _long_axes(size, _healing(hamiltonian, order.x[0], nearest))
    across = math.prod(n for axis, n in enumerate(size) if axis not in axes)
    stiffness = tuple((across * stiffnesses(hamiltonian, axes, nearest)[:space]).tolist())
    lengths = tuple(sorted(size[axis] for axis in axes)[:space])
    return Goldstone(
        job.run.beta, nearest, compressibility, across * hamiltonian.lattice.sites_per_cell, stiffness, lengths
    )


def _phase(job: Job, size: Sequence[float], order: Data, worms: float, compressibility: float) -> Phase:
    if len(order.x) < 2 or order.y.min() <= 0:
        return Phase("", "the phase is unknown without a converged, positive order_parameter at two eta")
    order, hamiltonian = (
        order._replace(error=np.maximum(order.weighable().error, 1e-12 * order.y)),
        job._hamiltonian,
    )
    dimensions = [_dimension(hamiltonian, size, eta, value) for eta, value in zip(order.x, order.y, strict=True)]
    space, ordered_below = dimensions[0], CRITICAL_BELOW if dimensions[0] < 2 else ORDERED_BELOW
    exponent, error, known = _exponent(order, ordered_below)
    kind, seen = _kind(exponent, ordered_below), f"Q ~ eta^{exponent:.2g}"
    if not known:
        return Phase(
            "", "the phase is unknown, since order_parameter is too noisy; run more sweeps or spread eta wider"
        )
    if exponent < -4 * error:
        return Phase("", f"{seen} falls with eta, which it cannot in equilibrium; run more sweeps")
    if kind == GAPPED:
        return Phase(kind, f"{kind} ({seen})")
    if not kind:
        return Phase("", f"{seen} lies between an ordered phase and a gapped one: use larger sizes, or smaller eta")
    if not dimensions[1] or not space:
        return Phase("", f"{seen} is saturation, not order, since eta is not small beside the hopping: use smaller eta")
    if worms < FEWEST_WORMS:
        return Phase("", f"{seen} is rounded by the finite size, with {worms:.2g} worms: use larger sizes or eta")
    gap = job.run.beta * math.sqrt(order.x[0] * order.y[0] / compressibility) if compressibility > 0 else math.nan
    if space == 1 and gap < WARM_BELOW:
        return Phase("", f"{seen} is saturation, not order, on a chain whose gap is below T: use smaller eta")
    with_time = space + (gap > COLD_ABOVE if space == 3 else not gap < WARM_BELOW)
    weak = max(eta for eta, each in zip(order.x.tolist(), dimensions, strict=True) if each)
    weak = math.inf if dimensions[-1] else weak
    if kind == CRITICAL:
        note = f"{seen} is too steep for an ordered phase, as near a critical point: use smaller eta"
        return Phase(kind, note, exponent, space, with_time, weak)
    law = fit_form(POWER_LAW, order.first(int(np.sum(order.x <= weak))))
    if math.isnan(gap):
        return Phase("", f"{seen}, but the gap that the source opens is unknown without a compressibility")
    waves = _waves(job, size, space, order, compressibility)
    return Phase(kind, f"{kind} ({seen})", law.value, space, with_time, weak, waves)


def phase_of(job: Job, size: Sequence[float], order: Data, worms: float, compressibility: float) -> Phase:
    """`worms` are those at the smallest eta. Either it or `compressibility` may be NaN."""
    phase = _phase(job, size, order, worms, compressibility)
    return phase if phase.dimension else replace(phase, dimension=dimension(job._hamiltonian, _long_axes(size)))
