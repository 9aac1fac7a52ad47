"""What to write, for a key that is missing, unknown, or of the wrong form."""

import re
from collections.abc import Mapping
from typing import Any

from pmwa_dask._job.cell import CELLS
from pmwa_dask._job.shorthands import TIED_TO_SIZE
from pmwa_dask._models import KINDS

_MISSING = {
    "model.kind": "write " + " or ".join(f'kind = "{name}"' for name in KINDS),
    **{f"model.{key}": hint for kind in KINDS.values() for key, hint in kind.missing.items()},
    "lattice.kind": 'write one such as kind = "square"',
    "run.beta": "write the inverse temperature, such as beta = 16.0, or else temperature = 0.25",
    "run.eta": "write eta = 0 for the model as it stands, or a source field such as eta = 0.05, which lets workers "
    "share a large lattice",
}
_OTHER_NAMES = {
    "temp kt": "write temperature in [run], such as temperature = 0.25",
    "gamma g hx": "the source field is eta in [run]; for a transverse field on spins, write eta = Gamma/2",
    "jx jy": "write Jxy and Jz in [model], or J = 1.0 for both, which is the Heisenberg antiferromagnet",
    "s": "write spin in [model], such as spin = 1.5",
    "filling rho": "write density in [model] to tune mu to it, or particles in [run] for a fixed number",
    "hz": "write h in [model]",
    "bc pbc periodic": 'write boundary = "periodic" or "open" in [lattice]',
    "nmcs mcs steps nsteps samples": "write sweeps in [run], such as sweeps = 10000",
    "ntherm warmup equilibration": "write thermalization in [run], such as thermalization = 1000",
    "dim dimension": 'lattice.kind sets the dimension, as in kind = "square"',
}
_SIZE_NAMES = ("l", "lx", "ly", "lz", "n", "nx", "ny", "nz", "length", "width", "shape")


def _axes(lattice: Mapping[Any, Any]) -> int | None:
    kind = next((value for key, value in lattice.items() if str(key).lower() == "kind"), None)
    cell = CELLS.get(kind.strip().lower()) if isinstance(kind, str) else None
    return len(cell.sites[0]) if cell else None


def size_hint(given: Any, axes: int | None) -> str:
    """From 16, "16x16", or a list of lengths to scan."""
    plain = isinstance(given, int | float | str | list | tuple)
    lengths = [int(float(word)) for word in re.findall(r"\d{1,9}(?:\.\d+)?", str(given)[:80] if plain else "")] or [16]
    axes = axes or (len(lengths) if 1 < len(lengths) <= 3 else 2)
    if len(lengths) in (1, axes):
        return f"write size = {lengths * (axes // len(lengths))}"
    return f"to scan these lengths, write size = {[[length] * axes for length in lengths]}"


def for_unknown(key: str, value: Any, neighbours: Mapping[Any, Any]) -> str:
    """For a name that other programs use, or else nothing."""
    if key.lower() in _SIZE_NAMES:
        return f"{size_hint(value, _axes(neighbours))} in [lattice], with the cells along each axis"
    return next((hint for names, hint in _OTHER_NAMES.items() if key.lower() in names.split()), "")


def for_fault(path: str, data: Mapping[str, Any]) -> str:
    """To follow the cause of a fault in this `section.key`."""
    section, _, key = path.partition(".")
    keys = data.get(section, {})
    if key not in keys:
        hint = size_hint(None, _axes(keys)) if path == "lattice.size" else _MISSING.get(path)
        return f": in [{section}], {hint}" if hint else ""
    value = keys[key]
    if path == "lattice.size" and isinstance(value, int | float | str):
        return f"; {size_hint(value, _axes(keys))}"
    if (
        path == "run.beta"
        and isinstance(value, str | float)
        and str(value).lower().lstrip("+ ").startswith(("inf", "∞"))
    ):
        return "; for the ground state, raise beta until the results stop changing, as in beta = [16, 32, 64]"
    if section == "run" and key in TIED_TO_SIZE and isinstance(value, str) and "l" in value.lower():
        return '; to tie it to the size, write one such as "2*L", "L/2", "L^2" or "1/L"'
    return ""
