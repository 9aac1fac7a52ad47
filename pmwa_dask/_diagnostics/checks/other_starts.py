"""What chains from other starts have found, in words."""

import math
from collections.abc import Iterator

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics import starts
from pmwa_dask._diagnostics.chain import Chain
from pmwa_dask._diagnostics.widening import exceeds_noise
from pmwa_dask._model.barriers import may_be_glassy
from pmwa_dask._model.filling import is_saturated
from pmwa_dask._observables.rare_event import RareEvent
from pmwa_dask._simulation.layout import TIME


def _state(slot: str, state: starts.State) -> str:
    """The part of a cause that shows the state which was found under that name."""
    order = ", staggered order {STATE[staggered_order]:.2g}" if abs(state.get("staggered_order", 0)) > 0.1 else ""
    return ("{name[density]} {STATE[density]:.3g}" + order + " and energy {STATE[energy]:.4g}").replace("STATE", slot)


def _in_units(chain: Chain, state: starts.State) -> starts.State:
    return {name: chain.unit_of(name) * value for name, value in state.items()}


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


def _checked_size(chain: Chain) -> tuple[int, ...]:
    """The cells of the lattice on which the other starts ran."""
    return tuple(chain.status.pilots["size"])


def _ran_on_copy(chain: Chain) -> bool:
    return math.prod(_checked_size(chain)) != math.prod(chain.run.lattice.size)


def unchecked(chain: Chain) -> Iterator[Diagnostic]:
    """A piece of random disorder is a fair sample of the rest. A piece of a listed potential is not."""
    run = chain.run
    if not chain.status.pilots:
        yield Diagnostic(
            "the run has not yet been checked against other starts; let it go on, or if it has ended, run "
            "`pmwa resume STORE`"
        )
    elif _ran_on_copy(chain) and run.hamiltonian.potential.listed is not None and may_be_glassy(run.ensemble):
        yield Diagnostic(
            "with this model.potential any part of the lattice could freeze, and it is too large to be checked "
            "against other starts as a whole",
            changes=(Change("lattice.size", "use a smaller {key}"), Change("run.beta", "lower {key}")),
        )


def other_state(chain: Chain) -> Iterator[Diagnostic]:
    """Of the starts that ended elsewhere, the one that is lowest in energy speaks for all."""
    if not (stuck := [finding for finding in chain.findings if finding.stuck]):
        return
    finding = min(stuck, key=lambda found: found.theirs["energy"])
    where = "on {size} cells, " if _ran_on_copy(chain) else ""
    theirs, ours = _state("theirs", finding.theirs), _state("ours", finding.ours)
    if _look_alike(finding.theirs, finding.ours):
        theirs += " with other fluctuations"
    run = "one from the start of this run" if where and finding.start != starts.SMALL_COPY else "this run"
    cause = f"{where}{_source_of(finding)} ends at {theirs}, and {run} at {ours}"
    more_worms = raising(chain.run.hamiltonian.source_key)
    changes: tuple[Change, ...]
    if finding.start == starts.SMALL_COPY:
        cause += "; this lattice may be held in one phase, or keep defects"
        changes = (Change("run.initial", "compare runs from other {key}"),)
    elif chain.simulation.confined_axes[TIME]:
        changes = (
            Change("parallel.domains", "walls in time hold particles back, so divide space alone"),
            more_worms,
        )
    elif finding.start == starts.UNHINDERED:
        changes = Change("run.update", 'use {key} = "strings" with fewer domains and tiles'), more_worms
    else:
        cause += ", and no update has passed between these states"
        compare = Change("run.initial", "at a first-order transition compare the free energies of runs from each {key}")
        changes = raising("run.sweeps"), more_worms, Change("run.beta", "lower {key}"), compare
    states = {"theirs": _in_units(chain, finding.theirs), "ours": _in_units(chain, finding.ours)}
    yield Diagnostic(cause, found={"size": _checked_size(chain), **states}, changes=changes)


def _visit(chain: Chain, finding: starts.Finding) -> RareEvent:
    """To the state that was found, on a lattice of the size on which it was."""
    sites_per_cell = chain.run.lattice.sites_per_cell
    sites = math.prod(_checked_size(chain)) * sites_per_cell
    jump = {name: abs(value - finding.ours[name]) for name, value in finding.theirs.items()}
    by_site = [each / sites_per_cell for name, each in jump.items() if name.startswith("density_")]
    chance = 1.0
    if is_saturated(chain.run.hamiltonian, finding.theirs["density"]):  # with its mirror image; neither has entropy
        excess = max(0.0, finding.theirs["energy"] - finding.ours["energy"])
        chance = min(1.0, 2 * math.exp(-chain.run.beta * sites * excess))
    return RareEvent(
        "another state",
        finding.sweeps,
        chance,
        action=chain.run.beta * sites * jump["energy"] + jump["worms"],
        particles=sites * max(jump["density"], math.sqrt(jump["fluctuation"]), *by_site),
        staggered=sites * jump.get("staggered_order", 0.0),
        kinks=jump["kinks"],
        worms=jump["worms"],
    )


def lasting_state(chain: Chain) -> Iterator[Diagnostic]:
    """A start has lingered in another state, and left it. The run may have missed a few visits there."""
    for finding in chain.findings:
        visit = _visit(chain, finding)
        moved = tuple(name for name, value in chain.values.items() if exceeds_noise(visit, chain.run, name, value))
        if moved:
            yield Diagnostic(
                f"{_source_of(finding)} stayed for {{sweeps}} sweeps at {_state('theirs', finding.theirs)}, and one "
                "visit to that state would move the value by about its error",
                moved,
                found={"sweeps": finding.sweeps, "theirs": _in_units(chain, finding.theirs)},
                changes=(raising("run.sweeps"),),
            )
