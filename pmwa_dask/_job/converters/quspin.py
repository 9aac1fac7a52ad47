"""QuSpin's static lists of operators, for spins and bosons."""

import itertools
import math
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from pmwa_dask._errors import InputError, Refused
from pmwa_dask._input.text import clipped
from pmwa_dask._input.values import as_whole, half_whole, spelled
from pmwa_dask._job.converters.strings import Factors, as_coupling, as_site, job_of
from pmwa_dask._job.job import Job
from pmwa_dask._job.terms.tables import MOST_SITES

_SOURCE = "from_quspin"
_BASES = ("spin_basis_1d", "spin_basis_general", "boson_basis_1d", "boson_basis_general")
_EXAMPLE = '["zz", [[1.0, 0, 1], [1.0, 1, 2]]]'

Letters = dict[str, list[tuple[str, float]]]
"""Each of QuSpin's operators, as a sum of ours with their factors."""


class _Basis(NamedTuple):
    sites: int
    states: int
    is_spin: bool
    pauli: int = 0
    particles: int | None = None  # counted from every site in its lowest state
    has_z: bool = True

    @property
    def letters(self) -> Letters:
        if not self.is_spin:
            z = {"z": [("n", 1.0), ("I", (1 - self.states) / 2)]} if self.has_z else {}
            return {"I": [("I", 1.0)], "+": [("b+", 1.0)], "-": [("b", 1.0)], "n": [("n", 1.0)]} | z
        pauli = self.pauli if self.states == 2 else 0
        ladders = {sign: [(f"S{sign}", 2.0 if pauli == 1 else 1.0)] for sign in "+-"}
        axes = {axis: [(axis.upper() if pauli else f"S{axis}", 1.0)] for axis in ("xyz" if self.states == 2 else "z")}
        return {"I": [("I", 1.0)]} | ladders | axes

    @property
    def model(self) -> dict[str, Any]:
        top = self.states - 1
        return {"kind": "xxz", "spin": top / 2} if self.is_spin else {"kind": "bosons", "nmax": top}

    @property
    def filling(self) -> dict[str, float]:
        if self.particles is None:
            return {}
        if self.is_spin:
            return {"total_sz": self.particles - self.sites * (self.states - 1) / 2}
        return {"particles": self.particles}


def _particles_in(state: int, sps: int) -> int:
    """A state of QuSpin has a digit for each site."""
    total = 0
    while state:
        state, digit = divmod(state, sps)
        total += digit
    return total


def _read_basis(basis: Any) -> _Basis:
    """QuSpin has no public word for a basis's `pauli` or its number of particles."""
    name = next((each.__name__ for each in type(basis).__mro__ if each.__name__ in _BASES), None)
    if name is None:
        raise Refused("basis", f"expected a number of sites, or one of {', '.join(_BASES)}; got {type(basis).__name__}")
    is_spin = name.startswith("spin")
    try:
        pauli, particles = int(basis._pauli) if is_spin else 0, basis._Np
    except AttributeError:
        raise Refused("basis", "it is not like those of QuSpin 1.0; give the number of sites in its place") from None
    if blocks := [key for key, value in basis.blocks.items() if key != "a" and value is not None]:
        raise Refused("basis", f"a run cannot be held to one block of a symmetry; make the basis without {blocks[0]}")
    if particles is not None:
        counts = set(map(int, np.ravel(particles)))
        if name.endswith("1d"):  # it keeps only the sum of a list, which its first and last states cannot both have
            counts |= {_particles_in(int(state), basis.sps) for state in (*basis.states[:1], *basis.states[-1:])}
        if len(counts) != 1:
            raise Refused("basis", "a run has one number of particles or all, and this basis has a list of them")
        (particles,) = counts
    has_z = name != "boson_basis_general" or basis.sps == 2  # its z is another operator
    return _Basis(int(basis.N), int(basis.sps), is_spin, pauli, particles, has_z)


def _parsed(key: str, parse: Any, *values: Any) -> Any:
    try:
        return parse(*values)
    except ValueError as error:
        raise Refused(key, str(error)) from None


