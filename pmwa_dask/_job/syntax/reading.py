"""From a file as people save it to nested dicts with the schema's own spelling of each key."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pmwa_dask._errors import InputError
from pmwa_dask._input.misspelt import suggestion
from pmwa_dask._input.spelling import advice_on_line, read_float
from pmwa_dask._input.text import clipped, decoded, read_at_most
from pmwa_dask._input.values import spelled
from pmwa_dask._job.kinds import KINDS, internal
from pmwa_dask._job.limits import MOST_JOB_BYTES, check_toml
from pmwa_dask._job.sections.schema import LatticeSection, MeasureSection, ParallelSection, RunSection
from pmwa_dask._job.syntax.hints import for_unknown, kind_in
from pmwa_dask._job.syntax.scan import SCANNABLE
from pmwa_dask._job.syntax.shorthands import SHORTHANDS, make_way
from pmwa_dask._job.terms.couplings import COUPLING_PATH, coupling_path, couplings_in, with_couplings

KEYS: dict[str, list[str]] = {
    "model": list(dict.fromkeys(key for kind in KINDS.values() for key in kind.section.model_fields)),
    "lattice": list(LatticeSection.model_fields),
    "run": list(RunSection.model_fields),
    "parallel": list(ParallelSection.model_fields),
    "measure": list(MeasureSection.model_fields),
}


def read_text(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            raw = read_at_most(file, MOST_JOB_BYTES + 1)
    except IsADirectoryError:
        raise InputError(f"{path}: a folder, not a job file; to continue a store, use `pmwa resume`") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the job file: {error.strerror}") from None
    if len(raw) > MOST_JOB_BYTES:
        raise InputError(
            f"{path}: too large: a job file takes at most {MOST_JOB_BYTES // 2**20} MiB; keep a long list of values "
            'in a file of its own, as in model.potential = "potential.npy"'
        )
    return decoded(raw)


def parse_toml(path: Path, text: str) -> dict[str, Any]:
    check_toml(text, str(path))
    try:
        return tomllib.loads(text, parse_float=read_float)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        cause, _, where = str(error).rpartition(" (")
        raise InputError(
            f"{path}: not valid TOML: {clipped(cause)} ({where}: {clipped(line.strip())!r}{advice_on_line(line)}"
        ) from None
    except ValueError:  # Python reads no whole number of thousands of digits
        line = max(text.split("\n"), key=len)
        raise InputError(f"{path}: {clipped(line.strip())!r}: this number has too many digits") from None


def warnings_about(text: str) -> list[str]:
    """Lists to scan that are valid TOML, but look like numbers with decimal commas."""
    paths = (*SCANNABLE, *(f"{each.section}.{each.key}" for each in SHORTHANDS))
    real = {
        path.partition(".")[2].lower(): path
        for path in paths
        if not path.endswith(("size", "nmax", "seed", "particles"))
    }
    pair = r"-?\d++,\d++"
    return [
        f"{real[key.lower()]}: {clipped(values)} is read as {values.count(',') + 1} whole numbers; for decimals, "
        f"write {clipped(re.sub(r',(?=[0-9])', '.', values))}"
        for key, values in re.findall(rf"(?m)^[ \t]*+(\w++) *= *(\[ *{pair}(?:, +{pair})++ *\])", text)
        if key.lower() in real
    ]


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split `run.eta=0.02` into key and value. A bare word is text."""
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"--set {clipped(setting)}: expected section.key=value, such as run.eta=0.02")
    check_toml(setting, "--set")
    try:
        (value,) = tomllib.loads(f"value = {text}", parse_float=read_float).values()
    except ValueError:
        value = text
    return key.strip(), value


def _suggestion(key: str, section: str | None, among: Mapping[Any, Any]) -> str:
    for other, keys in KEYS.items():
        if key.lower() in map(str.lower, keys):
            return f"it belongs in [{other}]"
    if section == "model" and (kind := KINDS.get(kind_in(among))):
        return suggestion(key, kind.section.model_fields)
    return suggestion(key, KEYS[section] if section else KEYS)


