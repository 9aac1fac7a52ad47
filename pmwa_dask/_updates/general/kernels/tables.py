"""What the kernels read in place of a general Hamiltonian.

A *class* is the matrix of an operator, up to a factor. A *type* is one of its elements that has weight. Site j of a
vertex has the *legs* 2j, below it, and 2j + 1, above it. A head carries a *change*, which it adds to the legs that it
passes.
"""

from typing import Final, NamedTuple

import numpy as np

from pmwa_dask._ndarrays import Bytes, Indices, Integers, Reals, Records, Truths

STOP: Final = -1  # in place of a leg
NO_PLACE: Final = -1
COLOURS: Final = 8

CLASS: Final = np.dtype(
    [("first_state", np.int64), ("sites", np.int64), ("largest", np.float64), ("has_stops", bool), ("is_source", bool)],
    align=True,
)
"""`largest` is the highest weight of its diagonal vertices."""
OUTCOME: Final = np.dtype(
    [("last", np.uint32), ("type", np.int32), *((name, np.int16) for name in ("leg", "change", "particles", "kinks"))],
    align=True,
)
"""A head takes the first of its row whose `last` is not below 32 random bits. The vertex then has more kinks, and adds
more particles to those above it. A seam adds its own."""
PLACE: Final = np.dtype([(name, np.int32) for name in ("class", "operator", "slot", "colour")])
"""Where a vertex can stand. Its slot is that of its marker."""


class Scattering(NamedTuple):
    reach: int  # the largest change
    leg_bits: int  # which number the legs of any vertex
    classes: Records
    strides: Integers  # [class, site]: of its states
    # By class and state.
    diagonal: Integers  # its type. The types up to the next state's have this state below too.
    energy: Reals
    # By type.
    legs: Bytes  # [type, leg], flattened: the states
    above: Integers  # the state, as a number within its class
    weight: Reals
    events: Integers  # that keep it, with its marker; 0 if it is diagonal
    flipped: Integers  # with every state turned upside down
    flip_gain: Reals  # the logarithm of what that does to the weight
    starts: Indices  # the first outcome for a string that starts there
    rows: Indices  # [type, leg, change + reach], flattened: the first outcome for a head that comes so
    outcomes: Records


class Places(NamedTuple):
    """Those of a tile. After them come two for each tail, for its positive and its negative pairs."""

    places: Records
    sites: Indices  # [place, site]
    strengths: Reals
    near: int  # those that are no tail's
    of_slots: Integers  # NO_PLACE unless the tile owns that marker
    offsets: Integers  # [operator, site, axis]
    picks: Records
    rate: float  # of candidates
    # By site.
    is_free: Truths
    energies: Reals  # [site, state], with the potential. It is empty if the states do not differ in it.
    own_energies: Reals  # [site type, state]
    first_end: Integers  # in `ends`, and one more
    ends: Integers  # [end]: a place of that site, and the site's stride in it


class Pairs(NamedTuple):
    """The `TailPairs` of all tails, laid end to end."""

    first: Integers  # by tail, and one more: in `picks`
    picks: Records  # the alias table of each tail's pairs
    pairs: Records
    classes: Integers  # [tail, is negative, site type of end a, of end b]
    largest: Reals  # by tail: among its classes
    totals: Reals
    couplings: Reals
    lowest: Reals  # by site type: n or Sz in state 0
    top: int
    size: Integers
    wraps: Integers
    per_cell: int
