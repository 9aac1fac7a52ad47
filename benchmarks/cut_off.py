"""What a high cut-off and a deep trap cost: efficiencies over those with the lowest of each, in alternating turns.

python -m benchmarks.cut_off
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from benchmarks.common import resolved
from benchmarks.side_by_side import measured_while

NAMES = ("energy", "density", "compressibility")
SECONDS = 20
MOTT = {"model.V": 0, "model.U": 16.7424, "model.mu": 6.22, "model.nmax": 4, "run.eta": 0}
REPELLING = MOTT | {"model.V": 2, "model.U": 10, "model.mu": 12, "model.nmax": 6, "run.beta": 2}
OUTSIDE = np.pad(np.zeros((10, 10)), 3, constant_values=1.0)
BOX = MOTT | {"model.U": 10, "model.mu": 3, "model.nmax": 6, "run.beta": 2, "model.potential": 30 * OUTSIDE}


def compare(title: str, base: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    end = time.monotonic() + 2 * SECONDS
    low, high = measured_while(lambda: time.monotonic() < end, [resolved(base), resolved({**base, **changes})], NAMES)
    ratios = (f"{name} {high.efficiency(name) / low.efficiency(name):.2f}" for name in NAMES)
    print(f"{title}: {', '.join(ratios)}", flush=True)


def main() -> None:
    compare("The tip of the Mott lobe, nmax = 20 over 4", MOTT, {"model.nmax": 20})
    compare("With V = 2, nmax = 20 over 6", REPELLING, {"model.nmax": 20})
    compare("A box with walls of 3000 over 30", BOX, {"model.potential": 3000 * OUTSIDE})


if __name__ == "__main__":
    main()
