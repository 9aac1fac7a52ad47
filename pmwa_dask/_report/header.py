"""The lines below a title that show how a job was read: its cell, its doubled bonds, its signs and its wave vectors."""

import collections
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from pmwa_dask._job.job import Job
from pmwa_dask._lattice.lattice import LETTERS, Lattice
from pmwa_dask._lattice.offsets import Offsets
from pmwa_dask._lattice.waves import Waves, wave_of
from pmwa_dask._model.ordering import ordering_wave
from pmwa_dask._model.wrapping import doubled_bonds
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import only_where
from pmwa_dask._observables.stiffness import winding_axes
from pmwa_dask._report.cell_text import about_cell
from pmwa_dask._report.text import numbered, shown

MOST_SIGNS = 24
MOST_MOMENTA = 4

Lines = Iterator[tuple[str, str]]
"""Each after its topic."""


def _angle(radians: float) -> str:
    """Such as 2pi/3."""
    fraction = Fraction(radians / math.pi).limit_denominator(1024)
    if abs(fraction * math.pi - radians) > 1e-9:
        return f"{radians / math.pi:.6g}pi"
    top = {0: "0", 1: "pi", -1: "-pi"}.get(fraction.numerator, f"{fraction.numerator}pi")
    return top if fraction.denominator == 1 else f"{top}/{fraction.denominator}"


def _vector(lattice: Lattice, k: Reals) -> str:
    parts = ", ".join(map(_angle, k[: lattice.axes]))
    return f"({parts})" if lattice.axes > 1 else parts


def _pattern(lattice: Lattice, wave: Waves) -> str:
    k = f"k = {_vector(lattice, wave.k[0])}"
    signs = "".join("+" if x > 0 else "-" for x in wave.in_cell[0].real)
    if len(set(signs)) == 1:
        return k
    if len(signs) > MOST_SIGNS:
        signs = f"+ on {signs.count('+'):,} sites and - on {signs.count('-'):,}"
    if max(lattice.size) == 1:
        return f"the signs {signs}"
    return f"{k} and the signs {signs} in a cell"


def _waves(job: Job) -> Lines:
    """Those with one pattern are named together. A uniform source goes without saying where there is none."""
    lattice = job._hamiltonian.lattice
    signs = job._hamiltonian.signs_in_source
    users = collections.defaultdict(list)
    uniform = []
    if job._hamiltonian.transverse:
        uniform = ["a source along the transverse field"] if job.run.eta else []
    elif signs and (job.run.eta or not only_where("order_susceptibility", job._simulation)):
        word = "the staggered source" if job._hamiltonian.source_pattern == "staggered" else "the source"
        users[_pattern(lattice, wave_of(signs))].append(word)
    elif job.run.eta:
        uniform = ["a uniform source"]
    if job._hamiltonian.sublattices and not only_where("staggered_structure_factor", job._simulation):
        users[_pattern(lattice, wave_of(job._hamiltonian.sublattices))].append("the staggered order")
    if not only_where("correlation_length", job._simulation) and (wave := ordering_wave(job._hamiltonian)):
        users[_pattern(lattice, wave)].append("the correlation length")
    if parts := [*uniform, *(f"{pattern} for {_joined(names)}" for pattern, names in users.items())]:
        yield "waves", "; ".join(parts)


def _joined(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]


def _momenta(job: Job) -> Lines:
    if momenta := job.measure.momenta:
        lattice = job._hamiltonian.lattice
        first = momenta[:MOST_MOMENTA]
        given = ", ".join(shown(list(k)) for k in first)
        used = ", ".join(_vector(lattice, k) for k in Offsets(lattice, 0).waves(first))
        more = f", and {len(momenta) - len(first):,} more" if len(momenta) > len(first) else ""
        yield "momenta", f"{given} in units of 2pi, so k = {used}{more}"


def _doubled(job: Job) -> Lines:
    lattice = job._hamiltonian.lattice
    acting = [bond for bond in job._hamiltonian.bonds if bond.acts]
    if listed := doubled_bonds(lattice, [bond for bond in acting if not bond.is_long_range]):
        axes = _joined([LETTERS[axis] for axis in listed.axes])
        times = f"up to {listed.times} times" if listed.times > 2 else "twice"
        are_rungs = all(lattice.size[axis] == 2 for axis in listed.axes) and max(lattice.size) > 2
        what = f"the rungs along {axes}" if are_rungs else f"some bonds along {axes}"
        yield "doubled", f"{what} count {times}, since they join the same sites both ways round a periodic axis"
    if job._hamiltonian.has_long_range and (every := doubled_bonds(lattice, acting)) and every != listed:
        axes = _joined([LETTERS[axis] for axis in every.axes])
        yield "doubled", f"the tail reaches some sites both ways round {axes}, and each way counts"


def _stiffness(job: Job) -> Lines:
    lattice = job._hamiltonian.lattice
    ends = [LETTERS[axis] for axis in np.setdiff1d(range(lattice.axes), winding_axes(job._hamiltonian))]
    if ends and not only_where("stiffness", job._simulation):
        yield "stiffness", f"the mean over {lattice.axes} axes, with 0 for {_joined(ends)}, round which no bond leads"


def _as_seen_here(job: Job) -> tuple[object, ...]:
    """Points that agree in this have the same lines."""
    same = {"model.disorder_seed": 0, "run.beta": 0, "run.eta": job.run.eta > 0}
    return tuple((job._coordinates | same).values())


def _for_points(jobs: Sequence[Job], *topics: Callable[[Job], Lines]) -> Lines:
    """A line that holds for only some points of a scan names those."""
    alike = collections.defaultdict(list)
    for number, job in enumerate(jobs):
        alike[_as_seen_here(job)].append(number)
    points: dict[tuple[str, str], list[int]] = collections.defaultdict(list)
    for lines_of in topics:
        for numbers in alike.values():
            for topic, line in lines_of(jobs[numbers[0]]):
                points[topic, line] += numbers
    for (topic, line), numbers in points.items():
        yield topic, line if len(numbers) == len(jobs) else f"{line} ({numbered(sorted(numbers), len(jobs))})"


def header_lines(jobs: Sequence[Job]) -> Lines:
    """For one point, or for those of a scan."""
    yield from about_cell(jobs)
    yield from _for_points(jobs, _doubled, _waves, _momenta, _stiffness)


def header_of(jobs: Sequence[Job]) -> list[str]:
    return [f"{topic}: {line}" for topic, line in header_lines(jobs)]


def about_lattice(jobs: Sequence[Job]) -> list[str]:
    """Only the lines that bear on the Hamiltonian. A plain lattice has none."""
    return [f"{topic}: {line}" for topic, line in (*about_cell(jobs), *_for_points(jobs, _doubled))]
