"""A scan's warnings, each said once.

Two warnings are the same if they differ only in their numbers and in the observables that they list before a colon.
"""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pmwa_dask._report.text import label

MOST_RUNS = 8  # of numbers of points in a warning
_PLAIN = r"-?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:e[-+]?\d+)?"
# With its error, as in 0.51(3), or as a size. Digits in a word or a path are no number.
_NUMBER = rf"(?<![\w./\\-])(?:{_PLAIN}(?:\((?:[\d.]+|\?)\)|(?:x\d+)+)?|-?inf|nan)(?![\w/\\]|[.-]\w)"


class _Parsed(NamedTuple):
    point: int
    text: str
    slots: list[list[str] | str]  # lists of names, and numbers


def _parse(point: int, text: str, names: Collection[str]) -> tuple[tuple[str, ...], _Parsed]:
    """The words between the slots, and what is in those. A correlator's name may hold any text."""
    name = "|".join([*map(re.escape, sorted(names, key=len, reverse=True)), r"\w+"])
    known = name.removesuffix(r"\w+") + "(?!)"
    lists = rf"^(?:{name})(?:, (?:{name}))*(?=: )|(?<!\w)(?:{known})(?:, (?:{known}))*(?=: )"
    words, parsed, start = [], _Parsed(point, text, []), 0
    for match in re.finditer(f"(?P<names>{lists})|{_NUMBER}", text):
        words += [text[start : match.start()], match.lastgroup or "number"]
        parsed.slots.append(re.findall(rf"({name})(?:, |$)", match[0]) if match["names"] else match[0])
        start = match.end()
    return (*words, text[start:]), parsed


def _value(number: str) -> float:
    return float(re.split("[(x]", number)[0].replace(",", ""))


def _merged(slots: Sequence[list[str] | str]) -> str:
    """All the names, or both ends of the numbers: the advice may be to raise a value or to lower it."""
    if isinstance(slots[0], list):
        return ", ".join(dict.fromkeys(name for slot in slots for name in slot))
    numbers = sorted({str(slot) for slot in slots}, key=lambda number: (number == "nan", _value(number), number))
    numbers = [number for number in numbers if number != "nan"] or numbers
    return numbers[0] if len(numbers) == 1 else f"[{numbers[0]} to {numbers[-1]}]"


def _runs(points: Sequence[int]) -> Iterator[str]:
    for _, run in itertools.groupby(enumerate(points), lambda pair: pair[1] - pair[0]):
        first, *rest = (point for _, point in run)
        yield f"{first}-{rest[-1]}" if rest else f"{first}"


def numbered(points: Sequence[int], count: int) -> str:
    """Some of `count` points, by their numbers in the table."""
    runs = list(_runs(points))
    if len(points) == 1:
        return f"point {points[0]}"
    return f"points {', '.join(runs)}" if len(runs) <= MOST_RUNS else f"{len(points)} of {count} points"


def _named(points: Sequence[int], places: Sequence[Mapping[str, Any]]) -> str:
    """By their numbers in the table, and by their parameters if those pick out just these points."""
    if len(points) == len(places):
        return f"all {len(points)} points"
    shared = {key: value for key, value in places[points[0]].items() if all(places[p][key] == value for p in points)}
    matching = sum(all(place[key] == value for key, value in shared.items()) for place in places)
    listed = numbered(points, len(places))
    return f"{listed} ({label(shared)})" if matching == len(points) else listed


def grouped(
    warnings: Sequence[Sequence[str]], places: Sequence[Mapping[str, Any]], names: Collection[str]
) -> list[str]:
    """From the warnings and the scanned values of each point, and the names of the observables."""
    if len(places) == 1:
        return list(warnings[0])
    kinds: dict[tuple[str, ...], list[_Parsed]] = {}
    for point, texts in enumerate(warnings):
        for text in texts:
            words, parsed = _parse(point, text, names)
            kinds.setdefault(words, []).append(parsed)
    lines = []
    for words, members in kinds.items():
        points = sorted({member.point for member in members})
        if len(points) == 1:
            lines += [f"{label(places[member.point])}: {member.text}" for member in members]
            continue
        slots = [_merged(column) for column in zip(*(member.slots for member in members), strict=True)]
        text = "".join(part + slot for part, slot in zip(words[::2], [*slots, ""], strict=True))
        lines.append(f"{_named(points, places)}: {text}")
    return lines
