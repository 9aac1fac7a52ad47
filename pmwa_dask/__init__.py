"""Worldline quantum Monte Carlo with the parallelized multiple-worm algorithm.

The names in `__all__` are the whole public interface. They load on first use, so importing is quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pmwa_dask._errors import InputError, RunError, Stopped
from pmwa_dask._version import __version__

if TYPE_CHECKING:
    from pmwa_dask._api import credentials, exact, open_results, plot, run
    from pmwa_dask._job.converters.paulis import from_paulis
    from pmwa_dask._job.converters.quspin import from_quspin
    from pmwa_dask._job.job import Job
    from pmwa_dask._results import Results

__all__ = [
    "InputError",
    "Job",
    "Results",
    "RunError",
    "Stopped",
    "__version__",
    "credentials",
    "exact",
    "from_paulis",
    "from_quspin",
    "open_results",
    "plot",
    "run",
]
_HOMES = {"Job": "_job.job", "from_paulis": "_job.converters.paulis", "from_quspin": "_job.converters.quspin"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module("pmwa_dask." + _HOMES.get(name, "_api")), name)


def __dir__() -> list[str]:
    return __all__
