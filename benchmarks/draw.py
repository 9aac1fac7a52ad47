"""Random choices for the jobs of the calibration campaign."""

import math
from typing import Any

import numpy as np


class Draw:
    def __init__(self, seed: int, number: int) -> None:
        self.random = np.random.default_rng([seed, number])

    def chance(self, p: float) -> bool:
        return bool(self.random.random() < p)

    def one_of(self, *choices: Any) -> Any:
        return choices[self.random.integers(len(choices))]

    def between(self, low: float, high: float) -> float:
        return round(float(self.random.uniform(low, high)), 2)

    def logarithmic(self, low: float, high: float) -> float:
        return float(f"{math.exp(self.random.uniform(math.log(low), math.log(high))):.2g}")

    def coupling(self, most: float, zero: float) -> float:
        return 0.0 if self.chance(zero) else self.between(-most, most)
