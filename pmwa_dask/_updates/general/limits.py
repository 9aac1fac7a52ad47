"""The terms that the general sampler must refuse, though they have no sign problem."""

import functools
import math

from pmwa_dask._errors import Refused
from pmwa_dask._model.hamiltonian import Hamiltonian
from pmwa_dask._updates.general.operators import operators_of, rows_of
from pmwa_dask._updates.general.reach import can_be_made, hardest_term
from pmwa_dask._updates.general.scattering import classes_of

MOST_STATES = 2**12  # of a term's sites together
MOST_ROWS = 500_000  # of the scattering tables, which then take some seconds to make

_EXACT = "`pmwa exact` takes small lattices"


@functools.lru_cache(maxsize=8)
def check_terms(hamiltonian: Hamiltonian) -> None:
    for term in hamiltonian.terms:
        if (states := math.prod(term.shape(hamiltonian.site_types))) > MOST_STATES:
            cause = f"its sites have {states:,} states together, and a run takes at most {MOST_STATES:,}; {_EXACT}"
            raise Refused(term.name or "model", cause)
    classes = classes_of(hamiltonian)
    names = {operator.matrix: operator.term.name or "model" for operator in reversed(operators_of(hamiltonian))}
    rows = {matrix: rows_of(matrix, classes.reach) for matrix in classes.numbers}
    if (total := sum(rows.values())) > MOST_ROWS:
        raise Refused(
            names[max(names, key=rows.__getitem__)],
            f"with the other terms it needs {total:,} rows of tables, and a run takes at most {MOST_ROWS:,}; use fewer "
            "states on a site, or fewer terms that are not multiples of each other",
        )
    for matrix, name in names.items():
        if not can_be_made(matrix, classes.reach):
            raise Refused(
                name,
                "no update can reach its states: it changes more than two sites at once, and has no elements that "
                f"lead there two sites at a time, as a product of singlet projectors has. {_EXACT}",
            )
    if hardest := hardest_term(hamiltonian):
        raise Refused(
            hardest.name or "model",
            "no update is known to reach all its states: beside the other terms, it may make worldlines that one head "
            f"at a time cannot undo. Any run.eta > 0 cures that, so scan a few small ones. {_EXACT}",
        )
