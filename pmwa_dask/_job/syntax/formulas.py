"""Keys that follow another, as in `beta = "2*L"` and `mu = "0.371*U"`. A point holds only their numbers."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pmwa_dask._errors import Refused
from pmwa_dask._input.values import as_real
from pmwa_dask._job.syntax.scan import SCANNABLE
from pmwa_dask._job.syntax.shorthands import SHORTHANDS

_COUNTS = ("size", "nmax", "spin", "disorder_seed", "particles", "total_sz")
_PATHS = (*SCANNABLE, *(f"{each.section}.{each.key}" for each in SHORTHANDS))
_REALS = tuple(path for path in _PATHS if path.partition(".")[2] not in _COUNTS)
_SIZE, _SWEEPS = "lattice.size", "run.sweeps"
MAY_FOLLOW = (*_REALS, _SWEEPS)
"""The keys that may be a formula."""
_LEADERS = {"l": _SIZE} | {path.partition(".")[2].lower(): path for path in _REALS}

_NUMBER = r"(?:\d{1,9}\.?\d{0,17}|\.\d{1,17})(?:e[-+]?\d{1,2})?"
_FORMULA = re.compile(
    rf"(?P<minus>-?)(?:(?P<factor>{_NUMBER})(?P<operator>[*/]?))?(?P<name>{'|'.join(_LEADERS)})"
    rf"(?:\^(?P<power>{_NUMBER}))?(?:/(?P<divisor>{_NUMBER}))?",
    re.IGNORECASE | re.ASCII,
)


class _Formula(NamedTuple):
    name: str  # of the key that it follows, as written
    factor: float
    power: float
    divisor: float

    @property
    def leader(self) -> str:
        return _LEADERS[self.name.lower()]

    def at(self, value: float) -> float:
        """Infinite where it has no value, which validation refuses."""
        try:
            return self.factor * math.pow(value, self.power) / self.divisor
        except (OverflowError, ValueError, ZeroDivisionError):
            return math.inf


def _parsed(value: Any) -> _Formula | None:
    found = _FORMULA.fullmatch(value.replace(" ", "").replace("**", "^")) if isinstance(value, str) else None
    if found is None:
        return None
    factor, power, divisor = (float(number or 1) for number in found.group("factor", "power", "divisor"))
    return _Formula(
        found["name"], -factor if found["minus"] else factor, -power if found["operator"] == "/" else power, divisor
    )


def names_a_key(text: str) -> bool:
    """Whether it may be meant as a formula."""
    return any(word in _LEADERS for word in re.findall("[a-z_]+", text.lower()))


def _given(data: Mapping[str, Any], path: str) -> Any:
    section, _, key = path.partition(".")
    value = data.get(section, {}).get(key)
    return value.tolist() if hasattr(value, "tolist") else value


def _has_formula(value: Any) -> bool:
    return any(map(_parsed, value if isinstance(value, list | tuple) else [value]))


def formulas_in(data: Mapping[str, Any]) -> dict[str, Any]:
    """By the path of their key: the formulas as written, and the lists that have one."""
    return {path: _given(data, path) for path in MAY_FOLLOW if _has_formula(_given(data, path))}


def _value(data: Mapping[str, Any], path: str, formula: _Formula) -> float:
    """1 if the key that it follows has a value that validation will refuse."""
    given = _given(data, formula.leader)
    if formula.name == "T":
        raise Refused(path, "`T` could mean hopping or temperature; write `t` or `temperature`")
    if _parsed(given):
        raise Refused(path, f"follows {formula.leader}, which is a formula itself; follow a number or a list")
    if given is None and formula.leader != _SIZE:
        raise Refused(path, f"follows {formula.leader}, which the job does not give")
    try:
        leading = max(1.0, *map(as_real, given)) if formula.leader == _SIZE else as_real(given)
    except (ValueError, TypeError):
        return 1.0
    return formula.at(leading)


def worked_out(data: Mapping[str, Any]) -> dict[str, Any]:
    """The sections of one point, with numbers for its formulas."""
    result = {name: dict(keys) for name, keys in data.items()}
    for path in MAY_FOLLOW:
        if formula := _parsed(_given(data, path)):
            section, _, key = path.partition(".")
            value = _value(data, path, formula)
            result[section][key] = math.ceil(value) if path == _SWEEPS and math.isfinite(value) else value
    return result
