"""Whether chains from other starts come to the state that a run is in, and how long they take."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.symmetry import (
    alike_sites,
    densities_by_site,
    energy_of_swap,
    is_swap_linear,
    swaps_particles,
    swaps_sublattices,
)
from pmwa_dask._ndarrays import Truths
from pmwa_dask._observables.controls import PLAIN
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._statistics.estimate import REPLICA_IN_TAUS, ROUNDING, Series, mean_and_error

ANNEALED = "annealed"
PATTERN = "pattern"
UNHINDERED = "unhindered"
"""The pilot that has no walls, and closed loops."""
SMALL_COPY = "copy"

APART_IN_ERRORS = 5.0
UNLIKELY = 1e-6  # about the chance of that many errors
RELAXED_IN_TAUS = 8  # by then, an ordinary mode has forgotten any start
FIRST_SWEEP = 8
DECISIVE = 20.0  # beta times a difference in free energy at which a state has no weight that matters
NEAR = 0.03  # of the range of the density
DEEP_ORDER = 1.1  # a Binder ratio; the critical ones are above it

State = dict[str, float]
"""The means that tell one state from another."""


class Finding(NamedTuple):
    """A state, other than the run's own, in which a pilot stayed for `sweeps`; if `stuck`, to its end."""

    start: str
    sweeps: int
    stuck: bool
    theirs: State
    ours: State


class Comparison(NamedTuple):
    """Of one pilot with the run."""

    finding: Finding | None
    ending: State | None = None  # where it ended, if that is not the run's state
    was_trapped: bool = False  # whether it stayed in another state at all, even one of no weight


class Trait(NamedTuple):
    mean: float
    error: float
    tau: float
    scatter: float  # of one sweep
    low: float
    high: float

    @classmethod
    def of(cls, values: Series) -> Trait:
        mean, error, tau = np.nan_to_num(mean_and_error(values))
        return cls(mean, error, max(tau, 0.5), float(values.std()), values.min(), values.max())


def _traits(job: Job, series: Mapping[str, Series], centre: float | None = None) -> dict[str, Series]:
    """The series to compare. States that a symmetry turns into each other have the same ones."""
    traits = {name: series.get(PLAIN.get(name, name), series[name]) for name in ("energy", "density", "kinks", "worms")}
    traits |= {name: series[name] for name in densities_by_site(job._hamiltonian) if name in series}
    if swaps_particles(job._ensemble):
        middles = {"density": densities_of(job._hamiltonian).middle} | densities_by_site(job._hamiltonian)
        traits |= {name: middle + np.abs(traits[name] - middle) for name, middle in middles.items() if name in traits}
    for names in ([f"density_{site}" for site in group] for group in alike_sites(job._hamiltonian)):
        if {*names} <= traits.keys():
            traits |= zip(names, np.sort([traits[name] for name in names], axis=0), strict=True)
    traits["fluctuation"] = (traits["density"] - (traits["density"].mean() if centre is None else centre)) ** 2
    if job._hamiltonian.sublattices and "staggered_order" in series:
        order = series["staggered_order"]
        traits["staggered_order"] = np.abs(order) if swaps_sublattices(job._ensemble) else order
        traits |= {name: series[name] for name in ("staggered_structure_factor", "staggered_fourth_moment")}
    return traits


@dataclass(frozen=True)
class Reference:
    """The chain that pilots are compared with."""

    job: Job
    traits: dict[str, Trait]
    samples: int
    order: Trait | None  # the square of the diagonal order that the couplings favour, per site

    @classmethod
    def of(cls, job: Job, series: Mapping[str, Series]) -> Reference:
        traits = {name: Trait.of(values) for name, values in _traits(job, series).items()}
        peak = series.get("ordering_peak")
        order = None if peak is None else Trait.of(peak / job._hamiltonian.lattice.sites)
        return cls(job, traits, series["energy"].size, order)

    @property
    def state(self) -> State:
        return {name: float(trait.mean) for name, trait in self.traits.items()}

    @property
    def relaxed(self) -> int:
        """The sweeps after which a pilot should be in this state, if nothing holds it."""
        return max(FIRST_SWEEP, math.ceil(RELAXED_IN_TAUS * max(trait.tau for trait in self.traits.values())))

    @property
    def patience(self) -> int:
        return 2 * self.relaxed


