"""The kinds of model. The package calls everything by its name for bosons, and translates what users read and write."""

import re

from pmwa_dask._models import bosons, xxz

KINDS = {kind.name: kind for kind in (bosons.BOSONS, xxz.XXZ)}
_FOR_BOSONS = {word.lower(): name for kind in KINDS.values() for name, word in kind.words.items()}


def spoken(name: str, kind: str) -> str:
    """As a model of that kind calls it."""
    return KINDS[kind].words.get(name, name)


def every_word(*names: str) -> list[str]:
    return list(dict.fromkeys(spoken(name, kind) for kind in KINDS for name in names))


def internal(name: str) -> str:
    return _FOR_BOSONS.get(name.lower(), name)


def in_words_of(kind: str, message: str) -> str:
    return re.sub(r"\w{2,}", lambda match: spoken(match[0], kind), message)
