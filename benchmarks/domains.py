"""The error at a fixed number of sweeps against the number of domains N, as in the paper's figure 3a.

The lattice is 32x32x16 at eta = 0.06, so that each of 64 domains still holds over 10 worms. Each domain is one tile,
and `strings` runs as many strings without walls as with them.

python -m benchmarks.domains FIGURE
"""

from __future__ import annotations

import argparse
import dataclasses
import functools
import itertools
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import matplotlib
import numpy as np

from benchmarks.common import resolved
from pmwa_dask._domains.system import System
from pmwa_dask._host.resources import cores
from pmwa_dask._observables import series_from
from pmwa_dask._parallel.executors import InProcess
from pmwa_dask._plot.style import STYLE, axis_label, line_style, panels, shared_legend
from pmwa_dask._statistics.estimate import Estimate, estimate
from pmwa_dask._sweep.phases import make_domain
from pmwa_dask._sweep.totals import total_sums
from pmwa_dask._updates.strings import Strings

POINT = {"lattice.size": [32, 32], "run.beta": 16, "run.eta": 0.06}
PARTS = np.array([4, 3, 2, 1])  # along each of x, y and time
SWEEPS = {"scatter": 12_000, "strings": 4000}
NAMES = ("energy_with_source", "order_parameter")


def measured(update: str, parts: int) -> dict[str, Estimate]:
    """Without controls, whose fit would add noise of its own."""
    job = resolved(POINT | {"run.update": update, "parallel.domains": [parts] * 3, "parallel.tiles": [1, 1, 1]})
    system = System.of(job._simulation)
    if isinstance(usual := system.update, Strings):
        fields = "has_twin", "strings_per_cut", "measurements"
        brief = Strings(**{name: (getattr(usual, name)[1],) * 2 for name in fields})
        system = dataclasses.replace(system, update=brief)
    executor = InProcess()
    executor.create(functools.partial(make_domain, system), [(0, number) for number in range(parts**3)])
    executor.sweep(SWEEPS[update] // 5, lambda: None)
    series = series_from(system, total_sums(system, executor.sweep(SWEEPS[update], lambda: None)))
    return {name: estimate(series[name]) for name in (*NAMES, "worms")}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure", type=Path)
    path = parser.parse_args(argv).figure
    cases = list(itertools.product(SWEEPS, PARTS.tolist()))
    counts = PARTS**3
    with ProcessPoolExecutor(cores()) as pool:
        found = dict(zip(cases, pool.map(measured, *zip(*cases, strict=True)), strict=True))
    for (update, parts), values in found.items():
        print(f"{update}, N = {parts**3}: {values['worms'].mean / parts**3:.1f} worms each", *map(values.get, NAMES))
    matplotlib.rcParams.update(STYLE)
    figure, all_axes = panels(len(NAMES), r"Error after 1,000 sweeps of $32\times32\times16$ at $\eta$ = 0.06")
    for (axes, name), (index, update) in itertools.product(zip(all_axes, NAMES, strict=True), enumerate(SWEEPS)):
        estimates = [found[update, parts][name] for parts in PARTS]
        errors, taus = np.transpose([(each.error, each.tau) for each in estimates])
        errors *= np.sqrt(SWEEPS[update] / 1000)
        relative = np.sqrt(8 * np.maximum(taus, 0.5) / SWEEPS[update])  # from a window of 8 tau
        line, covariance = np.polyfit(np.log(counts), np.log(errors), 1, w=1 / relative, cov="unscaled")
        print(f"{update}, {name}: exponent {line[0]:.3f} +- {np.sqrt(covariance[0, 0]):.3f}")
        fitted = np.exp(np.polyval(line, np.log(counts)))
        axes.errorbar(counts, errors, errors * relative, linestyle="", label=update, **line_style(index))
        axes.plot(counts, fitted, color=f"C{index}")
        axes.annotate(f"$N^{{{line[0]:.2f}}}$", (counts[-2], fitted[-2]), (8, -16), textcoords="offset points")
        axes.set(xscale="log", yscale="log", xlabel="domains $N$", ylabel="error", title=axis_label(name))
        axes.margins(y=0.15)
    shared_legend(figure, all_axes)
    figure.savefig(path)


if __name__ == "__main__":
    main()
