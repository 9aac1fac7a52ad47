"""The kinds of value in a job, as tolerant of spelling as they can be without guessing."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable
from typing import Any, cast

from pydantic import PlainValidator


def _spelled(value: object) -> str:
    if isinstance(value, str):
        return f'the text "{value}"'
    return str(value).lower() if isinstance(value, bool) else str(value)


def _real(value: object) -> float:
    if isinstance(value, list):
        raise ValueError("expected one number; this version does not scan over lists")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"expected a number, got {_spelled(value)}")
    if not -1e30 < cast(float, value) < 1e30:
        raise ValueError(f"must be a finite number below 1e30, got {value}")
    return float(value)


def _whole(value: object, least: int) -> int:
    if type(value) is int and value < 2**256:  # seeds may be longer than any real number here
        number = value
    elif _real(value).is_integer():
        number = int(_real(value))
    else:
        raise ValueError(f"expected a whole number, got {value}")
    if number < least:
        raise ValueError(f"must be at least {least}, got {number}")
    return number


def _word(value: object, words: tuple[str, ...]) -> str:
    if isinstance(value, str) and value.strip().lower() in words:
        return value.strip().lower()
    choices = ", ".join(f'"{word}"' for word in words)
    raise ValueError(f"this version takes {choices}; got {_spelled(value)}")


def _validator(parse: Callable[[Any], object], auto: bool = False) -> PlainValidator:
    def validate(value: Any) -> object:
        if auto and isinstance(value, str):
            if value.strip().lower() == "auto":
                return "auto"
            raise ValueError(f'the only text allowed here is "auto", got {_spelled(value)}')
        # NumPy scalars and arrays, from callers in Python.
        return parse(value.tolist() if hasattr(value, "tolist") else value)

    return PlainValidator(validate)


def real(*, positive: bool = False, negative: bool = True) -> PlainValidator:
    """A finite number; `16` reads as `16.0`."""

    def parse(value: object) -> float:
        number = _real(value)
        if positive and number <= 0:
            raise ValueError(f"must be positive, got {number:g}")
        if not negative and number < 0:
            raise ValueError(f"must not be negative, got {number:g}")
        return number

    return _validator(parse)


def whole(least: int, *, auto: bool = False, optional: bool = False) -> PlainValidator:
    """A whole number; `1e5` reads as `100000`."""
    return _validator(lambda value: None if optional and value is None else _whole(value, least), auto)


def wholes(least: int, *, auto: bool = False) -> PlainValidator:
    """A list of whole numbers, one per axis."""

    def parse(value: object) -> tuple[int, ...]:
        if not isinstance(value, list | tuple):
            raise ValueError(f"expected a list with one whole number per axis, got {_spelled(value)}")
        return tuple(_whole(item, least) for item in value)

    return _validator(parse, auto)


def word(*words: str, per_axis: bool = False) -> PlainValidator:
    """One of `words` in any letter case, or with `per_axis` also a list of them."""

    def parse(value: object) -> str | tuple[str, ...]:
        if per_axis and isinstance(value, list | tuple):
            return tuple(_word(item, words) for item in value)
        return _word(value, words)

    return _validator(parse)


def path() -> PlainValidator:
    """A path, made absolute so that the job means the same wherever it is resumed."""

    def parse(value: object) -> str | None:
        if value is None:
            return None
        if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in os.fspath(value):
            raise ValueError(f"expected the path of a store, got {_spelled(value)}")
        return os.path.abspath(os.path.expanduser(value))

    return _validator(parse)
