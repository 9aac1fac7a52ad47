"""The `lattice.xml` that goes with DSQSS's `param.in`."""

import io
import math
from pathlib import Path
from xml.etree import ElementTree

from pmwa_dask._errors import InputError
from pmwa_dask._input.text import read_at_most

MOST_XML_BYTES = 2**29  # it lists every site and bond of a domain, and this is some millions of them


def _read(path: Path) -> dict[str, list[str]]:
    """The texts of its elements, by their tags in small letters."""
    try:
        with open(path, "rb") as file:
            if (
                path.stat().st_size > MOST_XML_BYTES
                or len(raw := read_at_most(file, MOST_XML_BYTES + 1)) > MOST_XML_BYTES
            ):
                raise InputError(f"{path}: too large: at most {MOST_XML_BYTES // 2**20} MiB; run its std.in instead")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    texts = dict[str, list[str]]()
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(raw)):
            texts.setdefault(element.tag.lower(), []).append(element.text or "")
            element.clear()
    except (ElementTree.ParseError, LookupError, ValueError) as error:  # the last two for an unknown encoding
        raise InputError(f"{path}: not valid XML: {error}") from None
    return texts


def _next_along(site: int, stride: int, length: int) -> int:
    is_last = site // stride % length == length - 1
    return site - stride * (length - 1) if is_last else site + stride


def _plain_bonds(size: list[int]) -> list[list[str]]:
    """The ends of the bonds as lattgene_P numbers them, sorted as text."""
    strides = [math.prod(size[:axis]) for axis in range(len(size))]
    return sorted(
        sorted([str(site), str(_next_along(site, stride, length))])
        for site in range(math.prod(size))
        for stride, length in zip(strides, size, strict=True)
    )


def size_and_beta(path: Path) -> tuple[list[int], float]:
    """It must be the periodic hypercubic lattice that lattgene_P writes."""
    texts = _read(path)

    def numbers(tag: str) -> list[float]:
        try:
            return [float(word) for word in texts.get(tag.lower(), [""])[0].split()]
        except ValueError:
            raise InputError(f"{path}: {tag}: expected numbers") from None

    size, domain = (
        [int(length) for length in numbers(tag) if math.isfinite(length)] for tag in ("LinearSize", "LinearDomainSize")
    )
    if not size or not numbers("NumberOfLDecomposition"):
        raise InputError(
            f"{path}: not a lattice of lattgene_P, which has LinearSize and NumberOfLDecomposition; for dla, give the "
            "std.toml in place of the files that are made from it"
        )
    if any(numbers("NumberOfExternalField")):
        raise InputError(f"{path}: NumberOfExternalField: not taken over; write a job with model.potential")
    # A divided lattice lists one domain.
    counts = {len(size) * math.prod(lengths) for lengths in (size, domain or size)}
    listed = sorted(sorted(words.split()[-2:]) for words in texts.get("i", ()))
    rewired = listed and domain in ([], size) and (len(listed) not in counts or listed != _plain_bonds(size))
    several = max(numbers("NumberOfInteractionTypes") or [1]) > 1
    if not set(numbers("NumberOfInteractions")) <= counts or several or rewired:
        raise InputError(f'{path}: its bonds are not those of lattgene_P; write a job with lattice.kind = "custom"')
    return size, (numbers("Beta") or [math.inf])[0]
