"""Text as people and spreadsheets save it."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

MOST_BYTES = 2**29
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(_\d{3})+(\.\d*)?")
_SPACES = str.maketrans("\u2212 \u00a0\u202f'\u2019", "-_____")


def read_text(path: Path) -> str:
    """Decoded by its byte-order mark or its zero bytes, with line ends as newlines."""
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(f"a text file beyond {MOST_BYTES >> 20} MiB is refused; use .npz or .nc")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-be" if data[:400:2].count(0) > data[1:400:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"the {encoding} text is damaged or cut off; copy it again") from None
        # Only titles and notes can differ between code pages: names and numbers are ASCII.
        text = data.decode("latin-1")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a\0"))


def decimal_mark(fractions: Iterable[str]) -> str:
    """The mark that these cells, which have no thousands, use."""
    balance = sum(("," in cell) - ("." in cell) for cell in fractions)
    return "," if balance > 0 else "."


def number(cell: str, mark: str) -> float:
    """A cell's value, allowing thousands separators only where they group by three."""
    other = "." if mark == "," else ","
    text = cell.strip().lstrip("'").translate(_SPACES)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    plain = text.replace(other, "_").replace(mark, ".")
    lone = text.count(other) == 1 and mark not in text
    if lone and _GROUPED.fullmatch(plain):
        raise ValueError(f"{cell!r} is ambiguous, as the decimal mark of this file is {mark!r}")
    if lone:
        plain = text.replace(other, ".")  # it groups no thousands, so it is a decimal mark
    with suppress(ValueError):
        if "_" not in plain or _GROUPED.fullmatch(plain):
            return float(plain)
    raise ValueError(f"{cell!r} is not a number")