def _most_entropy(job: Job, state: State) -> float:
    """Per site. That of a state is at most the sum of its sites', which their mean occupations bound."""
    lattice, values = job._hamiltonian.lattice, job._hamiltonian.site_types.widest.values
    mean, order = state["density"] - densities_of(job._hamiltonian).low, abs(state.get("staggered_order", 0.0))
    if (
        job._hamiltonian.dilution
        or job._hamiltonian.site_types.differ
        or (job._hamiltonian.sublattices and job._hamiltonian.sublattices.total(lattice.size))
    ):
        order = 0.0  # the sublattices differ
    x = np.clip([min(n, len(values) - 1 - n) for n in (mean - order, mean + order)], 1e-300, None)
    rest = -(1 - x) * np.log1p(-x) if len(values) == 2 else (1 + x) * np.log1p(x)
    return float(np.minimum(rest - x * np.log(x), math.log(len(values))).mean())


def _is_weightless(reference: Reference, start: str, theirs: State, error: float, sites: int) -> bool:
    """Whether a state can be ruled out on that many sites, provided that annealing leads to the run's own.

    `error` is that of its energy.
    """
    job, ours, span = reference.job, reference.state, densities_of(reference.job._hamiltonian)
    if job._layout.divided[TIME]:  # then what holds this state also holds the lighter ones on the way from it
        return False
    worms = (theirs["worms"] - ours["worms"]) / job._hamiltonian.lattice.sites
    rise = job.run.beta * (theirs["energy"] - ours["energy"] - APART_IN_ERRORS * error) - worms
    if sites * (rise - _most_entropy(job, theirs)) > DECISIVE:
        return True
    near, (our_order, their_order) = (
        NEAR * (span.high - span.low),
        (s.get("staggered_order", 0.0) for s in (ours, theirs)),
    )
    middles = {"density": span.middle} | {
        name: n for name, n in densities_by_site(job._hamiltonian).items() if name in ours
    }
    is_image = all(abs(theirs[name] + ours[name] - 2 * middle) < near for name, middle in middles.items())
    is_image &= abs(our_order + their_order) < near and is_swap_linear(job._hamiltonian)
    if (
        is_image and sites * job.run.beta * energy_of_swap(job._hamiltonian, ours) > DECISIVE
    ):  # the image has the same entropy
        return True
    # A state of higher energy loses weight as it cools. If it is stable here, it is so at the higher temperatures too,
    # and annealed chains end in it. That says nothing of a phase that they cannot reach, as one of another density.
    is_within_reach = start == ANNEALED or all(abs(theirs[name] - ours[name]) < near for name in middles)
    return (
        is_within_reach and job._hamiltonian.lattice.sites * rise > DECISIVE
    )  # a defect costs no more on a larger lattice


def _beyond(reference: Reference, traits: Mapping[str, Series]) -> Iterator[Truths]:
    """For each way in which a pilot can go where the run has never been, the sweeps in which it did."""
    for name in ("kinks", "worms", "density"):
        ours, theirs = reference.traits[name], traits[name]
        yield from (theirs < ours.low - ROUNDING, theirs > ours.high + ROUNDING)


