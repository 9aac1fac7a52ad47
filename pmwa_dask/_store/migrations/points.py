"""The entry of a point in the header.

These go by the keys that are there, and not by the format version: a store of today's format keeps the old checkpoints
and checks of the points that were begun in an earlier one.
"""

from typing import Any

from pmwa_dask._job.job import Job
from pmwa_dask._model.barriers import is_ising_like
from pmwa_dask._model.ensemble import Ensemble

_SERIES_OF_FORMAT_1 = ("energy", "energy_with_source", "order_parameter", "density", "worms", "kinks", "vertices")
_UPDATE_KEYS = ("loops", "work", "undone")  # before format 4, they stood among the other keys of the status
_MOST_SITES_CHECKED = 64  # before format 8


def _could_pass_frozen_chain(ensemble: Ensemble) -> bool:
    """Of the checks from other starts before format 8.

    They annealed no chain, so they could miss the lower states of a cold glass or of an Ising-like model. On a large
    lattice, they also took a metastable phase of the run's density for the run's own phase with defects.
    """
    return is_ising_like(ensemble) or ensemble.hamiltonian.lattice.sites > _MOST_SITES_CHECKED


def _migrated_status(stored: dict[str, Any], job: Job) -> dict[str, Any]:
    """A key that is still missing takes its default."""
    status = dict(stored)
    status.pop("hands", None)  # format 3 chose the stage that gave a sweep's density with them
    status.setdefault("update", {key: status.pop(key) for key in _UPDATE_KEYS if key in status})
    status.setdefault("inherited", True)  # format 4 was the first with that key
    checks = status.get("pilots")
    if checks and "annealed" not in checks and _could_pass_frozen_chain(job._ensemble):
        status["pilots"] = {}  # so its values are flagged, until `pmwa resume` has checked it again
    return status


def migrated_point(stored: dict[str, Any], job: Job) -> dict[str, Any]:
    return {
        "series": _SERIES_OF_FORMAT_1,
        "recent": 0,  # format 6 was the first with a file of recent sweeps
        **stored,
        "status": _migrated_status(stored["status"], job),
        "checkpoints": [
            checkpoint | {"status": _migrated_status(checkpoint["status"], job)} for checkpoint in stored["checkpoints"]
        ],
    }
