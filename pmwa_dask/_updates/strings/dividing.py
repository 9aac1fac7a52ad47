"""Where walls may stand at eta = 0. They hold the winding round their axis, and confine the paths of heads."""

from collections.abc import Iterator

from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._simulation.layout import TIME
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._simulation.simulation import Simulation

WAYS_OUT = (
    'Set run.winding = "zero", which has the same limit for a large lattice; or scan a few small eta, which '
    "`pmwa report` extrapolates to 0"
)
_FROZEN_WINDING = f"at run.eta = 0, walls would freeze the winding round a periodic axis. {WAYS_OUT}"


def _free_rings(ensemble: Ensemble) -> list[bool]:
    """For each axis, whether worldlines must be free to wind round it."""
    return [ring and not unwound for ring, unwound in zip(ensemble.lattice.rings, ensemble.unwound_axes, strict=True)]


def _needs_paths(measure: Measurements) -> str:
    """The key that asks for what only heads with no walls can measure, if there is one."""
    if measure.is_off_diagonal:
        return "measure.correlators" if measure.has_ladder_correlators else "measure.arrays"
    return "run.target_error" if "order_susceptibility" in dict(measure.targets) else ""


def why_whole(simulation: Simulation) -> str:
    """What keeps some axis from being divided, with the ways out; or nothing."""
    if simulation.eta:
        return ""
    if any(_free_rings(simulation.ensemble)):
        return _FROZEN_WINDING
    if key := _needs_paths(simulation.measure):
        return f"at run.eta = 0 walls would cut short the paths that {key} needs. Leave that out, or raise run.eta"
    return ""


def obstacles(simulation: Simulation) -> Iterator[tuple[str, str]]:
    """To the walls of its layout: each key, and the cause."""
    ensemble = simulation.ensemble
    layout = simulation.layout
    for key, counts in ("parallel.domains", layout.domains), ("parallel.tiles", layout.tiles_per_domain):
        if counts[TIME] > 1:
            yield (
                key,
                "at run.eta = 0, walls in time would freeze the particle number: make the last count 1, or use eta > 0",
            )
        if any(count > 1 and is_free for count, is_free in zip(counts, _free_rings(ensemble), strict=False)):
            yield key, _FROZEN_WINDING
    for axis, (cells, reach) in enumerate(zip(ensemble.lattice.size, layout.reach, strict=True)):
        if ensemble.unwound_axes[axis] and cells <= 2 * reach:
            yield (
                "run.winding",
                f'"zero" puts a wall across periodic axis {axis + 1}, which takes {2 * reach + 1} cells or more',
            )
    if any(layout.divided[:TIME]) and (key := _needs_paths(simulation.measure)):
        yield (
            key,
            "at run.eta = 0, b and b+ are measured along the paths of heads, which walls cut short. Use one tile with "
            'run.winding = "any", or eta > 0',
        )


def divisible_axes(simulation: Simulation, *, is_large: bool) -> tuple[bool, ...]:
    """For each axis that is used and then time, whether "auto" may divide it."""
    ensemble = simulation.ensemble
    asked = any(ensemble.unwound_axes) or simulation.layout.domain_count > 1
    wanted = asked or (is_large and not _needs_paths(simulation.measure))
    return (*(wanted and not is_free for is_free in _free_rings(ensemble)[: ensemble.lattice.axes]), False)
