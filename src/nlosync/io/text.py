"""Text as people and spreadsheets save it."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

MOST_BYTES = 2**29
HEAD_BYTES = 400  # that show the encoding
HEAD_LINES = 100  # within which a header, or the first row, must come
UTF16_ZEROS = 1 / 4  # the share of zero bytes from which a text is UTF-16, in which half are
# Whole signatures, since a column's name can begin with their letters.
ZIP = (b"PK\3\4", b"PK\5\6")
NETCDF = (b"CDF\1", b"CDF\2", b"CDF\5")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(_\d{3})+(\.\d*)?")
_SPACES = str.maketrans("\u2212 \u00a0\u202f'\u2019", "-_____")


def _as_latin(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are no UTF-8 as Latin-1. Names and numbers are ASCII in any code page."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("nlosync-latin", _as_latin)


def encoding_of(head: bytes) -> str:
    """Return the encoding that a text's first `HEAD_BYTES` show."""
    if head.startswith((b"\x1f\x8b", *ZIP, b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")):
        raise ValueError("this is compressed or a workbook; unpack it, or save a table as CSV")
    encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > UTF16_ZEROS * len(head):
        return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    return encoding


def read_lines(path: Path, longest: float = MOST_BYTES) -> Iterator[str]:
    """Yield each line with its newline, unless the file has more than `longest` bytes."""
    if path.stat().st_size > longest:
        raise ValueError(f"a text file beyond {longest / 2**20:g} MiB is refused; use .npz or .nc")
    with path.open("rb") as file:
        encoding = encoding_of(file.read(HEAD_BYTES))
    errors = "nlosync-latin" if encoding == "utf-8" else "strict"
    try:
        with path.open(encoding=encoding, errors=errors) as text:
            yield from (line.replace("\ufeff", "").rstrip("\x1a\0") for line in text)
    except UnicodeError:
        raise ValueError(f"the {encoding} text is damaged or cut off; copy it again") from None


def decimal_mark(fractions: Iterable[str]) -> str:
    """Return the decimal mark of these cells, which have no thousands separators."""
    balance = sum(("," in cell) - ("." in cell) for cell in fractions)
    return "," if balance > 0 else "."


def number(cell: str, mark: str) -> float:
    """Return a cell's value. Thousands separators are allowed only where they group by three."""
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


def complex_number(cell: str) -> complex:
    """Read a complex number in any usual spelling: (1+2j), 1 + 2i, 1+-2i or 1,5+2,5i."""
    text = "".join(cell.lstrip("'").split()).replace("\u2212", "-").replace("+-", "-").lower()
    # A comma in brackets may as well part the two numbers, as in C++.
    if re.search(r"[ij]\)?$", text) or "(" not in text:
        text = re.sub(r"\*?[ij](\)?)$", r"j\1", text.replace(",", "."), count=1)
    try:
        return complex(text)
    except ValueError:
        raise ValueError(f"{cell!r} is not a complex number, such as 1+2j") from None
