"""The exceptions that callers can act on."""


class InputError(ValueError):
    """A job, an option or a store that cannot be used. The message names file, key and cause."""


class RunError(RuntimeError):
    """A run that started and could not go on."""


class Stopped(RunError):
    """A run that ended early, by a signal, its time limit or a full disk. Its store can be resumed."""


class WorkerLost(RunError):
    """A worker died, and its domains with it."""


class Damaged(InputError):
    """A file of a store is missing, or is not as it was written."""
