"""A point's estimates, and every reason that keeps one of them from being converged.

Each test is a function that yields diagnostics. A value is converged if none of them names it, so none is flagged
without a warning that says why.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics import rare_events, starts
from pmwa_dask._diagnostics.targets import is_bounded_by_target
from pmwa_dask._estimates import field_tuning
from pmwa_dask._estimates.controls import plain_series
from pmwa_dask._estimates.estimators import SKEWED, Estimator, estimators_of
from pmwa_dask._mean_field.product_states import WHOLE_SITES
from pmwa_dask._model.barriers import may_be_glassy
from pmwa_dask._model.circuits import frozen_by_tiles
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.symmetry import alike_sites, densities_by_site, swaps_particles
from pmwa_dask._observables import SCALARS, SERIES, by_site, range_of
from pmwa_dask._observables.family import Measured
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._statistics.estimate import (
    FEWEST_SWEEPS,
    ROUNDING,
    Estimate,
    Series,
    estimate,
    events_in,
    is_constant,
    is_drifting,
    mean_and_error,
    shared_variance,
    sweeps_needed,
)
from pmwa_dask._store.record import Record
from pmwa_dask._worldlines.weights import had_vanishing_weights

EXACT_ZERO = Estimate(0.0, 0.0, 0.5, True)
DECLINED = Estimate(math.nan, math.nan, math.nan, False)

UNEXPLORED_IN_TAUS = 25  # in a shorter run, a mode has not shown what it is coupled to
COUPLED = 0.25  # the share in a value's variance from which it counts as coupled to a slow mode
STARVED_WORMS = 0.1  # for each tile
FEWEST_EVENTS = 10  # a pair of kinks or worms is one
MANY_EVENTS = 20
MOST_WIDENING = 8.0  # of an error, for the events that a run may have missed
SMALL_PART = 0.02  # a value does not rest on events that can change it by no more than this
NEGLIGIBLE = 1e-10
OUT_OF_RANGE = 3.0  # in errors
HARMLESS = 0.3  # a bias, in errors
UNSURE = 0.3  # how far off an autocorrelation time from a short series may be on average
_ONE_SIDED = (
    "the chain stayed in one of two phases that are each other's mirror image, and this value is that of one phase"
)
BIASED_PATHS = (
    "release 0.3.0 or an earlier one began this point, and with a potential or a weak hopping its heads could not "
    "reach every state; run it again in a new store, with --start-from to keep what was gained"
)
_MORE_SWEEPS = raising("run.sweeps")
_MORE_WORMS = raising("run.eta")

Doubt = Diagnostic


class Bias(NamedTuple):
    """What no number of such runs would average away."""

    drift: float  # what the first quarter of the sweeps adds to the mean
    bias: float  # a bound on what all such runs share, such as the fault of a variance's correction for its length


def first_reasons(diagnostics: Iterable[Diagnostic], names: list[str]) -> list[Diagnostic]:
    """Each of these names only in the first diagnostic that has it, and in their order."""
    kept = []
    for diagnostic in diagnostics:
        if fresh := tuple(name for name in names if name in diagnostic.names):
            kept.append(replace(diagnostic, names=fresh))
            names = [name for name in names if name not in fresh]
    return kept


def _keeps_sign(side: Series) -> bool:
    return bool(side.min() > NEGLIGIBLE or side.max() < -NEGLIGIBLE)


def _state(slot: str, state: starts.State) -> str:
    """The part of a cause that shows the state which was found under that name."""
    order = ", staggered order {STATE[staggered_order]:.2g}" if abs(state.get("staggered_order", 0)) > 0.1 else ""
    return ("{name[density]} {STATE[density]:.3g}" + order + " and energy {STATE[energy]:.4g}").replace("STATE", slot)


def _look_alike(first: starts.State, second: starts.State) -> bool:
    shown = {str(Diagnostic(_state("state", state), found={"state": state})) for state in (first, second)}
    return len(shown) == 1


def _source_of(finding: starts.Finding) -> str:
    if finding.start.startswith(starts.PATTERN):
        return "a chain from another pattern of low energy"
    return {
        starts.ANNEALED: "a chain that is cooled from a high temperature",
        starts.UNHINDERED: "a chain with closed loops and no walls",
        starts.SMALL_COPY: "the same start on a smaller lattice",
    }.get(finding.start, f'a chain from run.initial = "{finding.start}"')


class Verdict:
    """For the measured sweeps of a record, and those of the observables that it has."""

    def __init__(self, record: Record, names: Collection[str] = SCALARS) -> None:
        self._record, self._job, self._sweeps = record, record.job, record.status.sweeps
        modes = [name for name, scalar in SCALARS.items() if scalar.mode]
        given = estimators_of(Measured(record.job._simulation, record.measured), {*names, *modes})
        estimators = {name: found for name, found in given.items() if isinstance(found, Estimator)}
        reasons = {name: found.doubt if isinstance(found, Estimator) else found.reason for name, found in given.items()}
        every = {name: estimator.series for name, estimator in estimators.items()}
        taus = {name: mean_and_error(every[name])[2] for name in modes if name in every}
        self._modes = {name: (every[name], tau) for name, tau in taus.items() if not math.isnan(tau)}
        self.slowest = max((tau for _, tau in self._modes.values()), default=0.0)
        """The longest autocorrelation time that the chain shows, in sweeps."""
        zeros = [name for name in given if self._sweeps and SCALARS[name].is_zero(self._job._hamiltonian)]
        self._names = [name for name in given if name in names]
        self._of_estimators = [
            Diagnostic(reasons[name], (name,)) for name in self._names if reasons[name] and name not in zeros
        ]
        self._series = {name: every[name] for name in self._names if name in every and name not in zeros}
        self._zeros, self._estimators = zeros, estimators
        self._uncontrolled = plain_series(record.measured, self._job.run.eta)
        self._found = {name: estimate(series, self.slowest) for name, series in self._series.items()}
        for name, found in self._found.items():
            self._found[name] = replace(found, error=math.hypot(found.error, estimators[name].bias))
        self._findings = [starts.Finding(**found) for found in record.status.pilots.get("findings", ())]

    @cached_property
    def diagnostics(self) -> list[Diagnostic]:
        """One that is about the whole chain makes those about single values needless."""
        if self._sweeps < FEWEST_SWEEPS:
            too_few = Diagnostic(
                "{sweeps} sweeps are too few for errors",
                found={"sweeps": self._sweeps},
                changes=(raising("run.sweeps", to=FEWEST_SWEEPS),),
                whole_chain=True,
            )
            return [too_few]
        if whole := [*self._other_states(), *self._hindered(), *self._unexplored(), *self._mistuned(), *self._frozen()]:
            return [*(replace(each, whole_chain=True) for each in whole), *self._drifting(fewest_events=0)]
        tests = self._drifting, self._one_sided, self._stale, self._slow, self._rare, self._impossible
        return first_reasons([*self._of_estimators, *(each for test in tests for each in test())], self._names)

    @property
    def sound(self) -> bool:
        """Whether the chain as a whole can be trusted."""
        return not any(each.whole_chain for each in self.diagnostics)

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        doubted, found = {name for each in self.diagnostics for name in each.names}, {}
        for name, value in self._found.items():
            converged = self.sound and name not in doubted
            if converged:
                value = replace(value, error=self._errors[name], tau=0.5 if math.isnan(value.tau) else value.tau)
                if not value.error and abs(value.mean) < ROUNDING:
                    value = EXACT_ZERO
            found[name] = replace(value, converged=converged)
        return {name: found.get(name, EXACT_ZERO if name in self._zeros else DECLINED) for name in self._names}

    def biases(self) -> dict[str, Bias]:
        """For the values whose mean can be trusted, even if its error cannot."""
        biased = {name for each in (*self._of_estimators, *self._one_sided(), *self._stale()) for name in each.names}
        early, found = max(1, self._sweeps // 4), dict.fromkeys(self._zeros, Bias(0.0, 0.0))
        for name, series in self._series.items():
            drift = float(series[:, :early].mean() - series.mean()) * early / max(self._sweeps - early, 1)
            found[name] = Bias(drift, UNSURE * self._estimators[name].bias / SKEWED)
        return {name: bias for name, bias in found.items() if self.sound and name not in biased}

    def _other_states(self) -> Iterator[Diagnostic]:
        """The pilot that ended lowest in energy speaks for all."""
        if not (stuck := [finding for finding in self._findings if finding.stuck]):
            return
        finding, layout = min(stuck, key=lambda found: found.theirs["energy"]), self._job._layout
        size = tuple(self._record.status.pilots["size"])
        where = "on {size} cells, " if size != self._job.lattice.size else ""
        theirs, ours = _state("theirs", finding.theirs), _state("ours", finding.ours)
        if _look_alike(finding.theirs, finding.ours):
            theirs += " with other fluctuations"
        run = "one from the start of this run" if where and finding.start != starts.SMALL_COPY else "this run"
        cause = f"{where}{_source_of(finding)} ends at {theirs}, and {run} at {ours}"
        changes: tuple[Change, ...]
        if finding.start == starts.SMALL_COPY:
            cause += "; this lattice may be held in one phase, or keep defects"
            changes = (Change("run.initial", "compare runs from other {key}"),)
        elif layout.divided[TIME]:
            changes = (
                Change("parallel.domains", "walls in time hold particles back, so divide space alone"),
                _MORE_WORMS,
            )
        elif finding.start == starts.UNHINDERED:
            changes = Change("run.update", 'use {key} = "strings" with fewer domains and tiles'), _MORE_WORMS
        else:
            cause += ", and no update has passed between these states"
            compare = Change(
                "run.initial", "at a first-order transition compare the free energies of runs from each {key}"
            )
            changes = _MORE_SWEEPS, _MORE_WORMS, Change("run.beta", "lower {key}"), compare
        yield Diagnostic(cause, found={"size": size, "theirs": finding.theirs, "ours": finding.ours}, changes=changes)

    @property
    def _is_checked_in_part(self) -> bool:
        """A piece of random disorder is a fair sample of the rest. A piece of a listed potential is not."""
        job, size = self._job, tuple(self._record.status.pilots["size"])
        return size != job.lattice.size and job.model.potential is not None and may_be_glassy(job._ensemble)

    def _hindered(self) -> Iterator[Diagnostic]:
        status, tiles = self._record.status, math.prod(self._job._layout.tiles)
        if not status.pilots:
            yield Diagnostic("the run has not yet been checked against other starts; let it go on")
        elif self._is_checked_in_part:
            yield Diagnostic(
                "with this model.potential any part of the lattice could freeze, and it is too large to be checked "
                "against other starts as a whole",
                changes=(Change("lattice.size", "use a smaller {key}"), Change("run.beta", "lower {key}")),
            )
        if not status.settled:
            yield Diagnostic(
                "the chain had not settled after {sweeps} sweeps of automatic thermalisation",
                found={"sweeps": status.thermalization},
                changes=(Change("run.thermalization", "set {key} higher"), _MORE_WORMS),
            )
        yield from self._job._update.diagnostics(status.update)
        worms = float(self._record.measured["worms"].mean())
        if self._job.run.eta and tiles > 1 and worms < STARVED_WORMS * tiles:
            yield Diagnostic(
                "with {worms:.2g} worms in all, the chain can miss rare states, because only worms lead past walls",
                found={"worms": worms},
                changes=(_MORE_WORMS, Change("parallel.domains", "use one domain of one tile")),
            )
        if self._is_held and self._job._layout.has_walls and self._job._hamiltonian.lattice.sites <= WHOLE_SITES:
            yield Diagnostic(
                "walls held the chain in one of two phases that are each other's mirror image, and on so small a "
                "lattice the states between them have weight",
                changes=(Change("parallel.domains", "one domain of one tile at any winding visits them"),),
            )

    def _frozen(self) -> Iterator[Diagnostic]:
        """Each flow that is held fixed takes up to T/2 from the energy."""
        job, layout = self._job, self._job._layout
        if job.run.eta or not (any(layout.divided) and (job.model.dilution or job.lattice.kind == "custom")):
            return
        shift = frozen_by_tiles(job._hamiltonian, layout.free_widths) / (2 * job.run.beta)
        if shift and not shift < HARMLESS * mean_and_error(self._record.measured["energy"])[1]:
            yield Diagnostic(
                "at run.eta = 0 the walls freeze the flow round holes in the lattice that are wider than a tile, which "
                "may shift the energy by {shift:.1g}",
                found={"shift": shift},
                changes=(Change("parallel.tiles", "use fewer {key} and domains"), Change("run.eta", "eta > 0")),
            )

    def _mistuned(self) -> Iterator[Diagnostic]:
        job = self._record.asked
        if (wanted := job._ensemble.density) is None:
            return
        (field, key, _), (mean, error, _) = job._kind.filling, mean_and_error(self._record.measured["density"])
        if abs(mean - wanted) > field_tuning.WIDEST_MISS * field_tuning.room_of(job) + 3 * np.nan_to_num(error):
            yield Diagnostic(
                "the tuned {field} gives {mean:.4g}, and model.{key} is {wanted:.4g}",
                found={"field": field, "mean": mean, "key": key, "wanted": wanted},
                changes=(
                    raising("run.thermalization"),
                    Change(f"run.{job._kind.filling.total}", "if two phases coexist there, fix {key}"),
                ),
            )

    def _too_short(self, tau: float, names: tuple[str, ...] = ()) -> Diagnostic:
        return Diagnostic(
            "{sweeps} sweeps are too few for an autocorrelation time of {tau:.2g} or more, so the error may be too "
            "small",
            names,
            found={"sweeps": self._sweeps, "tau": tau},
            changes=(raising("run.sweeps", to=2 * sweeps_needed(tau, self._record.replicas)),),
        )

    def _unexplored(self) -> Iterator[Diagnostic]:
        if self._sweeps < UNEXPLORED_IN_TAUS * self.slowest:
            yield self._too_short(self.slowest)

    def _drifting(self, fewest_events: int = MANY_EVENTS) -> Iterator[Diagnostic]:
        """A rare event early in a run looks like a drift, and a steep drift like one event."""
        steady = self._series | self._uncontrolled
        names = [n for n in self._series if is_drifting(steady[n]) and self._events[n] >= fewest_events]
        again = self._record.status.thermalization + self._sweeps
        if names:
            yield Diagnostic(
                "still drifting, so the mean may be biased",
                tuple(names),
                changes=(Change("run.thermalization", "run again with {key} = {value} or more", again),),
            )

    @cached_property
    def _is_held(self) -> bool:
        """In one of two phases that swapping particles and holes turns into each other."""
        job = self._job
        return swaps_particles(job._ensemble) and _keeps_sign(
            self._record.measured["density"] - densities_of(job._hamiltonian).middle
        )

    def _one_sided(self) -> Iterator[Diagnostic]:
        """Pilots do not tell two states apart that a symmetry turns into each other."""
        job, raw = self._job, self._record.measured
        middles = densities_by_site(job._hamiltonian) if swaps_particles(job._ensemble) else {}
        sides = [raw[name] - middle for name, middle in middles.items() if name in raw]
        for group in (
            [raw[name] for site in sites if (name := f"density_{site}") in raw]
            for sites in alike_sites(job._hamiltonian)
        ):
            sides += [first - second for first, second in itertools.combinations(group, 2)]
        names = [name for name in self._names if name in by_site.NAMES] if any(map(_keeps_sign, sides)) else []
        if self._is_held:
            undivided = Change("parallel.domains", "one domain of one tile visits both")
            yield Diagnostic(_ONE_SIDED, ("density", *names), changes=(undivided,))
        elif names:
            yield Diagnostic(_ONE_SIDED, tuple(names))

    def _stale(self) -> Iterator[Diagnostic]:
        if self.has_biased_paths:
            yield Diagnostic(BIASED_PATHS, ("order_susceptibility",))

    @cached_property
    def has_biased_paths(self) -> bool:
        return self._record.status.inherited and had_vanishing_weights(self._job._hamiltonian)

    def _slow(self) -> Iterator[Diagnostic]:
        """Values whose own autocorrelation time is too long, and those that follow a mode which is that slow."""
        replicas = self._record.replicas
        taus = {name: found.tau for name, found in self._found.items() if not math.isnan(found.tau)}
        for mode, tau in self._modes.values():
            if self._sweeps < sweeps_needed(tau, replicas):
                coupled = [name for name in taus if shared_variance(self._series[name], mode, tau) > COUPLED]
                taus |= {name: max(tau, taus[name]) for name in coupled}
        if short := {name: tau for name, tau in taus.items() if self._sweeps < sweeps_needed(tau, replicas)}:
            yield self._too_short(max(short.values()), tuple(short))

    @cached_property
    def _events(self) -> dict[str, float]:
        return {name: events_in(series, self._found[name].tau) for name, series in self._series.items()}

    @cached_property
    def _shifts(self) -> list[tuple[RareEvent, dict[str, float]]]:
        events = rare_events.events_of(self._record, self._findings, self.slowest)
        return [(event, rare_events.shifts(self._record, event, self._found)) for event in events]

    @cached_property
    def _plain_noise(self) -> dict[str, float]:
        """The errors that as many independent states would give, without controls, stages or looks."""
        finer = [name for name, series in SERIES.items() if series.refines]
        series = {name: values for name, values in self._record.measured.items() if name not in finer}
        plain = estimators_of(Measured(self._job._simulation, series | self._uncontrolled), self._series)
        noisy = {name: found.series for name, found in plain.items() if isinstance(found, Estimator)}
        return {name: float(series.std()) / math.sqrt(series.size) for name, series in noisy.items()}

    def _unseen(self, name: str, event: RareEvent, shifts: Mapping[str, float]) -> float:
        """What such events add to a value's error, if they add more than it has.

        An estimator that is sharper than the plain one also sees every event sooner, unless it has seen nothing.
        """
        error = shifts.get(name, 0.0) / event.tolerance
        noise = 0.0 if math.isnan(own := self._found[name].error) else np.fmax(own, self._plain_noise[name])
        return error if error > max(noise, NEGLIGIBLE) else 0.0

    def unseen(self, name: str) -> float:
        """The part of a value's error that is for events which the run may have missed."""
        return max(self._unseen(name, event, shifts) for event, shifts in self._shifts)

    @cached_property
    def _errors(self) -> dict[str, float]:
        """With room for the rare events that there should have been more of. NaN where those are most of it."""
        errors, is_known = {}, swaps_particles(self._job._ensemble) or self._job._ensemble.is_canonical
        for name, found in self._found.items():
            unseen = self.unseen(name)
            if is_constant(self._series[name]):
                error = 0.0 if name == "density" and is_known else rare_events.UNSEEN * unseen
                stands = not error or SCALARS[name].level
            else:
                events = self._events[name] or 1.0
                # The upper limits of a Poisson count k lie about sqrt(k) + 2 apart.
                error = math.hypot(found.error * (1 + 2 / math.sqrt(events) * (events < MANY_EVENTS)), unseen)
                fewest = FEWEST_EVENTS
                if SCALARS[name].heavy_tailed:
                    # A run that has missed the tail looks well-behaved. What it missed exceeds all that it has seen.
                    series, fewest = self._series[name], FEWEST_EVENTS if self._job.run.eta else MANY_EVENTS
                    error = math.hypot(error, rare_events.UNSEEN * (float(series.max()) - found.mean) / series.size)
                stands = events >= fewest and error < MOST_WIDENING * found.error
            corrected = error < SMALL_PART * abs(found.mean) and not SCALARS[name].heavy_tailed
            bounded = is_bounded_by_target(self._job, name, found.mean, error)
            errors[name] = error if stands or corrected or bounded else math.nan
        return errors

    def _rare(self) -> Iterator[Diagnostic]:
        """Values that rest on a few events, or that a few more would move."""
        names, job = tuple(name for name, error in self._errors.items() if math.isnan(error)), self._job
        for event, shifts in self._shifts:
            if isinstance(found := event.cause, starts.Finding):
                yield Diagnostic(
                    f"{_source_of(found)} stayed for {{sweeps}} sweeps at {_state('theirs', found.theirs)}, and one "
                    "visit to that state would move the value by about its error",
                    tuple(name for name in self._found if self._unseen(name, event, shifts)),
                    found={"sweeps": found.sweeps, "theirs": found.theirs},
                    changes=(_MORE_SWEEPS,),
                )
        kinds = "kinks, windings, " * bool(job._hamiltonian.hopping) + "worms, " * bool(job.run.eta)
        changes = [_MORE_SWEEPS]
        if job.run.eta and "worms" in names:
            changes.append(_MORE_WORMS)
        if not job.run.eta and math.prod(job._layout.tiles) > 1:
            changes.append(Change("parallel.tiles", "use fewer tiles"))
        yield Diagnostic(
            f"too few rare events ({kinds}thermal particles or domain walls) have occurred to give an error",
            names,
            changes=tuple(changes),
        )

    def _impossible(self) -> Iterator[Diagnostic]:
        """A variance that is low by chance has a low error too, and so can lie many errors below any possible value."""
        for name, found in self._found.items():
            possible = range_of(self._job._simulation, name, self._job.run.eta)
            if abs(found.mean - possible.nearest(found.mean)) > OUT_OF_RANGE * self._errors[name] + NEGLIGIBLE:
                yield Diagnostic(
                    "the true value is {possible}, and the mean is far from that",
                    (name,),
                    found={"possible": str(possible)},
                    changes=(_MORE_SWEEPS,),
                )
