"""The values that say what to measure, and how well."""

import contextlib
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from pmwa_dask._input.misspelt import suggestion
from pmwa_dask._input.text import clipped
from pmwa_dask._input.values import as_real, as_whole, spelled
from pmwa_dask._job.kinds import every_word, internal
from pmwa_dask._job.sections.parts import as_rows
from pmwa_dask._model.site_types import OPERATORS, RAISES
from pmwa_dask._ndarrays import Rows
from pmwa_dask._observables import ARRAYS, SCALARS, by_site, dynamics
from pmwa_dask._simulation.measurements import Correlator, Factor

MOST_FACTORS = 32
MOST_MOMENTA = 4096
FINE_SLICES = 128
PAULI_Z = "Z"
_SPELLINGS = {"b†": RAISES, "bdag": RAISES} | {word.lower(): name for name in OPERATORS for word in every_word(name)}
_SPELLINGS |= dict.fromkeys(("z", "sigmaz", "sigma_z"), PAULI_Z)


def _known(name: object, names: Iterable[str]) -> str:
    name = clipped(str(name))
    text, names = name.strip().lower(), list(names)
    if internal(text) in names:
        return internal(text)
    names = every_word(*(name for name in names if name not in by_site.NAMES))
    raise ValueError(f"`{name}` is unknown; {suggestion(text, names)}")


def as_arrays(value: Any) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list | tuple):
        raise ValueError(f'expected a list of names, such as ["density_map"], got {spelled(value)}')
    return tuple(sorted({_known(name, ARRAYS) for name in names}, key=list(ARRAYS).index))


def as_momenta(value: Any) -> Rows | None:
    """One wave vector may stand alone."""
    if isinstance(value, list | tuple) and value and all(isinstance(x, numbers.Real) for x in value):
        value = [value]
    if (rows := as_rows(value)) is not None and not 0 < len(rows) <= MOST_MOMENTA:
        raise ValueError(f"expected 1 to {MOST_MOMENTA:,} wave vectors, such as [[0.5, 0.5]], got {len(rows):,}")
    return rows


def with_dynamics(keys: Mapping[str, Any]) -> dict[str, Any]:
    """`[measure]` with its defaults for functions of k and tau. Wave vectors alone ask for S(k, tau)."""
    given = {"arrays": [] if keys.get("momenta") is None else [dynamics.DIAGONAL]} | dict(keys)
    with contextlib.suppress(ValueError):  # which validation reports
        if dynamics.FAMILY.arrays.keys() & as_arrays(given["arrays"]):
            return {"slices": FINE_SLICES} | given
    return given


def as_targets(value: Any) -> tuple[tuple[str, float], ...] | None:
    """A table of observables and errors. A bare number is the energy's."""
    if value is None:
        return None
    table = value if isinstance(value, Mapping) else {"energy": value}
    targets = {_known(name, SCALARS): as_real(error) for name, error in table.items()}
    if len(targets) < len(table):
        raise ValueError("an observable is given twice (letter case does not matter)")
    if min(targets.values(), default=0) <= 0:
        raise ValueError("expected a positive error, or a table of them such as { density = 1e-5 }")
    return tuple(sorted(targets.items()))


def _factor(value: Any) -> Factor:
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError(f'expected [operator, offset, time], such as ["b", [1, 0], 0.5], got {spelled(value)}')
    operator, offset, time = value
    if str(operator).strip().lower() not in _SPELLINGS:
        raise ValueError(f'the operators are "b", "b+" and "n", or "S-", "S+", "Sz" and "Z"; got {spelled(operator)}')
    offset = offset.tolist() if hasattr(offset, "tolist") else offset
    if not isinstance(offset, list | tuple):
        raise ValueError(f"an offset is a list with one whole number per axis, got {spelled(offset)}")
    return Factor(_SPELLINGS[operator.strip().lower()], tuple(as_whole(x, -(2**31)) for x in offset), as_real(time))


def _correlator(name: object, factors: Any) -> Correlator:
    if not (isinstance(name, str) and name.strip() and name.isprintable()) or "\ufffd" in name:
        raise ValueError(f"{name!r} cannot be a name: use printable text, in a file saved as UTF-8")
    try:
        if not isinstance(factors, list | tuple) or not factors:
            example = '[["b", [1, 0], 0.5], ["b+", [0, 0], 0]]'
            shell = "; in a shell, put single quotes round the whole setting" if isinstance(factors, str) else ""
            raise ValueError(
                f"expected a list of [operator, offset, time], such as {example}, got {spelled(factors)}{shell}"
            )
        if len(factors) > MOST_FACTORS:
            raise ValueError(f"a correlator takes at most {MOST_FACTORS} operators, got {len(factors)}")
        return Correlator(name, tuple(map(_factor, factors)))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def as_correlators(value: Any) -> tuple[Correlator, ...]:
    """In the order of their names, because the order of a table's keys means nothing."""
    if not isinstance(value, Mapping):
        raise ValueError(f'expected a table, such as {{ g = [["b", [1], 0], ["b+", [0], 0]] }}, got {spelled(value)}')
    return tuple(sorted(_correlator(name, factors) for name, factors in value.items()))
