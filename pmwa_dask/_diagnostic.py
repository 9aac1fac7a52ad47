"""What a check has found: which values, what cause, what to change. Text is made from that, and never read back."""

import itertools
import math
import string
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_RAISE = "raise {key}"


class Change(NamedTuple):
    """A key of the job that may help. Its wording can show `{key}`, and the suggested `{value}`."""

    key: str
    wording: str
    value: float | None = None


def raising(key: str, to: float | None = None) -> Change:
    return Change(key, _RAISE if to is None else "raise {key} to {value} or more", to)


@dataclass(frozen=True)
class Diagnostic:
    """`cause` is a format string for what was `found`, such as "{sweeps} sweeps are too few for a time of {tau:.2g}".

    It holds no number of its own run, so that the points of a scan can share one sentence. An observable is written
    `{name[density]}`, since spins have other names. What was found may be numbers, mappings of them, sizes and text.
    """

    cause: str
    names: tuple[str, ...] = ()  # of the values that it is about; advice on the job as a whole has none
    found: Mapping[str, Any] = field(default_factory=dict)
    changes: tuple[Change, ...] = ()  # any one of them may do
    whole_chain: bool = False  # whether it leaves no value converged, nor any array

    @property
    def kind(self) -> Hashable:
        """The same for diagnostics that differ only in their names and numbers."""
        texts = tuple(value for value in self.found.values() if isinstance(value, str))
        changes = tuple((change.key, change.wording) for change in self.changes)
        return self.cause, texts, changes, self.whole_chain

    def suggests(self, key: str) -> bool:
        return any(change.key == key for change in self.changes)

    def __str__(self) -> str:
        return sentence([self])


def sentence(alike: Sequence[Diagnostic], translate: Callable[[str], str] = str) -> str:
    """For diagnostics of one kind: with all their names as `translate` gives them, and the range of each number."""
    names = _Names(translate)
    text = _filled(alike[0].cause, [{**each.found, "name": names} for each in alike])
    if remedies := list(_remedies(alike)):
        text += "; " + ", or ".join(remedies)
    if alike[0].whole_chain:
        return f"nothing is converged: {text}"
    listed = dict.fromkeys(translate(name) for each in alike for name in each.names)
    return f"{', '.join(listed)}: {text}" if listed else text


@dataclass(frozen=True)
class _Names:
    translate: Callable[[str], str]

    def __getitem__(self, name: str) -> str:
        return self.translate(name)


def _remedies(alike: Sequence[Diagnostic]) -> Iterator[str]:
    by_key = zip(*(each.changes for each in alike), strict=True)
    for wording, group in itertools.groupby(by_key, lambda changes: changes[0].wording):
        if wording == _RAISE:
            yield wording.format(key=" or ".join(changes[0].key for changes in group))
        else:
            yield from (_filled(wording, [change._asdict() for change in changes]) for changes in group)


def _filled(template: str, cases: Sequence[Mapping[str, Any]]) -> str:
    formatter, text = string.Formatter(), ""
    for words, slot, spec, _ in formatter.parse(template):
        text += words
        if slot is not None:
            text += _range([formatter.get_field(slot, (), case)[0] for case in cases], spec or "")
    return text


def _range(values: Sequence[Any], spec: str) -> str:
    """Both ends, because the advice may be to raise a value or to lower it."""
    known = [value for value in values if not (isinstance(value, float) and math.isnan(value))] or values
    low, high = _shown(min(known), spec), _shown(max(known), spec)
    return low if low == high else f"[{low} to {high}]"


def _shown(value: Any, spec: str) -> str:
    return "x".join(map(str, value)) if isinstance(value, tuple) else format(value, spec)