def canonical_key(key: object, section: str | None, source: str, among: Mapping[Any, Any]) -> str:
    """The schema's spelling of a key of `section`, or of a section's name if that is None.

    `among` holds the key's value and its neighbours, for the message.
    """
    name = clipped(str(key).strip())
    where = f"{source}: {section}.{name}" if section else f"{source}: {name}"
    if name == "T":
        raise InputError(
            f"{where}: `T` could mean hopping or temperature; write `t` in [model] or `temperature` in [run]"
        )
    for known in KEYS[section] if section else KEYS:
        if known.lower() == name.lower():
            return known
    hint = for_unknown(name, among.get(key), among, section) or _suggestion(name, section, among)
    raise InputError(f"{where}: unknown {'key' if section else 'section'}; {hint}")


def canonical(data: Mapping[Any, Any], source: str, section: str | None = None) -> dict[str, Any]:
    """A copy of `data` with every key in the schema's spelling."""
    result: dict[str, Any] = {}
    for key, value in data.items():
        name = canonical_key(key, section, source, data)
        if name in result:
            where = f"{section}.{name}" if section else name
            raise InputError(f"{source}: {where}: given twice (letter case does not matter)")
        if section is None and not isinstance(value, Mapping):
            raise InputError(f"{source}: {name}: expected a section [{name}] with keys, got {spelled(value)}")
        result[name] = value if section else canonical(value, source, name)
    return result


def _with_entry(table: Any, key: str, name: str, value: Any) -> dict[str, Any]:
    """`measure.correlators` or `run.target_error`, with one entry added or changed."""
    if key == "correlators":
        return {**(table if isinstance(table, Mapping) else {}), name: value}
    targets = table if isinstance(table, Mapping) else {} if table is None else {"energy": table}
    same = internal(name.lower())
    return {**{old: error for old, error in targets.items() if internal(str(old).lower()) != same}, name: value}


def _with_coupling(model: Mapping[str, Any], path: str, value: Any, source: str) -> list[Any]:
    paths = [each for number, (own, _) in enumerate(couplings_in(model), 1) for each in (own, coupling_path(number))]
    if path not in paths:
        path = next((each for each in paths if each.lower() == path.lower()), path)
    try:
        return with_couplings(model, {path: value}, are_scanned=False)
    except KeyError:
        known = clipped(", ".join(dict(couplings_in(model))), 200)
        cause = f"no term has this name or number; there are {known}" if known else "the job has no [[model.terms]]"
        raise InputError(f"{source}: {path}: {cause}") from None


def changed(data: Mapping[str, Any], changes: Mapping[str, Any], source: str) -> dict[str, Any]:
    """A copy of `data` with each `section.key` set, or each `section.key.name` of a key that is a table."""
    result = canonical(data, source)
    for path, value in changes.items():
        if "." not in path:
            homes = [f"{name}.{key}" for name, keys in KEYS.items() for key in keys if key.lower() == path.lower()]
            hint = for_unknown(path, value, result.get("lattice", {}))
            raise InputError(
                f"{source}: {clipped(path)}: name a key with its section, such as {' or '.join(homes) or 'run.eta'}"
                + (f"; {hint}" if hint else "")
            )
        if COUPLING_PATH.fullmatch(path):
            model = result.setdefault("model", {})
            model["terms"] = _with_coupling(model, path, value, source)
            continue
        section, key, *entry = path.split(".", 2)
        keys = result.setdefault(section := canonical_key(section, None, source, {}), {})
        key = canonical_key(key, section, source, {**keys, key: value})
        if entry and key not in ("correlators", "target_error"):
            other = ", or one coupling as model.term1_coupling" if key == "terms" else ""
            raise InputError(f"{source}: {clipped(path)}: {section}.{key} has no named parts; set it as a whole{other}")
        make_way(keys, section, key)
        keys[key] = _with_entry(keys.get(key), key, entry[0].strip().strip("\"'"), value) if entry else value
    return result
