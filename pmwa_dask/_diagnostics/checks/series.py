"""Whether the series are long enough, and level."""

import math
from collections.abc import Iterator

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics.chain import Chain, Mode
from pmwa_dask._diagnostics.widening import MANY_EVENTS, poisson_factor
from pmwa_dask._observables import SCALARS
from pmwa_dask._statistics.estimate import events_in, is_drifting, shared_variance, sweeps_needed

UNEXPLORED_IN_TAUS = 25  # in a shorter run, a mode has not shown what it is coupled to
COUPLED = 0.25  # the share in a value's variance from which it counts as coupled to a slow mode


def _too_short(chain: Chain, tau: float, names: tuple[str, ...] = ()) -> Diagnostic:
    return Diagnostic(
        "{sweeps} sweeps are too few for an autocorrelation time of {tau:.2g} or more, so the error may be too small",
        names,
        found={"sweeps": chain.sweeps, "tau": tau},
        changes=(raising("run.sweeps", to=2 * sweeps_needed(tau, chain.replicas)),),
    )


def unexplored(chain: Chain) -> Iterator[Diagnostic]:
    if chain.sweeps < UNEXPLORED_IN_TAUS * chain.slowest:
        yield _too_short(chain, chain.slowest)


def _follows(chain: Chain, name: str, mode: Mode) -> bool:
    """A mode that has made few excursions may move a value by more than it has so far."""
    if SCALARS[name].heavy_tailed and not chain.run.eta:  # the long paths of heads may come from its rare side alone
        return True
    share = shared_variance(chain.values[name].series, mode.series, mode.tau)
    return share * poisson_factor(events_in(mode.series, mode.tau)) ** 2 > COUPLED


def slow(chain: Chain) -> Iterator[Diagnostic]:
    """Values whose own autocorrelation time is too long, and those that follow a mode which is that slow."""

    def is_too_long(tau: float) -> bool:
        return chain.sweeps < sweeps_needed(tau, chain.replicas)

    slow_modes = [mode for mode in chain.modes if is_too_long(mode.tau)]
    taus = {}
    for name, value in chain.values.items():
        if not math.isnan(own := value.estimate.tau):
            followed = [mode.tau for mode in slow_modes if _follows(chain, name, mode)]
            if is_too_long(tau := max([own, *followed])):
                taus[name] = tau
    if taus:
        yield _too_short(chain, max(taus.values()), tuple(taus))


def drifting(chain: Chain, fewest_events: int = MANY_EVENTS) -> Iterator[Diagnostic]:
    """A rare event early in a run looks like a drift, and a steep drift like one event."""
    names = tuple(
        name
        for name, value in chain.values.items()
        if value.events >= fewest_events and is_drifting(chain.uncontrolled.get(name, value.series))
    )
    if names:
        again = Change("run.thermalization", "run again with {key} = {value} or more", chain.status.total)
        yield Diagnostic("still drifting, so the mean may be biased", names, changes=(again,))
