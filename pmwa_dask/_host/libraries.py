"""A clear error for a library that no longer has a private part on which we rely."""

import importlib.metadata

from pmwa_dask._errors import RunError
from pmwa_dask._version import __version__

TESTED = {"distributed": "2026.11.0", "numba": "0.68.1", "zarr": "3.1.6"}


def gone(library: str, part: str) -> RunError:
    return RunError(
        f"{library} {importlib.metadata.version(library)} lacks {part}, which pmwa-dask {__version__} needs; "
        f"upgrade pmwa-dask, or run: pip install {library}=={TESTED[library]}"
    )
