"""Ways to make a script tiny, and to read what it prints."""

import re

from benchmarks import common

TINY = {"lattice.size": [4, 4], "run.beta": 1.0, "run.eta": 0.4}
TINY_POINT = common.POINT.replace(TINY)
NUMBER = r"(-?\d+\.?\d*(?:e[-+]\d+)?)"


def set_constants(monkeypatch, module, **constants):
    for name, value in constants.items():
        monkeypatch.setattr(module, name, value)


def numbers(pattern, text):
    """Those at each # of the pattern, in all its matches. A NaN does not match."""
    return [float(number) for found in re.finditer(pattern.replace("#", NUMBER), text) for number in found.groups()]


def assert_positive(pattern, text, count):
    found = numbers(pattern, text)
    assert len(found) == count, text
    assert min(found) > 0, text
