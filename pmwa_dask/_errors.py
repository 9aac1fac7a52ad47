"""The exceptions that callers can act on."""

from __future__ import annotations


class InputError(ValueError):
    """A job, an option or a store that cannot be used. The message names file, key and cause."""


class RunError(RuntimeError):
    """A run that started and could not go on."""