def is_slow_to_leave(reference: Reference, series: Mapping[str, Series]) -> bool:
    """Whether a pilot began where the run has never been, and was still there when an ordinary start is nearly gone."""
    early = _traits(reference.job, {name: values[:, : reference.relaxed // 3 + 1] for name, values in series.items()})
    return any(beyond.all() for beyond in _beyond(reference, early))


def _goes_further(reference: Reference, traits: Mapping[str, Series]) -> bool:
    """Whether a pilot goes, time and again, where the run has never been. Means show a rare state much later.

    If both sampled one distribution, each extreme would be the pilot's with the chance of its share of the samples.
    Visits count once for each stretch in which a chain relaxes.
    """
    samples = traits["kinks"].size
    share = samples / (samples + reference.samples / (2 * max(trait.tau for trait in reference.traits.values())))
    visits = max(len(np.unique(np.flatnonzero(beyond) // reference.relaxed)) for beyond in _beyond(reference, traits))
    return bool(share**visits < UNLIKELY)


def _known_tau(stretches: Sequence[Series]) -> float:
    """The longest autocorrelation time, if these series are long enough to tell it."""
    tau = max(0.5, *np.nan_to_num([mean_and_error(stretch)[2] for stretch in stretches]))
    return float(tau) if stretches[0].size >= REPLICA_IN_TAUS * tau else math.inf


def _stretch(reference: Reference, traits: Mapping[str, Series], tau: float = math.inf) -> tuple[State, float, bool]:
    """Its state, the error of its energy, and whether it is another state. `tau` bounds its autocorrelation times."""
    theirs, errors = {}, {}
    for name, ours in reference.traits.items():
        independent = max(1.0, traits[name].size / (2 * min(ours.tau, tau)))
        scatter = max(ours.scatter, float(traits[name].std())) / math.sqrt(independent)
        theirs[name] = float(traits[name].mean())
        errors[name] = math.hypot(scatter, ours.error, ROUNDING * max(1.0, abs(ours.mean)))
    apart = any(abs(theirs[name] - mean) > APART_IN_ERRORS * errors[name] for name, mean in reference.state.items())
    return theirs, errors["energy"], apart


def compared(reference: Reference, start: str, series: Mapping[str, Series], sites: int) -> Comparison:
    """The finding is the latest stretch of the pilot in another state of some weight. Each is half as long as the next.

    `sites` are those of the run, which may have more than the pilot.
    """
    traits = _traits(reference.job, series, reference.traits["density"].mean)
    end = length = series["energy"].shape[1]
    if start == UNHINDERED:  # its update is quicker, and how long it takes says nothing of the run's own
        late, most = ({name: values[:, end // part :] for name, values in traits.items()} for part in (2, 4))
        theirs, _, apart = _stretch(reference, late, _known_tau(list(late.values())))
        if apart or _goes_further(reference, most):
            return Comparison(Finding(start, end, True, theirs, reference.state), theirs, True)
        return Comparison(None)

    def judged(end: int) -> tuple[State, bool, bool]:
        theirs, error, apart = _stretch(reference, {name: values[:, end // 2 : end] for name, values in traits.items()})
        return theirs, apart, apart and _is_weightless(reference, start, theirs, error, sites)

    ending, was_trapped = None, False
    while end == length or end // 2 >= reference.relaxed:
        theirs, apart, weightless = judged(end)
        was_trapped |= apart
        if apart and end == length:
            ending = theirs
        # The way out of a weightless state is a mix of two, whose scatter hides that it has no weight.
        if apart and not weightless and (end == length or not judged(end // 2)[2]):
            return Comparison(Finding(start, end, end == length, theirs, reference.state), ending, True)
        end //= 2
    return Comparison(None, ending, was_trapped)


def compared_together(reference: Reference, arrived: Sequence[Mapping[str, Series]]) -> Iterator[Finding]:
    """Annealed chains show together what none does alone, such as ground states that the run cannot pass between."""
    series = {name: np.concatenate([each[name] for each in arrived]) for name in arrived[0]}
    theirs, _, apart = _stretch(reference, _traits(reference.job, series, reference.traits["density"].mean))
    if apart:
        yield Finding(ANNEALED, series["energy"].shape[1], True, theirs, reference.state)


def beside_copy(own: Reference, copy: Reference) -> Iterator[Finding]:
    """A large lattice can stay in a phase, or keep defects, that its small copy soon leaves behind.

    Sizes differ in their means, so only gross differences count: a density or an order that the copy's fluctuations
    do not reach, and a deep staggered order of which the large lattice has much less.
    """
    job, small = own.job, copy.job._hamiltonian.lattice
    if job.model.trap or job.model.potential is not None:
        return
    ours, theirs, span = own.state, copy.state, copy.job._hamiltonian.states - 1
    edges = sum(1 / cells for cells, ring in zip(small.size, small.periodic, strict=True) if not ring)
    slack = 1.5 / small.sites + span * (
        edges + (job._hamiltonian.has_potential or job._hamiltonian.is_random) / math.sqrt(small.sites)
    )
    apart = abs(ours["density"] - theirs["density"]) > 3 * copy.traits["density"].scatter + slack
    if own.order and copy.order:  # in one phase, it is the smaller lattice that looks more ordered
        apart |= math.sqrt(own.order.mean) > math.sqrt(copy.order.mean + 3 * copy.order.scatter) + slack
    if "staggered_order" in ours and min(job.lattice.size) > 1 < sum(cells > 4 for cells in job.lattice.size):
        square, fourth = theirs["staggered_structure_factor"], theirs["staggered_fourth_moment"]
        deep = fourth < DEEP_ORDER * square**2 and not job._hamiltonian.is_random
        apart |= (
            deep and ours["staggered_structure_factor"] / job._hamiltonian.lattice.sites < 0.7 * square / small.sites
        )
    if apart:
        yield Finding(SMALL_COPY, 0, True, theirs, ours)
