"""Keys that stand for others, such as `temperature` for `beta`. A point holds both, and only people read the first."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from typing import Any, NamedTuple

from pmwa_dask._input.values import LARGEST, as_real
from pmwa_dask._job.kinds import KINDS


class Shorthand(NamedTuple):
    section: str
    key: str
    sets: tuple[str, ...]
    to: Callable[[float], float] = float


TEMPERATURE = Shorthand("run", "temperature", ("beta",), lambda temperature: 1 / temperature)


def shorthands_of(model: Mapping[str, Any]) -> tuple[Shorthand, ...]:
    """For that `[model]`, which need not be validated. What is a shorthand in one kind may be a key of another."""
    kind = KINDS.get(str(model.get("kind")).strip().lower())
    return *(Shorthand("model", *each) for each in (kind.shorthands.items() if kind else ())), TEMPERATURE


SHORTHANDS = tuple(dict.fromkeys(each for name in KINDS for each in shorthands_of({"kind": name})))


def given_in(data: Mapping[str, Any]) -> Iterator[Shorthand]:
    """Those that a job has, and that its kind of model knows."""
    for each in shorthands_of(data.get("model", {})):
        if data.get(each.section, {}).get(each.key) is not None:
            yield each


def meant_by(shorthand: Shorthand, value: Any) -> float | None:
    """None for a value that validation will refuse."""
    with contextlib.suppress(ValueError, ZeroDivisionError):
        return shorthand.to(as_real(value.tolist() if hasattr(value, "tolist") else value))
    return None


def clashes(data: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Keys and causes. The parameters of a point have both keys, and must serve as a job."""
    for each in given_in(data):
        keys = data[each.section]
        meant = meant_by(each, keys[each.key])
        if each is TEMPERATURE and meant is not None and meant >= LARGEST:
            yield "run.temperature", f"must be above {1 / LARGEST:g}, got {1 / meant:g}"
        if both := [key for key in each.sets if key in keys and (meant is None or meant_by(_SAME, keys[key]) != meant)]:
            yield f"{each.section}.{each.key}", f"sets {' and '.join(each.sets)}, so remove either it or {both[0]}"
    for field, mean, total in (kind.filling for kind in KINDS.values()):
        if data.get("model", {}).get(mean) is not None:
            if field in data["model"]:
                yield f"model.{mean}", f"tunes {field}, so remove either it or {field}"
            if data.get("run", {}).get(total) is not None:
                yield f"model.{mean}", f"run.{total} fixes it already; remove one of the two"


_SAME = Shorthand("", "", ())


def make_way(keys: MutableMapping[str, Any], section: str, key: str) -> None:
    """Before a key is changed, remove what would clash with it."""
    for field, mean, _ in (kind.filling for kind in KINDS.values() if section == "model"):
        keys.pop({field: mean, mean: field}.get(key, ""), None)
    for each in (each for each in shorthands_of(keys) if each.section == section):
        if key == each.key:
            for other in each.sets:
                keys.pop(other, None)
        elif key in each.sets and (value := keys.pop(each.key, None)) is not None:
            keys.update({other: value for other in each.sets if other != key})


def spelled_out(data: Mapping[str, Any]) -> dict[str, Any]:
    """The sections of one point, with the keys that its shorthands set."""
    result = {name: dict(keys) for name, keys in data.items()}
    for each in given_in(result):
        meant = meant_by(each, result[each.section][each.key])
        is_refused = meant is None or (each is TEMPERATURE and meant <= 0)  # and one message is enough
        result[each.section] |= dict.fromkeys(each.sets, 1.0 if is_refused else meant)
    return result
