"""The updates, and the choice among them."""

from pmwa_dask._later import Job
from pmwa_dask._physics.fields import at_field
from pmwa_dask._updates import clusters, scatter, strings
from pmwa_dask._updates.interface import Update

UPDATES = (
    clusters.ClosedClusters(),
    clusters.Clusters(),
    strings.Loops(),
    strings.Strings(),
    scatter.Scatter(),
    scatter.Wormless(),
)
AUTO = "auto"


def update_of(job: Job) -> Update:
    job = at_field(job)
    serving = (update for update in UPDATES if update.serves(job))
    return next(
        each for each in serving if (each.suits(job) if job.run.update == AUTO else each.word == job.run.update)
    )


def with_closed_loops(job: Job) -> str:
    """The word for the update of a pilot that must not depend on worms: the job's own, if that will do."""
    return job._update.word if job._update.closed_loops else strings.Strings.word
