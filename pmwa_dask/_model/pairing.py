"""Pairing, -p (b+ b+ + b b) on two sites of two states, found in the matrices of terms. Jx - Jy is such a term."""

from pmwa_dask._model.bonds import Bond
from pmwa_dask._model.site_types import SiteTypes
from pmwa_dask._model.terms import Term, hopping, interaction

ROUNDING = 1e-11  # of the largest element. `Bond.nearest` rounds too.
_RAISES_BOTH, _LOWERS_BOTH = (3, 0), (0, 3)


def pairing_of(term: Term, site_types: SiteTypes) -> float:
    """The size of p, if the term is that and its nearest bond; or else 0."""
    if term.shape(site_types) != (2, 2):
        return 0.0
    entries, bond = term.entries(site_types), Bond.nearest(term, site_types)
    element = entries.get(_RAISES_BOTH, 0.0).real
    fitted = Term(term.sites, hopping(bond.hopping) + interaction(bond.coupling)).entries(site_types)
    fitted |= {_RAISES_BOTH: element, _LOWERS_BOTH: element}
    small = ROUNDING * max(map(abs, entries.values()), default=0.0)
    fits = all(abs(entries.get(at, 0.0) - fitted.get(at, 0.0)) <= small for at in entries | fitted)
    return abs(element) if fits else 0.0
