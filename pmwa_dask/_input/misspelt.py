"""The name that an unknown one is a misspelling of."""

import difflib
import re
from collections.abc import Iterable

LONGEST_SYMBOL = 3  # letters, as in Jxy or eta
ALIKE = 0.75


def _words(name: str) -> list[str]:
    return re.split(r"[\s_-]+", name.lower())


def _is_slip(given: str, known: str) -> bool:
    """A symbol with one letter changed is another quantity, as J2 is beside J, or zeta beside beta."""
    if len(known) <= LONGEST_SYMBOL:
        return given == known
    return given[:1] == known[0] and difflib.SequenceMatcher(None, given, known).ratio() >= ALIKE


def _is_misspelt(given: list[str], known: list[str]) -> bool:
    return "".join(given) == "".join(known) or (len(given) == len(known) and all(map(_is_slip, given, known)))


def likely_name(given: str, names: Iterable[str]) -> str | None:
    """One that differs only by slips of the pen, or else the only one whose first word it is."""
    names, words = list(dict.fromkeys(names)), _words(given)
    if near := [name for name in names if _is_misspelt(words, _words(name))]:
        return max(near, key=lambda name: difflib.SequenceMatcher(None, given.lower(), name.lower()).ratio())
    longer = [name for name in names if len(given) > LONGEST_SYMBOL and given.lower() == _words(name)[0]]
    return longer[0] if len(longer) == 1 else None


def suggestion(given: str, names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    likely = likely_name(given, names)
    return f"did you mean `{likely}`?" if likely else "the known ones are " + ", ".join(names)
