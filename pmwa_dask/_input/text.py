"""From the bytes of a file, as any editor saves them, to text."""

import codecs
import io
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # Bytes of a legacy code page do no harm in comments, and the values refuse what they turn into.
    text = raw.decode(encoding, errors="replace").lstrip("\ufeff")
    return re.sub(r"\r\r*\n?", "\n", text).replace("\xa0", " ").rstrip("\x1a")


def clipped(text: str, most: int = 80) -> str:
    """Short enough to quote in a message."""
    return text if len(text) <= most else text[: most - 3] + "..."


def read_at_most(file: io.BufferedIOBase, most: int) -> bytes:
    """In pieces, because `read(most)` sets that much memory aside however short the file is."""
    pieces = []
    while most > 0 and (piece := file.read(min(most, 2**24))):
        pieces.append(piece)
        most -= len(piece)
    return b"".join(pieces)
