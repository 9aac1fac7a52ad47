"""Where walls may stand at eta = 0.

They confine the paths of heads. Unless the update crosses them, they also hold the winding round their axis.
"""

from collections.abc import Iterator

from pmwa_dask._simulation.layout import TIME
from pmwa_dask._simulation.simulation import Simulation

WAYS_OUT = (
    'Set run.winding = "zero", which has the same limit for a large lattice; or scan a few small eta, which '
    "`pmwa report` extrapolates to 0"
)
_FROZEN_WINDING = f"at run.eta = 0, walls would freeze the winding round a periodic axis. {WAYS_OUT}"


def _whole_axes(simulation: Simulation) -> list[bool]:
    """For each axis of space and then time, whether walls would hold a winding that must be free."""
    ensemble = simulation.ensemble
    free = [ring and not unwound for ring, unwound in zip(ensemble.lattice.rings, ensemble.unwound_axes, strict=True)]
    return [is_free and not simulation.update.crosses_walls for is_free in (*free, True)]


def _needs_paths(simulation: Simulation) -> str:
    """The key that asks for what only heads with no walls can measure, if there is one."""
    measure = simulation.measure
    if measure.is_off_diagonal:
        return "measure.correlators" if measure.has_ladder_correlators else "measure.arrays"
    is_target = "order_susceptibility" in dict(measure.targets)
    by_paths = simulation.update.measures_by_paths(simulation.hamiltonian)
    return "run.target_error" if is_target and by_paths else ""


def why_whole(simulation: Simulation) -> str:
    """What keeps some axis from being divided, with the ways out; or nothing."""
    if simulation.eta:
        return ""
    if any(_whole_axes(simulation)[:TIME]):
        return _FROZEN_WINDING
    if key := _needs_paths(simulation):
        return f"at run.eta = 0 walls would cut short the paths that {key} needs. Leave that out, or raise run.eta"
    return ""


def obstacles(simulation: Simulation) -> Iterator[tuple[str, str]]:
    """To the walls of its layout: each key, and the cause."""
    ensemble = simulation.ensemble
    layout = simulation.layout
    *in_space, in_time = _whole_axes(simulation)
    for key, counts in ("parallel.domains", layout.domains), ("parallel.tiles", layout.tiles_per_domain):
        if counts[TIME] > 1 and in_time:
            yield (
                key,
                "at run.eta = 0, walls in time would freeze the particle number: make the last count 1, or use eta > 0",
            )
        if any(count > 1 and is_whole for count, is_whole in zip(counts, in_space, strict=False)):
            yield key, _FROZEN_WINDING
    for axis, (cells, reach) in enumerate(zip(ensemble.lattice.size, layout.reach, strict=True)):
        if ensemble.unwound_axes[axis] and cells <= 2 * reach:
            yield (
                "run.winding",
                f'"zero" puts a wall across periodic axis {axis + 1}, which takes {2 * reach + 1} cells or more',
            )
    if layout.has_walls and (key := _needs_paths(simulation)):
        yield (
            key,
            "at run.eta = 0, b and b+ are measured along the paths of heads, which walls cut short. Use one tile with "
            'run.winding = "any", or eta > 0',
        )


def divisible_axes(simulation: Simulation, *, is_large: bool) -> tuple[bool, ...]:
    """For each axis that is used and then time, whether "auto" may divide it."""
    ensemble = simulation.ensemble
    asked = any(ensemble.unwound_axes) or simulation.layout.domain_count > 1
    measure = simulation.measure
    is_free = not (simulation.update.measures_by_paths(ensemble.hamiltonian) or measure.bulk)
    wanted = asked or ((is_large or is_free) and not _needs_paths(simulation))
    *in_space, in_time = (wanted and not is_whole for is_whole in _whole_axes(simulation))
    return (*in_space[: ensemble.lattice.axes], in_time and not measure.bulk)
