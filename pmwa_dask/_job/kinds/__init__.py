"""The kinds of model, and the translation of what their users read and write.

The package calls everything by its name for bosons, and counts it in n or Sz, whose steps are 1.
"""

import math

from pmwa_dask._job.kinds import bosons, ising, jq, rydberg, xxz
from pmwa_dask._job.kinds.kind import Kind
from pmwa_dask._model.hamiltonian import MOST_NAMED_SITES
from pmwa_dask._observables import operators_in

KINDS = {kind.name: kind for kind in (bosons.BOSONS, xxz.XXZ, ising.ISING, rydberg.RYDBERG, jq.JQ)}
BY_SITE = ("density", "compressibility")
"""Names that are also translated with the number of a site after them."""


def _words(kind: Kind) -> dict[str, str]:
    numbered = ((name, site) for name in BY_SITE if name in kind.words for site in range(MOST_NAMED_SITES))
    return {**kind.words, **{f"{name}_{site}": f"{kind.words[name]}_{site}" for name, site in numbered}}


_WORDS = {name: _words(kind) for name, kind in KINDS.items()}
_FOR_BOSONS = {word.lower(): name for words in _WORDS.values() for name, word in words.items()}


def spoken(name: str, kind: str) -> str:
    """As a model of that kind calls it."""
    return _WORDS[kind].get(name, name)


def unit_of(name: str, kind: str) -> float:
    """The factor from the package's value of an observable or a series to that of the kind's users."""
    return math.prod(KINDS[kind].unit(letter) for letter in operators_in(name))


def every_word(*names: str) -> list[str]:
    return list(dict.fromkeys(spoken(name, kind) for kind in KINDS for name in names))


def internal(name: str) -> str:
    return _FOR_BOSONS.get(name.lower(), name)
