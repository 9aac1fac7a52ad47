"""From the bytes of a file to text, and from text to a quotation in a message."""

import io
import json


def decoded(raw: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with any line ending. Other bytes do no harm in comments, and are refused elsewhere."""
    text = io.TextIOWrapper(io.BytesIO(raw), json.detect_encoding(raw), errors="replace").read()
    return text.replace("\xa0", " ")  # as pasted from a web page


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
