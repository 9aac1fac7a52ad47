"""The exceptions that callers can act on, and the exit statuses that stand for them."""

FAILED = 1
BAD_INPUT = 2
STOPPED = 75


class InputError(ValueError):
    """A job, an option or a store that cannot be used. The message names file, key and cause."""


class RunError(RuntimeError):
    """A run that started and could not go on."""


class Stopped(RunError):
    """A run that ended early, by a signal, its time limit, a lost cluster or a full disk. It can be resumed."""

    lost_workers = False
    """Whether the cause is that its cluster has lost its workers, so that new ones would let it go on."""


class ClusterLost(Stopped):
    """The scheduler or the workers are gone."""

    lost_workers = True


class DiskFull(Stopped):
    """A stop that would only happen again, until someone makes room."""


class WorkerLost(RunError):
    """A worker died or fell silent, and took its domains with it."""


class Damaged(InputError):
    """A file of a store is missing, or is not as it was written."""


class Refused(InputError):
    """From a part that has never seen the job's file. The job adds the name of that."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key, self.cause = key, cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"