def _basis(basis: Any, spin: Any, pauli: Any, sps: Any) -> _Basis:
    given = [key for key, value in (("S", spin), ("pauli", pauli), ("sps", sps)) if value is not None]
    if not isinstance(basis, numbers.Real):
        if given:
            raise Refused(given[0], "the basis says this already; leave it out")
        return _read_basis(basis)
    sites = _parsed("basis", as_whole, basis, 1)
    if sps is not None:
        if len(given) > 1:
            raise Refused("sps", f"it is for bosons, and {given[0]} is for spins; give one of them")
        return _Basis(sites, _parsed("sps", as_whole, sps, 2), is_spin=False)
    if pauli not in (None, -1, 0, 1):
        raise Refused("pauli", f"expected 1, 0 or -1, as in QuSpin, got {spelled(pauli)}")
    spin = int(spin) if isinstance(spin, str) and spin.isdecimal() else 0.5 if spin is None else spin
    states = round(2 * _parsed("S", cast(Any, half_whole().func), spin)) + 1
    return _Basis(sites, states, is_spin=True, pauli=1 if pauli is None else int(pauli))


def _strings(entry: Any, basis: _Basis) -> Iterator[tuple[Factors, complex]]:
    if isinstance(entry, list | tuple) and len(entry) == 4:
        raise ValueError("a dynamic term depends on time, and a thermal average has none; pass the static list alone")
    if not (isinstance(entry, list | tuple) and len(entry) == 2 and isinstance(entry[0], str)):
        raise ValueError(f"expected an operator string with its site-coupling list, such as {_EXAMPLE}")
    (word, rows), letters = entry, basis.letters
    if unknown := [letter for letter in word if letter not in letters]:
        raise ValueError(f"the operators of these sites are {' '.join(letters)}, got {unknown[0]}")
    if word.count("z") > MOST_SITES:  # each may double the number of strings
        raise ValueError(f"a string takes at most {MOST_SITES} factors z")
    for row in rows if hasattr(rows, "__iter__") else [rows]:
        if not hasattr(row, "__len__") or len(row) != len(word) + 1:
            raise ValueError(f"expected rows of a coupling and {len(word)} sites, got {spelled(row)}")
        coupling, sites = as_coupling(row[0]), [as_site(site, basis.sites) for site in row[1:]]
        for chosen in itertools.product(*(letters[letter] for letter in word)):
            factors = tuple((operator, site) for (operator, _), site in zip(chosen, sites, strict=True))
            yield factors, coupling * math.prod(factor for _, factor in chosen)


def from_quspin(
    static: Any,
    basis: Any,
    *,
    S: str | float | None = None,
    pauli: int | None = None,
    sps: int | None = None,
    **run: Any,
) -> Job:
    """The job for QuSpin's static list, such as `from_quspin([["zz", [[1.0, 0, 1]]]], basis, beta=4)`.

    Args:
        static: Operator strings with their site-coupling lists.
        basis: QuSpin's basis of spins or bosons, or the number of sites. A number of particles in it is kept.
        S, pauli, sps: Beside a number of sites, what they mean in QuSpin: `sps` asks for bosons, and the default is
            spins 1/2 with `pauli = 1`.
        run: The keys of `[run]`, such as `beta` and `sweeps`.
    """
    try:
        sites, strings = _basis(basis, S, pauli, sps), []
        if not (isinstance(static, list | tuple) and static):
            raise Refused("static", f"expected the list that QuSpin's hamiltonian takes, such as [{_EXAMPLE}]")
        for entry in static:
            strings += _parsed(f"static: {clipped(repr(entry))}", list, _strings(entry, sites))
        for key in sites.filling.keys() & run.keys():
            raise Refused(key, "the basis says this already; leave it out")
    except Refused as error:
        raise InputError(f"{_SOURCE}: {error.key}: {error.cause}") from None
    return job_of(_SOURCE, strings, sites.model, sites.sites, sites.states, sites.filling | run)
