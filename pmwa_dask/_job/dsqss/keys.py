"""The keys of a DSQSS file. Each is taken over, is known to leave the model alone, or is refused."""

import difflib
import re
from pathlib import Path

from pmwa_dask._errors import InputError
from pmwa_dask._input.misspelt import likely_name
from pmwa_dask._input.spelling import Grouped, read_float, respellings
from pmwa_dask._input.text import clipped

_NOT_NEEDED = """
    algfile cfinpfile cfoutfile ckinpfile ckoutfile dispfile ktype latfile nbdiv nc ndcorr ndecor nldiv nmcsd nmcse npre
    nsegmax ntau ntau_cutoff ntest ntherm nvermax nwormax oldbeta outfile runtype sfinpfile sfoutfile simulationtime
    step_k step_x wvfile
""".split()  # noqa: SIM905
"""They steer DSQSS's own sampling, memory and files."""

_OF_A_MODEL = """
    alpha anisotropy boundary delta disorder eta field gamma hamiltonian h_staggered hopping jxy kind nfield periodic
    potential size spin sweeps temp temperature trap unitcell vb2
""".split()  # noqa: SIM905
"""Words that would change the model or the run. So would any symbol of one or two letters."""

MOST_LEFT = 1000
_SPELLED = {key.lower(): key for key in ("Beta", "CB", "D", "Gamma", "Jxy", "Jz", "L", "M", "U", "V")}


def is_zero(value: str) -> bool:
    return re.fullmatch(r"[-+]?0*\.?0*", value) is not None


def is_of_a_model(key: str) -> bool:
    return len(key) <= 2 or bool(difflib.get_close_matches(clipped(key), _OF_A_MODEL, n=1, cutoff=0.75))


class Keys:
    """A `key = value` file, which remembers what has been asked for and what is left."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.left, self.written = path, dict[str, str](), dict[str, str]()
        self.asked: list[str] = []
        self.notes: list[str] = []  # what was not taken over, or had to be assumed
        for number, line in enumerate(text.split("\n"), 1):
            key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
            if not equals and key and not re.fullmatch(r"\[.*\]", key):
                raise InputError(f"{path}: line {number}: expected key = value, got {clipped(key)!r}")
            if equals and self.left.setdefault(key.lower(), value) != value:
                raise self.error(key, "given twice, with different values")
            self.written[key.lower()] = key

    def error(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {clipped(key)}: {cause}")

    def _take(self, keys: tuple[str, ...], also: tuple[str, ...]) -> tuple[str, str] | None:
        """The first of `keys` that is there overrides the others, as it does in DSQSS.

        `also` are names for the same thing that its PMWA does not read, so nothing says which would win.
        """
        self.asked += keys
        found = [(key, self.left.pop(key).strip("\"'")) for key in keys + also if key in self.left]
        for key, value in found[1:]:
            first = f"{self.written[found[0][0]]} = {clipped(found[0][1])}"
            if len({re.sub(r"\.0*$", "", text.lower()) for text in (value, found[0][1])}) == 1:
                continue
            if key in also:
                raise self.error(self.written[key], f"contradicts {first}; remove one of them")
            self.notes.append(f"{self.written[key]} = {clipped(value)} has no effect, because {first} overrides it")
        return found[0] if found else None

    def text(self, *keys: str, default: str, also: tuple[str, ...] = ()) -> str:
        return (self._take(keys, also) or ("", default))[1]

    def number(self, *keys: str, default: float, also: tuple[str, ...] = ()) -> float:
        if (found := self._take(keys, also)) is None:
            return default
        key, text = found
        try:
            return read_float(text)
        except ValueError:
            meant = " or ".join(f"{key} = {each}" for each in respellings(text) if each[-1].isdigit())
            hint = f"; write {meant}" if meant else ""
            raise self.error(key, f"expected a number, got {clipped(text)!r}{hint}") from None

    def whole(self, key: str, default: int, also: tuple[str, ...] = ()) -> int:
        number = self.number(key, default=float(default), also=also)
        if isinstance(number, Grouped) and key in ("nset", "nmcs"):
            raise self.error(key, number.two_readings())
        if not number.is_integer():
            raise self.error(key, f"expected a whole number, got {number:g}")
        return int(number)

    def _refusal(self, key: str, value: str) -> str:
        """Why a key that is left cannot be passed over, if it cannot."""
        known = [*self.asked, *_NOT_NEEDED]
        if key in _NOT_NEEDED:
            return ""
        near = difflib.get_close_matches(clipped(key), known, n=1, cutoff=0.75)
        is_near_asked = bool(near) and near[0] in self.asked
        if is_near_asked and likely_name(clipped(key), near):
            return f"unknown key; did you mean `{_SPELLED.get(near[0], near[0])}`?"
        if is_near_asked or (is_of_a_model(key) and not near and not is_zero(value)):
            taken = ", ".join(_SPELLED.get(name, name) for name in dict.fromkeys(self.asked))
            return (
                f"it would change the job, and this kind of file has no such key, only {taken}. Use one of those; or "
                "remove it, and add to the job that `pmwa convert` writes"
            )
        return ""

    def finish(self) -> list[str]:
        """Refuse or list the keys that are left. Returns all notes."""
        if len(self.left) > MOST_LEFT:
            raise InputError(f"{self.path}: has {len(self.left):,} keys that are not taken over; is it DSQSS's input?")
        for key, value in self.left.items():
            if cause := self._refusal(key, value):
                raise self.error(self.written[key], cause)
        if self.left:
            listed = ", ".join(clipped(f"{key} = {value}") for key, value in self.left.items())
            self.notes.append(f"not needed, and so not used: {listed}")
        if any(self.left.get(key) for key in ("sfinpfile", "cfinpfile", "ckinpfile", "wvfile", "dispfile")):
            self.notes.append("for correlation functions, pass one such as --set measure.arrays=structure_factor")
        return self.notes
