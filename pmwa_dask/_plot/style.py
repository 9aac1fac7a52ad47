"""What all figures share. They are made without pyplot, so no window or global state is touched."""

import contextlib
import io
import math
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from string import Template
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pmwa_dask._job.kinds import KINDS, spoken
from pmwa_dask._job.syntax.scan import PART_PATH
from pmwa_dask._job.terms.couplings import COUPLING_PATH
from pmwa_dask._ndarrays import Reals
from pmwa_dask._observables import ARRAYS, SCALARS
from pmwa_dask._report.text import shown

Figures: TypeAlias = Iterator[tuple[str, Figure]]
"""Each with the name of its file."""

STYLE: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "errorbar.capsize": 2,
    "lines.markersize": 4,
    "lines.linewidth": 1.2,
    "savefig.dpi": 160,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
MOST_LABELS = 6
MARKERS = "osD^v<>ph*"

_SYMBOLS = {
    (kind.name, spoken(name, kind.name)): f"${Template(each.symbol).substitute({'x': 'S^x', **kind.symbols})}$"
    for kind in KINDS.values()
    for name, each in (SCALARS | ARRAYS).items()
    if each.symbol
}
_KIND = ContextVar("kind", default="")
_KEYS = {"eta": r"$\eta$", "beta": r"$\beta$", "temperature": "$T$", "size": "$L$", "particles": "$N_b$"}
_KEYS |= {key: f"${symbol}$" for kind in KINDS.values() for key, symbol in kind.symbols.items()}


class ShownFigure(Figure):
    """A notebook shows it, although pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=120)
        return picture.getvalue()


def file_word(name: str, number: int) -> str:
    """A correlator's name is the user's text, and may not suit a file."""
    return name if name.isascii() and name.isidentifier() and len(name) < 60 else f"correlator-{number}"


def numbered(name: str, number: int, count: int) -> str:
    """The name of one of so many files."""
    return f"{name}-{number}" if count > 1 else name


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


@contextlib.contextmanager
def styled_for(kind: str) -> Iterator[None]:
    """Figures are made within this. Kinds may share a name and not its symbol, as magnetization is Sz or sigma z."""
    token = _KIND.set(kind)
    try:
        with matplotlib.rc_context(STYLE):
            yield
    finally:
        _KIND.reset(token)


def symbol_of(name: str) -> str:
    """Of an observable. A correlator has none."""
    return next((_SYMBOLS[kind, name] for kind in (_KIND.get(), *KINDS) if (kind, name) in _SYMBOLS), "")


def axis_label(name: str) -> str:
    """A correlator's name is the user's text, and never mathematics."""
    if symbol := symbol_of(name):
        return f"{name.removeprefix('staggered_').replace('_', ' ')}  {symbol}"
    return name.replace("$", r"\$")


def key_label(key: str) -> str:
    if found := PART_PATH.fullmatch(f"lattice.{key}"):
        return f"{_KEYS.get(found[3], found[3])} of {found[1]} {found[2]}"
    if found := COUPLING_PATH.fullmatch(f"model.{key}"):
        return f"coupling of {found[1]}"
    return _KEYS.get(key, key)


def place_label(place: Mapping[str, Any]) -> str:
    def one(key: str, value: Any) -> str:
        if key == "size" and not isinstance(value, str) and len(value) == 1:
            return f"$L$ = {value[0]}"
        if key == "size":
            return r"$L=\infty$" if isinstance(value, str) else shown(list(value)).replace("x", r"$\times$")
        if isinstance(value, str):  # it follows the size
            return f"{key_label(key)} = {value.replace('*L', '$L$')}"
        return f"{key_label(key)} = {value:g}"

    return ", ".join(one(key, value) for key, value in place.items())


def wave_label(wave: Iterable[float]) -> str:
    return ", ".join(f"{part:.3g}" for part in wave)


def label_momenta(axes: Axes, waves: Reals) -> None:
    """An axis that counts these wave vectors, which are in units of pi."""
    named = range(0, len(waves), math.ceil(len(waves) / MOST_LABELS))
    axes.set_xticks(named, [wave_label(waves[index]) for index in named])
    axes.set_xlabel(r"$\mathbf{k}/\pi$")


def line_style(index: int) -> dict[str, Any]:
    return {"color": f"C{index % 10}", "marker": MARKERS[(index + index // 10) % len(MARKERS)]}


def filling(converged: bool) -> dict[str, Any]:
    """In every figure, a hollow marker means a value that is not converged, and nothing else."""
    return {} if converged else {"markerfacecolor": "white"}


def flagged(text: str, converged: bool) -> str:
    return text if converged else f"{text}, not converged"


def panels(
    count: int, title: str, columns: int = 2, size: tuple[float, float] = (4.4, 3.2)
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(size[0] * columns, 6.0), size[1] * rows + 0.3), layout="constrained")
    figure.suptitle(title, wrap=True)
    axes = np.ravel(figure.subplots(rows, columns, squeeze=False)).tolist()
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def shared_legend(figure: Figure, axes: list[Axes]) -> None:
    entries = {text: handle for each in axes for handle, text in zip(*each.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 4))
