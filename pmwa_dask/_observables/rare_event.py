"""The size of a rare event, from which each observable knows how far one would move it."""

from typing import NamedTuple


class RareEvent(NamedTuple):
    """What it adds to totals over the lattice while it lasts. `action` is beta times the energy, with the source."""

    cause: object  # its name, or what a check from another start found
    lifetime: float  # in sweeps
    chance: float = 1.0  # at most, that it is there in a given sweep
    action: float = 0.0
    particles: float = 0.0
    staggered: float = 0.0
    kinks: float = 0.0
    worms: float = 0.0
    windings: float = 0.0  # the square of the cells that a winding covers
    tolerance: float = 1.5  # the shift from UNSEEN events counts as this many errors
