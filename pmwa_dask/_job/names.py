"""Spin names. The package calls everything by its name for bosons, and translates what users read and write."""

from __future__ import annotations

import re

FOR_SPINS = {
    "density": "magnetization",
    "compressibility": "susceptibility",
    "density_map": "magnetization_map",
    "density_correlation": "spin_correlation",
    "b": "S-",
    "b+": "S+",
    "n": "Sz",
}
_FOR_BOSONS = {spins.lower(): bosons for bosons, spins in FOR_SPINS.items()}


def spoken(name: str, kind: str) -> str:
    """As a model of that kind calls it."""
    return FOR_SPINS.get(name, name) if kind == "xxz" else name


def internal(name: str) -> str:
    return _FOR_BOSONS.get(name.lower(), name)


def in_words_of(kind: str, message: str) -> str:
    return re.sub(r"\b(density|compressibility)\b", lambda match: spoken(match[0], kind), message)
