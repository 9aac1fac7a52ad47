"""What walls keep a chain from doing, and the symmetries that it has broken."""

import itertools
import math
from collections.abc import Iterator

from pmwa_dask._diagnostic import Change, Diagnostic, raising
from pmwa_dask._diagnostics.chain import Chain
from pmwa_dask._diagnostics.widening import NEGLIGIBLE
from pmwa_dask._mean_field.product_states import WHOLE_SITES
from pmwa_dask._model.circuits import frozen_by_tiles
from pmwa_dask._model.filling import densities_of
from pmwa_dask._model.symmetry import alike_sites, densities_by_site, swaps_particles
from pmwa_dask._observables import by_site
from pmwa_dask._observables.family import Measured
from pmwa_dask._statistics.estimate import Series, mean_and_error

FEWEST_WORMS = 0.1  # for each tile
HARMLESS = 0.3  # a bias, in errors
_FIX_ALL = Change("lattice.sites", "fix the number of every species in {key}, or of none")


def few_worms(chain: Chain) -> Iterator[Diagnostic]:
    tiles = math.prod(chain.simulation.layout.tiles)
    worms = float(chain.run.series["worms"].mean())
    if chain.run.eta and chain.simulation.is_confined and worms < FEWEST_WORMS * tiles:
        yield Diagnostic(
            "with {worms:.2g} worms in all, the chain can miss rare states, because only worms lead past walls",
            found={"worms": worms},
            changes=(
                raising(chain.run.hamiltonian.source_key),
                Change("parallel.domains", "use one domain of one tile"),
            ),
        )


def frozen_flow(chain: Chain) -> Iterator[Diagnostic]:
    """Each flow that is held fixed takes up to T/2 from the energy."""
    run, layout = chain.run, chain.simulation.layout
    if run.eta or not chain.simulation.is_confined or not chain.may_have_holes:
        return
    shift = frozen_by_tiles(run.hamiltonian, layout.free_widths) / (2 * run.beta)
    if shift and not shift < HARMLESS * mean_and_error(run.series["energy"])[1]:
        yield Diagnostic(
            "at run.eta = 0 the walls freeze the flow round holes in the lattice that are wider than a tile, which "
            "may shift the energy by {shift:.1g}",
            found={"shift": shift},
            changes=(Change("parallel.tiles", "use fewer {key} and domains"), Change("run.eta", "eta > 0")),
        )


def _keeps_sign(side: Series) -> bool:
    return bool(side.min() > NEGLIGIBLE or side.max() < -NEGLIGIBLE)


def _is_held(run: Measured) -> bool:
    """In one of two phases that swapping particles and holes turns into each other."""
    return swaps_particles(run.ensemble) and _keeps_sign(run.series["density"] - densities_of(run.hamiltonian).middle)


def _sides_of_sites(run: Measured) -> Iterator[Series]:
    """Series of the sites of a cell, whose sign a symmetry turns over."""
    if swaps_particles(run.ensemble):
        for name, middle in densities_by_site(run.hamiltonian).items():
            if name in run.series:
                yield run.series[name] - middle
    for sites in alike_sites(run.ensemble):
        densities = [run.series[name] for site in sites if (name := f"density_{site}") in run.series]
        for first, second in itertools.combinations(densities, 2):
            yield first - second


def held_in_one_phase(chain: Chain) -> Iterator[Diagnostic]:
    """Walls and fixed numbers both rule out the move that swaps particles and holes."""
    is_fixed = chain.run.ensemble.is_canonical
    if (chain.simulation.is_confined or is_fixed) and chain.run.sites <= WHOLE_SITES and _is_held(chain.run):
        undivided = Change("parallel.domains", "one domain of one tile at any winding visits them")
        yield Diagnostic(
            f"{'fixed numbers' if is_fixed else 'walls'} held the chain in one of two phases that are each other's "
            "mirror image, and on so small a lattice the states between them have weight",
            changes=(_FIX_ALL if is_fixed else undivided,),
        )


def one_sided(chain: Chain) -> Iterator[Diagnostic]:
    """The checks from other starts do not tell two states apart that a symmetry turns into each other."""
    cause = (
        "the chain stayed in one of two phases that are each other's mirror image, and this value is that of one phase"
    )
    names: tuple[str, ...] = ()
    if any(map(_keeps_sign, _sides_of_sites(chain.run))):
        names = tuple(name for name in chain.names if name in by_site.NAMES)
    if _is_held(chain.run):
        undivided = Change("parallel.domains", "one domain of one tile visits both")
        yield Diagnostic(
            cause, ("density", *names), changes=(_FIX_ALL if chain.run.ensemble.is_canonical else undivided,)
        )
    elif names:
        yield Diagnostic(cause, names)
