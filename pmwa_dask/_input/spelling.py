"""Values as word processors, other languages and other countries spell them, and what TOML wants instead."""

import re
import tomllib

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e\u201f\u00ab\u00bb\u2018\u2019\u201a\u2033`\u00b4\ufffd", '"')
    | dict.fromkeys("\u2212\u2013\u2014\u2010\u2011", "-")
    | dict.fromkeys("\u200b\ufeff", "")
    | dict.fromkeys("\u2009\u202f\u3000", " ")
    | {"\uff0c": ",", "\uff1d": "="}
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")
_LONGEST = 200


class Grouped(float):
    """A number such as 10.000, whose point may have been meant to group thousands."""

    text: str

    def two_readings(self) -> str:
        whole = self.text.replace(".", "")
        if not self.is_integer():
            return f"expected a whole number, got {self.text}; write {whole}"
        return f"{self.text} could mean {whole} or {self:.0f}; write one of these"


def read_float(text: str) -> float:
    if not _GROUPED.fullmatch(text):
        return float(text)
    number = Grouped(text)
    number.text = text
    return number


def _is_toml(value: str) -> bool:
    try:
        tomllib.loads(f"value = {value}")
    except ValueError:
        return False
    return True


def _numbers_mended(value: str) -> str:
    if "[" not in value or ";" in value or re.search(r",0\d", value):  # else a list's commas are its own
        value = re.sub(r"(?<=\d),(?=\d)", ".", value)
    for pattern, mended in (
        (r"(?<=[\d.])[dD](?=[-+]?\d)", "e"),
        (r"(?<=\d) *[*x\u00d7] *10(?:\^|\*\*)", "e"),
        (r"\b10(?:\^|\*\*)", "1e"),
        (r"(?<![\w.])\.(?=\d)", "0."),
        (r"(?<=\d)\.(?!\d)", ".0"),
        (r"(?<![\w.+-])0+(?=\d)", ""),
        (r" *; *", ", "),
    ):
        value = re.sub(pattern, mended, value)
    return value


def respellings(value: str) -> list[str]:
    """The TOML values, other than plain text, that this may stand for. There are two for 10,000."""
    if len(value) > _LONGEST:
        return []
    value = value.translate(_TYPOGRAPHY).strip().rstrip(";,")
    found = [re.sub(r"\D", "", value)] if _GROUPED.fullmatch(value) else []
    if fraction := re.fullmatch(r"(-?\d+(?:\.\d*)?) */ *([1-9]\d*(?:\.\d*)?)", value):
        return [repr(float(fraction[1]) / float(fraction[2]))]
    if _is_toml(mended := value if _is_toml(value) else _numbers_mended(value)):
        found.append(mended)
    if not found and re.fullmatch(r"[\[({]?[-+\d., x\u00d7*]+[\])}]?", value):
        items = re.split(r"[, x\u00d7*]+", value.strip("[](){} "))
        listed = f"[{', '.join(map(_numbers_mended, items))}]"
        found = [listed] * _is_toml(listed)
    return found


def advice_on_line(line: str) -> str:
    """What to write for a line that is not TOML, or nothing."""
    parts = re.fullmatch(r"\s*([\w.-]+)\s*[=:]\s*([^#]*)(#.*)?", line[: 2 * _LONGEST].translate(_TYPOGRAPHY))
    if not parts:
        return "; a comment starts with #" if line.lstrip().startswith(("//", "%", "!", ";")) else ""
    key, value = parts[1], parts[2].strip()
    values = respellings(value)
    if not values and "\\" in value:
        values = ["'" + value.strip('"') + "'"]
    elif not values:
        quoted = re.sub(r"""(?<![\w"'.])([A-Za-z][\w./+-]*+)(?!["']|\s*=)""", r'"\1"', value)
        values = [quoted] * _is_toml(quoted)
    lines = [f"{key} = {each}" for each in values if f"{key} = {each}" != line.partition("#")[0].strip()]
    if value in values and "=" in line and line.isascii():  # the line is sound, and its fault lies elsewhere
        lines = []
    return f"; write {' or '.join(lines)}" if lines else ""
