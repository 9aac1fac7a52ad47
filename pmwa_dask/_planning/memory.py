"""The memory to ask for. It errs on the high side, whereas a run is refused only for what it cannot do without."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pmwa_dask._planning.compiler_memory import COMPILING_BYTES
from pmwa_dask._planning.plan import Plan
from pmwa_dask._planning.series import series_memory
from pmwa_dask._simulation.layout import VIEWS_KEPT, WHOLE_VIEWS_KEPT
from pmwa_dask._statistics.estimate import FEWEST_SWEEPS
from pmwa_dask._worldlines.densities import Densities, estimate_densities

MARGIN = 1.5  # on what grows with the job
PROCESS_BYTES = 330e6  # with MPI, the kernels, the buffers of a checkpoint and the checks from other starts
SCHEDULER_BYTES = 1e6  # for each worker
ACTOR_BYTES = 30e3  # with its tasks, in the scheduler and in the client
POINT_BYTES = 300e3  # of a scan, in the client: its job and its results
BLOCK_BYTES = 300e6  # of the probes of a block of sweeps, as they arrive and as they are used
KEPT_VIEW_BYTES = 150  # for each site and bond, with what an update adds to it
TUNED_FIELDS = 24  # the most values of mu or h on the way to a filling
MOST_OTHER_STARTS = 12  # chains of the checks from other starts whose tiles are like those of the run
OTHER_STARTS_TILE_SECONDS = 0.01  # for a sweep of one tile; those checks cannot afford a slower one
AUTO_THERMALIZATION = 1000  # sweeps

# A product state misses fluctuations. In a Mott insulator it has no kink at all.
MORE_VERTICES = 1.3
FEWEST_KINKS = 0.25  # for each vertex


class Memory(NamedTuple):
    """The most bytes that a process of each kind holds, if it does not compile."""

    client: float
    worker: float
    scheduler: float
    workers: int  # with none, the client does their work

    @property
    def largest_process(self) -> float:
        """Any may be alone on its node. And each worker compiles if the cache cannot keep its kernels."""
        return max(self.client + COMPILING_BYTES, self.worker + COMPILING_BYTES, self.scheduler)

    @property
    def total(self) -> float:
        return self.client + COMPILING_BYTES + self.workers * self.worker + self.scheduler


def _at_its_densest(plan: Plan) -> Plan:
    """Never below the mean field's densities, by which the run itself will check its memory."""
    found = plan.densities
    if plan.is_tried:
        return replace(plan, densities=Densities(*map(max, found, estimate_densities(plan.job._simulation))))
    kinks = max(found.kinks, FEWEST_KINKS * found.vertices)
    return replace(plan, densities=found._replace(kinks=kinks, vertices=MORE_VERTICES * found.vertices))


def _is_placed(plan: Plan) -> bool:
    """With disorder or a potential, a view has a copy for each place."""
    return plan.job._hamiltonian.has_potential or bool(plan.job._hamiltonian.has_random_lattice)


def _views_of(plan: Plan) -> float:
    """How many it makes in one worker: for each shape of tile, place of an open edge, field and other start."""
    chains = 1 if not plan.job._ensemble.wanted_densities else TUNED_FIELDS
    tile_seconds = plan.domain_seconds * plan.domains / plan.tiles
    if plan.sweeps() >= FEWEST_SWEEPS and tile_seconds < OTHER_STARTS_TILE_SECONDS:
        chains += MOST_OTHER_STARTS
    shapes = math.prod(
        2 if cells % count else 1 for cells, count in zip(plan.job.lattice.size, plan.grid, strict=False)
    )
    return shapes * plan.edge_views * chains


def _placed_slots(plan: Plan) -> float:
    """Large copies are not kept for tiles that move."""
    from pmwa_dask._domains.placing import FEW_SLOTS  # it is slow to import

    return min(plan.view_slots, FEW_SLOTS) if plan.job._update.moving_walls else plan.view_slots


def _kept_slots(plans: Sequence[Plan]) -> float:
    """A worker keeps the last views that it made, also those of points that have ended."""
    slots = 0.0
    if whole := [plan for plan in plans if plan.tiles == 1]:
        copies = 2 if any(map(_is_placed, whole)) else 1
        slots += copies * min(sum(map(_views_of, whole)), WHOLE_VIEWS_KEPT) * max(plan.view_slots for plan in whole)
    if tiled := [plan for plan in plans if plan.tiles > 1]:
        slots += min(sum(map(_views_of, tiled)), VIEWS_KEPT) * max(plan.view_slots for plan in tiled)
        slots += VIEWS_KEPT * max((_placed_slots(plan) for plan in tiled if _is_placed(plan)), default=0.0)
    return slots


def memory_at_most(plans: Sequence[Plan], workers: int) -> Memory:
    plans, workers = list(map(_at_its_densest, plans)), min(workers, sum(plan.actors for plan in plans))
    lanes = max(workers, 1)
    in_lane = max(math.ceil(plan.actors / lanes) * plan.domain_bytes + plan.lane_bytes for plan in plans)
    in_lane = MARGIN * in_lane + KEPT_VIEW_BYTES * _kept_slots(plans)
    at_once = sorted((plan.client_bytes for plan in plans), reverse=True)[:lanes]
    in_client = MARGIN * (sum(at_once) + sum(plan.kept_bytes for plan in plans))
    in_client += series_memory(plans, AUTO_THERMALIZATION) + POINT_BYTES * len(plans)
    if workers and any(plan.kept_bytes for plan in plans):
        in_client += BLOCK_BYTES
    if not workers:
        return Memory(PROCESS_BYTES + in_client + in_lane, 0.0, 0.0, 0)
    actors = ACTOR_BYTES * max(workers, *(plan.actors for plan in plans))
    scheduler = PROCESS_BYTES + SCHEDULER_BYTES * workers + actors
    return Memory(PROCESS_BYTES + in_client + actors, PROCESS_BYTES + in_lane, scheduler, workers)
