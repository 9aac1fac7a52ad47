"""The tables that kernels read in place of a Hamiltonian."""

from typing import Final, NamedTuple

from pmwa_dask._ndarrays import Bytes, Integers, Reals, Records, Truths, Types

LONGEST_ACTION: Final = 10.0  # of a pair of hops that the controls count


class Tables(NamedTuple):
    """All that the kernels know of the model. Every array but `raising` is indexed by type."""

    states: int
    eta: float
    raising: Reals  # [site type, lower state]
    role: Bytes
    site_type: Types  # of the own site
    weight: Reals
    accept: Integers  # of a diagonal vertex: 2^32 weight / largest diagonal weight of its class
    below: Bytes  # the own site's state below the vertex
    on_wall: Truths  # a wall in time, or a pinned bond vertex: no head gets past it
    mirror: Types  # the same vertex seen from its other end
    start: Integers  # [type, head]: how that head leaves a cut; -1 if it cannot
    exits: Records  # [type, head, column], flattened: an alias table of the outcomes
    ways: Bytes  # [type, head, top random bits], flattened: a quick lookup ahead of `exits`
    outcomes: Records  # [type, head, way], flattened: the new types at both ends, and the gain in `tally`
    energy: Reals  # of a bond whose states are those of a diagonal vertex
    tally: Integers  # what the controls count
    pairs: Records  # by the type of a diagonal vertex
    rise: Reals  # [type, head], flattened: what a head adds to the on-the-fly energy; empty if there is none
