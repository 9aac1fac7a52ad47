"""Comments and titles that speak of axes. They cannot place a value, but they can put the usual order in doubt."""

import re
from collections.abc import Iterable, Sequence

from pmwa_dask._job.files.axes import Sites, in_doubt

_AFFIX = "pos|position|coord|idx|ind|index|site|cell|grid|axis"
_AXIS = re.compile(rf"(?i:(?:[nil]|{_AFFIX})?([xyz]|yx|zyx)(?:[is]|{_AFFIX})?)|([ij])")
_LAYOUT = re.compile(
    r"(?i)(rows?|lines?)|cols?|columns?|(?:fast|slow|horizontal|vertical|inner|outer|transpos).*|across"
)
_NO_AXIS = re.compile(r"(?<=[\d ])x ?(?=\d|[LN]\b)|i\.e\.")  # as in 4 x 4


def _suggests_another_order(remark: str, sites: Sites) -> bool:
    """The usual one has x before y, and x along the rows."""
    words = re.findall("[A-Za-z]+", _NO_AXIS.sub(" ", remark))
    letters = "".join(found[1] or found[2] for found in map(_AXIS.fullmatch, words) if found)
    axes = [axis for axis in letters.lower().replace("i", "x").replace("j", "y") if axis in sites.lengths]
    if axes and (layout := [found for found in map(_LAYOUT.fullmatch, words) if found]):
        return axes != ["x" if found[1] else "y" if found[0].lower().startswith("col") else "" for found in layout]
    return not "xyz".startswith("".join(dict.fromkeys(axes)))


def check_remarks(remarks: Iterable[str], unnamed: Sequence[int], named: int, sites: Sites) -> None:
    """The values have axes of the lengths `unnamed`, beside `named` ones. Lengths that differ tell which is which."""
    lengths = set(unnamed) - {1}
    if lengths and len(lengths) + named < sum(length > 1 for length in sites.shape):
        for remark in remarks:
            if _suggests_another_order(remark[:1000], sites):
                raise in_doubt(remark)
