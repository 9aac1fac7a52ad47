"""The gaps of examples/spinons.toml, beside the Bethe ansatz for the same ring and the edge of the infinite chain.

python -m benchmarks.spinons STORE [FIGURE]
"""

from __future__ import annotations

import argparse
import itertools
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import pmwa_dask
from pmwa_dask._plot.style import STYLE


def bethe_energy(sites: int, numbers: np.ndarray) -> float:
    """Of the state with these quantum numbers, above that with all spins up."""
    roots = np.zeros(len(numbers))
    for _ in range(400):
        roots = np.tan((np.pi * numbers + np.arctan((roots[:, None] - roots) / 2).sum(axis=1)) / sites)
    return float(-(2 / (1 + roots**2)).sum())


def lowest_triplets(sites: int) -> dict[int, float]:
    """Above the ground state, by the harmonic of their momentum. They are the states of two spinons."""
    half = sites // 2
    lowest: dict[int, float] = {}
    ground = bethe_energy(sites, np.arange(half) - (half - 1) / 2)
    for numbers in map(np.array, itertools.combinations(np.arange(half + 1) - half / 2, half - 1)):
        harmonic = half - abs(round(numbers.sum()))
        lowest[harmonic] = min(lowest.get(harmonic, np.inf), bethe_energy(sites, numbers) - ground)
    return lowest


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store")
    parser.add_argument("figures", nargs="*")
    asked = parser.parse_args(argv)
    results = pmwa_dask.open_results(asked.store)
    (sites,) = results.points[0].parameters["lattice"]["size"]
    lowest = lowest_triplets(sites)
    fits = [fit for fit in results.fits if fit.form]
    k, value, error, spread = np.transpose([(2 * fit.at["k"][0], fit.value, fit.error, fit.spread) for fit in fits])
    exact = np.array([lowest[round(each * sites / 2)] for each in k])
    uncertainty = np.hypot(error, spread)
    for row in zip(k, value, error, spread, exact, (value - exact) / uncertainty, strict=True):
        print("k/pi = {:.4f}: {:.4f} +- {:.4f}, spread {:.4f}; Bethe {:.4f}; off by {:.1f} of both".format(*row))
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(4.4, 3.3), layout="constrained")
        grid = np.linspace(0, 1, 100)
        axes = figure.subplots()
        axes.plot(grid, np.pi / 2 * np.sin(np.pi * grid), "--", color="0.5", label=r"$(\pi/2)\sin k$, for $L=\infty$")
        axes.plot(k, exact, "_", color="black", markersize=10, label=f"Bethe ansatz, $L$ = {sites}")
        axes.errorbar(k, value, uncertainty, marker="o", linestyle="", label="gap, with error and spread")
        axes.set(xlabel=r"$k/\pi$", ylabel="lowest excitation energy", ylim=(0, None))
        axes.legend()
        for path in asked.figures:
            figure.savefig(path)


if __name__ == "__main__":
    main()
