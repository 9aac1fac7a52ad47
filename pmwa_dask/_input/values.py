"""The kinds of value in a job, as tolerant of spelling as they can be without guessing."""

import numbers
import os
import re
from collections.abc import Callable
from typing import Any, cast

from pydantic import PlainValidator

from pmwa_dask._input.spelling import Grouped, respellings
from pmwa_dask._input.text import clipped

LARGEST = 1e30


def spelled(value: object) -> str:
    if isinstance(value, str):
        return f'the text "{clipped(value)}"'
    return str(value).lower() if isinstance(value, bool) else clipped(str(value))


def _as_number(value: object) -> str:
    """Advice for a number that has arrived as text."""
    meant = [each for each in respellings(value) if re.match(r"[-+\[]*\d", each)] if isinstance(value, str) else []
    return f"; write {' or '.join(meant)}, without quotes" if meant else ""


def as_real(value: object) -> float:
    if isinstance(value, list):
        raise ValueError("expected one number; lists scan over couplings, lattice.size, beta, temperature and eta")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"expected a number, got {spelled(value)}{_as_number(value)}")
    if not -LARGEST < cast(float, value) < LARGEST:
        raise ValueError(f"must be a finite number below 1e30, got {spelled(value)}")
    return float(value) + 0.0  # -0.0 is 0.0


def as_whole(value: object, least: int) -> int:
    if type(value) is int and value < 2**256:  # seeds may be longer than any real number here
        number = value
    elif as_real(value).is_integer():
        number = int(as_real(value))
    else:
        raise ValueError(f"expected a whole number, got {value}")
    if number < least:
        raise ValueError(f"must be at least {least}, got {number}")
    return number


def _word(value: object, words: tuple[str, ...]) -> str:
    if isinstance(value, str) and value.strip().lower() in words:
        return value.strip().lower()
    choices = ", ".join(f'"{word}"' for word in words)
    raise ValueError(f"this version takes {choices}; got {spelled(value)}")


def is_auto(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() == "auto"


def validator(parse: Callable[[Any], object], auto: bool = False) -> PlainValidator:
    def validate(value: Any) -> object:
        if auto and isinstance(value, str):
            if is_auto(value):
                return "auto"
            raise ValueError(f'the only text allowed here is "auto", got {spelled(value)}{_as_number(value)}')
        # NumPy scalars and arrays, from callers in Python.
        return parse(value.tolist() if hasattr(value, "tolist") else value)

    return PlainValidator(validate)


def real(*, positive: bool = False, negative: bool = True, optional: bool = False) -> PlainValidator:
    """A finite number; `16` reads as `16.0`."""

    def parse(value: object) -> float:
        number = as_real(value)
        if positive and number <= 0:
            raise ValueError(f"must be positive, got {number:g}")
        if not negative and number < 0:
            raise ValueError(f"must not be negative, got {number:g}")
        return number

    return validator(lambda value: None if optional and value is None else parse(value))


def as_reals(value: Any, depth: int, expected: str) -> tuple[Any, ...]:
    """A list of numbers, or at depth 2 a list of such lists of one length."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple) or not value or (depth == 1 and isinstance(value[0], list | tuple)):
        raise ValueError(f"expected {expected}, got {spelled(value)}")
    items = tuple(as_real(item) if depth == 1 else as_reals(item, 1, expected) for item in value)
    if depth == 2 and len({len(row) for row in items if isinstance(row, tuple)}) > 1:
        raise ValueError(f"its rows differ in length; expected {expected}")
    return items


def reals(depth: int, expected: str) -> PlainValidator:
    return validator(lambda value: None if value is None else as_reals(value, depth, expected))


def half_whole() -> PlainValidator:
    """A spin: `1.5`, or `"3/2"`."""

    def parse(value: object) -> float:
        halves = re.fullmatch(r"\s*(\d{1,9})\s*/\s*2\s*", value) if isinstance(value, str) else None
        number = int(halves[1]) / 2 if halves else as_real(value)
        if number <= 0 or not (2 * number).is_integer():
            raise ValueError(f"expected 0.5, 1, 1.5 and so on, got {number:g}")
        return number

    return validator(parse)


def whole(least: int, *, auto: bool = False, optional: bool = False) -> PlainValidator:
    """A whole number; `1e5` reads as `100000`."""
    return validator(lambda value: None if optional and value is None else as_whole(value, least), auto)


def sweep_count(least: int, *, auto: bool = False, optional: bool = False) -> PlainValidator:
    """A whole number that is often in the thousands, so that 10.000 has two readings."""

    def parse(value: object) -> int | None:
        if isinstance(value, Grouped):
            raise ValueError(value.two_readings())
        return None if optional and value is None else as_whole(value, least)

    return validator(parse, auto)


def wholes(least: int, *, auto: bool = False) -> PlainValidator:
    """A list of whole numbers, one per axis."""

    def parse(value: object) -> tuple[int, ...]:
        if not isinstance(value, list | tuple):
            raise ValueError(f"expected a list with one whole number per axis, got {spelled(value)}")
        return tuple(as_whole(item, least) for item in value)

    return validator(parse, auto)


def word(*words: str, per_axis: bool = False, optional: bool = False) -> PlainValidator:
    """One of `words` in any letter case, or with `per_axis` also a list of them."""

    def parse(value: object) -> str | tuple[str, ...] | None:
        if optional and value is None:
            return None
        if per_axis and isinstance(value, list | tuple):
            return tuple(_word(item, words) for item in value)
        return _word(value, words)

    return validator(parse)


def truth() -> PlainValidator:
    def parse(value: object) -> bool:
        if not isinstance(value, bool):
            raise ValueError(f"expected true or false, in small letters and without quotes, got {spelled(value)}")
        return value

    return validator(parse)


def path() -> PlainValidator:
    """A path, made absolute so that the job means the same wherever it is resumed."""

    def parse(value: object) -> str | None:
        if value is None:
            return None
        if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fspath(value):
            raise ValueError(f"expected the path of a store, got {spelled(value)}")
        return os.path.abspath(os.path.expanduser(value))

    return validator(parse)
