"""The phase that the smallest eta see, and the ansatzes in which each observable then approaches eta = 0."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmwa_dask._fits.dimension import dimension
from pmwa_dask._fits.extrapolation.choice import MARGINAL
from pmwa_dask._fits.extrapolation.goldstone import COLD, Goldstone, stiffnesses
from pmwa_dask._fits.fitting import POWER_LAW, Trial, fit_ansatz
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._observables.scaling import Data, Scaling

GAPPED, ORDERED, CRITICAL = "gapped or few worms", "ordered", "critical"

# The exponent of the order parameter at the smallest eta. A plane's superfluid has at most 1/15, critical points
# have from 0.2 to 1/3, and a chain's superfluid has up to 1/3.
ORDERED_BELOW = 0.15
CRITICAL_BELOW = 0.4
GAPPED_ABOVE = 0.75

WEAK_SOURCE = 0.2
"""The most that eta may be, as a share of the field z t Q / 2 that ordered neighbours put on a site."""
FEWEST_WORMS = 5.0
"""With n worms the phase of the whole lattice still turns, which takes 1/2n off the order parameter."""

# The gap that the source opens, over T. Imaginary time is one more dimension for modes above T.
WARM_BELOW = 1.0
COLD_ABOVE = 3.0


@dataclass(frozen=True)
class Phase:
    """`kind` is empty if no ansatz is known, and `note` then says why."""

    kind: str
    note: str
    exponent: float = 0.0
    dimension: int = 0
    with_time: int = 0  # the dimension, counting imaginary time if the gap is well above T
    weak_up_to: float = math.inf  # the largest eta that is a weak source
    waves: Goldstone | None = None  # of an ordered phase

    def ansatzes(self, scaling: Scaling) -> list[str]:
        """In two dimensions of space and time, Goldstone modes destroy the order, and add eta^(1 + 1/delta)."""
        if self.kind == GAPPED:
            return ["eta", "eta+eta^3"] if scaling.ladder_operators % 2 else ["eta^2", "eta^2+eta^4"]
        if self.kind != ORDERED or scaling.in_eta is None:
            return []
        critical = f"eta^{1 + max(self.exponent, 0):.4g}"
        if self.with_time == 2:
            of_chain = [critical, f"{critical}+eta^2"]
            return [*of_chain, "eta+eta*log(eta)"] if self.dimension == 2 else of_chain
        if self.with_time == 4:
            return list(scaling.in_eta.in_four)
        if self.dimension == 2 and scaling.in_eta.follows_order:
            return list(dict.fromkeys([critical, *scaling.in_eta.in_three]))
        return list(scaling.in_eta.in_three)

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


def _power_law(order: Data, ordered_below: float) -> Trial | None:
    """Through the fewest small eta that tell the phase, if any do."""
    for count in range(2, len(order.x) + 1):
        law = fit_ansatz(POWER_LAW, order.first(count))
        if law.p < MARGINAL:
            break
        if len({_kind(law.value + n * law.error, ordered_below) for n in (-2, 0, 2)}) == 1:
            return law
    return None


def long_axes(size: Sequence[float], healing: float = 0.0) -> tuple[int, ...]:
    """An axis is short, as on a ladder, if the others are far longer and the source cannot bend the phase across it."""
    return tuple(axis for axis, n in enumerate(size) if 2 * n > max(size) or n > max(4, 2 * healing))


def healing_length(hamiltonian: Hamiltonian, eta: float, order: float) -> float:
    """In cells: how far the phase can bend against the source."""
    return math.sqrt(hamiltonian.hopping * order / (2 * eta))


def dimension_at(hamiltonian: Hamiltonian, size: Sequence[float], eta: float, order: float) -> int:
    """Of the hops beside which this eta is weak, along the axes that are long."""
    neighbours = 2 * sum(bond.hopping != 0 for bond in hamiltonian.bonds) / hamiltonian.lattice.sites_per_cell
    if not neighbours or order <= 0:
        return 0
    axes = long_axes(size, healing_length(hamiltonian, eta, order))
    return dimension(hamiltonian, axes, eta / (WEAK_SOURCE * neighbours * order / 2))


def waves_of(ensemble: Ensemble, size: Sequence[float], space: int, order: Data, compressibility: float) -> Goldstone:
    """The stiffest direction is taken to be the shortest, in which the size matters most."""
    hamiltonian = ensemble.hamiltonian
    nearest = float(order.y[0])
    axes = long_axes(size, healing_length(hamiltonian, order.x[0], nearest))
    across = math.prod(n for axis, n in enumerate(size) if axis not in axes)
    stiffness = tuple((across * stiffnesses(hamiltonian, axes, nearest)[:space]).tolist())
    lengths = tuple(sorted(size[axis] for axis in axes)[:space])
    sites = across * hamiltonian.lattice.sites_per_cell
    return Goldstone(ensemble.beta, nearest, compressibility, sites, stiffness, lengths)


def _with_time(space: int, gap: float) -> int:
    """`gap` is over T."""
    is_cold = gap > COLD_ABOVE if space == 3 else gap >= WARM_BELOW
    return space + 1 if is_cold else space


def _unknown(why: str) -> Phase:
    return Phase("", why)


def _phase(ensemble: Ensemble, size: Sequence[float], order: Data, worms: float, compressibility: float) -> Phase:
    if len(order.x) < 2 or order.y.min() <= 0:
        return _unknown("the phase is unknown without a converged, positive order_parameter at two eta")
    order = order._replace(error=np.maximum(order.weighable().error, 1e-12 * order.y))
    dimensions = [dimension_at(ensemble.hamiltonian, size, *point) for point in zip(order.x, order.y, strict=True)]
    space = dimensions[0]
    ordered_below = CRITICAL_BELOW if space < 2 else ORDERED_BELOW
    if (law := _power_law(order, ordered_below)) is None:
        return _unknown("the phase is unknown, since order_parameter is too noisy; run more sweeps or spread eta wider")
    kind = _kind(law.value, ordered_below)
    seen = f"Q ~ eta^{law.value:.2g}"
    if law.value < -4 * law.error:
        return _unknown(f"{seen} falls with eta, which it cannot in equilibrium; run more sweeps")
    if kind == GAPPED:
        return Phase(kind, f"{kind} ({seen})")
    if not kind:
        return _unknown(f"{seen} lies between an ordered phase and a gapped one: use larger sizes, or smaller eta")
    if any(tail.hopping for tail in ensemble.hamiltonian.tails):
        return _unknown(f"{seen}, but no ansatz is known for hopping with no cut-off, which changes the long waves")
    if ensemble.hamiltonian.other_terms:
        return _unknown(f"{seen}, but the long waves of terms that are no bonds are unknown: impose a form")
    if not dimensions[1] or not space:
        return _unknown(f"{seen} is saturation, not order, since eta is not small beside the hopping: use smaller eta")
    if worms < FEWEST_WORMS:
        return _unknown(f"{seen} is rounded by the finite size, with {worms:.2g} worms: use larger sizes or eta")
    gap = ensemble.beta * math.sqrt(order.x[0] * order.y[0] / compressibility) if compressibility > 0 else math.nan
    if space == 1 and gap < WARM_BELOW:
        return _unknown(f"{seen} is saturation, not order, on a chain whose gap is below T: use smaller eta")
    weak_up_to = math.inf if dimensions[-1] else float(order.x[np.flatnonzero(dimensions)[-1]])
    if kind == CRITICAL:
        note = f"{seen} is too steep for an ordered phase, as near a critical point: use smaller eta"
        return Phase(kind, note, dimension=space, weak_up_to=weak_up_to)
    if math.isnan(gap):
        return _unknown(f"{seen}, but the gap that the source opens is unknown without a compressibility")
    exponent = fit_ansatz(POWER_LAW, order.first(int(np.sum(order.x <= weak_up_to)))).value
    waves = waves_of(ensemble, size, space, order, compressibility)
    return Phase(kind, f"{kind} ({seen})", exponent, space, _with_time(space, gap), weak_up_to, waves)


def phase_of(ensemble: Ensemble, size: Sequence[float], order: Data, worms: float, compressibility: float) -> Phase:
    """`worms` are those at the smallest eta. Either it or `compressibility` may be NaN."""
    phase = _phase(ensemble, size, order, worms, compressibility)
    return phase if phase.dimension else replace(phase, dimension=dimension(ensemble.hamiltonian, long_axes(size)))
