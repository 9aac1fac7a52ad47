"""The updates, and the choice among them."""

from pmwa_dask._mean_field.field import at_field
from pmwa_dask._model.ensemble import Ensemble
from pmwa_dask._simulation.measurements import Measurements
from pmwa_dask._sweep.update import Update
from pmwa_dask._updates import clusters, general, scatter, strings

UPDATES = (
    clusters.ClosedClusters(),
    clusters.Clusters(),
    general.ClosedGeneral(),
    general.General(),
    strings.Loops(),
    strings.Strings(),
    scatter.Scatter(),
    scatter.Wormless(),
)
AUTO = "auto"
MOST_STATES = 32  # of a site; the tables of no Hamiltonian have room for so many


def chosen_update(word: str, ensemble: Ensemble, measure: Measurements) -> Update:
    """For that value of `run.update`."""
    if ensemble.hamiltonian.states <= MOST_STATES:
        ensemble = at_field(ensemble)
    elif word == AUTO:  # it can only be diagonalised, and its mean field would take too long
        word = strings.Strings.word
    serving = (update for update in UPDATES if update.serves(ensemble))
    if word == AUTO:
        return next(update for update in serving if update.suits(ensemble, measure))
    return next(update for update in serving if update.word == word)


def with_closed_loops(update: Update) -> str:
    """The word for the update of a chain that must not depend on worms: this one's, if that will do."""
    return update.word if update.closed_loops else strings.Strings.word
