"""The names that the results give to their columns, in tables, CSV and xarray. No correlator may take one."""

from pmwa_dask._job.kinds import KINDS, internal
from pmwa_dask._job.kinds.kind import ModelSection
from pmwa_dask._job.syntax.reading import KEYS
from pmwa_dask._job.syntax.scan import PART_PATH
from pmwa_dask._observables import ARRAYS, SCALARS

_OF_PARAMETERS = {name for section, keys in KEYS.items() if section != "measure" for name in (section, *keys)}
_OF_TARGETS = {f"target_{kind.filling.mean}" for kind in KINDS.values()}
_OTHERS = {"point", "L", "samples", "measured_sweeps", "seconds"}
_IN_A_FIELD = ("transverse_magnetization", "transverse_susceptibility")
_ENDINGS = ("_error", "_tau", "_converged")


def is_taken(name: str, model: ModelSection) -> bool:
    """A name that only some models have, such as Delta, is free for the correlators of the others."""
    if name.lower() in _IN_A_FIELD:
        field = KINDS[model.kind].transverse
        return bool(model.terms or (field and getattr(model, field.key) is not None))
    if name in KEYS["model"] and internal(name.lower()) not in SCALARS:
        return getattr(model, name, None) is not None
    return is_column(name)


def is_column(name: str) -> bool:
    """Of any job."""
    return (
        name in _OF_PARAMETERS | _OF_TARGETS | _OTHERS
        or internal(name.lower()) in SCALARS.keys() | ARRAYS.keys()
        or name.endswith(_ENDINGS)
        or PART_PATH.fullmatch(f"lattice.{name}") is not None
    )
