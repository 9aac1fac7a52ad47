"""Efficiency against the best peer for each model and observable, with run.update = "auto".

python -m venv PREFIX && PREFIX/bin/pip install pyalps
python -m benchmarks.race PREFIX [--jqvbs PROGRAM]

The peers are ALPS's programs, and for the Heisenberg model also `loop_code.cpp`, which needs a C++ compiler. That of
the J-Q model is JQvbs. Those of a job run one after another on one core, while pmwa runs on another for as long.
"""

from __future__ import annotations

import argparse
import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.alps import Program, run_alps
from benchmarks.jqvbs import run_jqvbs
from benchmarks.loop_code import built_in, run_loop_code
from benchmarks.side_by_side import Measured, measured_while
from pmwa_dask import Job
from pmwa_dask._planning.plan import make_plan

LOOP, SSE = Program("loop", 300, 'ALGORITHM="loop; sse";'), Program("dirloop_sse", 300)
FEW_WORMS = Program("dirloop_sse", 300, "NUMBER_OF_WORMS_PER_SWEEP=15;")
WORM = Program("worm", 300, "NONLOCAL=0; SKIP=1;")
OF_BOSONS = ("energy_with_source", "density", "stiffness")
OF_SPINS = ("energy_with_source", "susceptibility")
MOST_ERRORS = 5  # between two programs' means; beyond that, the peer's value or its error is taken to be wrong


class Race(NamedTuple):
    model: dict[str, Any]
    run: dict[str, float]
    other: dict[str, float]  # changes to couplings that nothing was tuned on
    programs: list[Program]
    names: tuple[str, ...]


RACES = {
    "hard-core": Race(
        {"kind": "bosons", "t": 1, "V": 3, "mu": 1.2},
        {"beta": 8, "eta": 0},
        {"model.V": 1.5, "model.mu": 0.5, "run.beta": 6},
        [SSE, FEW_WORMS],
        OF_BOSONS,
    ),
    "soft-core": Race(
        {"kind": "bosons", "t": 1, "U": 4, "mu": 0.7, "nmax": 8},
        {"beta": 2, "eta": 0},
        {"model.U": 7, "model.mu": 2, "model.nmax": 6, "run.beta": 3},
        [SSE, WORM],
        OF_BOSONS,
    ),
    "mott": Race(
        {"kind": "bosons", "t": 1, "U": 16.7424, "mu": 6.22, "nmax": 5},
        {"beta": 8, "eta": 0},
        {"model.U": 15, "model.mu": 6, "run.beta": 5},
        [SSE, WORM],
        OF_BOSONS,
    ),
    "heisenberg": Race(
        {"kind": "xxz", "Jxy": 1, "Jz": 1},
        {"beta": 16, "eta": 0},
        {"run.beta": 5},
        [LOOP],
        (*OF_SPINS, "staggered_structure_factor", "staggered_susceptibility", "stiffness"),
    ),
    "diluted": Race(
        {"kind": "xxz", "Jxy": 1, "Jz": 1, "dilution": 0.2, "disorder_seed": 1},
        {"beta": 32, "eta": 0},
        {"model.dilution": 0.35, "model.disorder_seed": 2, "run.beta": 100},
        [LOOP, Program("loop", 300)],
        (*OF_SPINS, "staggered_structure_factor", "staggered_susceptibility", "stiffness"),
    ),
    "ising": Race(
        {"kind": "xxz", "Jxy": 0, "Jz": -1},
        {"beta": 16, "eta": 0.761095},
        {"run.beta": 6, "run.eta": 0.7},
        [LOOP],
        OF_SPINS,
    ),
    "jq": Race(
        {"kind": "jq", "J": 0.045, "Q2": 1},
        {"beta": 16, "eta": 0},
        {"model.J": 0.5, "run.beta": 6},
        [],
        ("energy_with_source", "staggered_structure_factor"),
    ),
}


def job_of(race: Race, size: int) -> Job:
    lattice = {"kind": "square", "size": [size, size]}
    return Job({"model": race.model, "lattice": lattice, "run": race.run | {"sweeps": 1, "seed": 1}})


def peers_of(title: str, job: Job, prefix: Path, seconds: int, folder: Path) -> dict[str, Callable[..., Measured]]:
    """Each may be given a seed. The loop code is built in that folder."""
    peers = {str(each): partial(run_alps, prefix / "bin", each, job, seconds) for each in RACES[title].programs}
    if title == "heisenberg":
        peers["loop code"] = partial(run_loop_code, built_in(folder), job, seconds)
    return dict(peers)


def agrees(name: str, peer: str, theirs: Measured, ours: Measured) -> bool:
    (mean, error), (their_mean, their_error) = ours.values[name], theirs.values.get(name, (math.nan, math.nan))
    if abs(their_mean - mean) < MOST_ERRORS * math.hypot(error, their_error):
        return True
    print(f"  {name}: {peer} is left out, with {their_mean:.6g} +- {their_error:.2g}")
    return False


def run_race(job: Job, peers: Mapping[str, Callable[[], Measured]], names: tuple[str, ...]) -> list[float]:
    """Print a row for each observable, and return the ratios."""
    with ThreadPoolExecutor(1) as pool:
        running = {peer: pool.submit(run) for peer, run in peers.items()}
        (ours,) = measured_while(lambda: not all(each.done() for each in running.values()), [job], names)
    ratios, results = [], {peer: each.result() for peer, each in running.items()}
    for name, (mean, error) in ours.values.items():
        rivals = {peer: each.efficiency(name) for peer, each in results.items() if agrees(name, peer, each, ours)}
        best = max(rivals, key=rivals.get, default=None)
        efficiency = ours.efficiency(name)
        against = f"{best:<44}{rivals[best]:>9.2g}{efficiency / rivals[best]:>9.3g}" if best else "no peer"
        print(f"  {name:<28}{mean:>12.6g} +- {error:<9.2g}{efficiency:>9.2g}  {against}", flush=True)
        if best:
            ratios.append(efficiency / rivals[best])
    return ratios


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("prefix", type=lambda text: Path(text).absolute(), help="the environment that has pyalps")
    parser.add_argument("--jqvbs", type=lambda text: Path(text).absolute(), help="that program; the job jq needs it")
    parser.add_argument("--jobs", nargs="+", choices=RACES, default=list(RACES))
    parser.add_argument("--size", type=int, default=16)
    parser.add_argument("--seconds", type=int, default=30, help="for each peer on each job")
    parser.add_argument("--other", action="store_true", help="use the second set of couplings")
    given, ratios = parser.parse_args(argv), []
    print("Each row: our value, our efficiency, the best peer, its efficiency, and the ratio")
    for title in given.jobs:
        race = RACES[title]
        if title == "jq" and not given.jqvbs:
            print("jq is left out, because it needs --jqvbs")
            continue
        job = make_plan(job_of(race, given.size).replace(race.other if given.other else {}), 1).job
        print(f"{title}, {job.run.update}")
        with tempfile.TemporaryDirectory() as folder:
            peers = peers_of(title, job, given.prefix, given.seconds, Path(folder))
            if title == "jq":
                peers["JQvbs"] = partial(run_jqvbs, given.jqvbs, job, given.seconds)
            ratios += run_race(job, peers, race.names)
    if ratios:
        print(f"The ratios run from {min(ratios):.3g} to {max(ratios):.3g}.")


if __name__ == "__main__":
    main()
