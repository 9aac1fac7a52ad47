"""What chains from other starts can find out about a run. `_run/other_starts.py` runs them.

Stores keep findings, so the fields of `Finding`, the keys of a `State` and the names of the starts must not change.
"""

from typing import NamedTuple

# The other starts have the names that `run.initial` gives them.
ANNEALED = "annealed"
PATTERN = "pattern"  # followed by its rank among the product states
UNHINDERED = "unhindered"  # with closed loops and no walls
SMALL_COPY = "copy"  # the run's own start, on a smaller lattice

State = dict[str, float]
"""The means that tell one state from another."""


class Finding(NamedTuple):
    """A state, other than the run's own, in which a chain stayed for `sweeps`; if `stuck`, to its end."""

    start: str
    sweeps: int
    stuck: bool
    theirs: State
    ours: State
