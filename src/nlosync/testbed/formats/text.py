"""Text as people and spreadsheets save it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from math import inf
from pathlib import Path

from charset_normalizer import from_bytes

MOST_BYTES = 2**29  # the size of the largest table that is read
HEAD_LINES = 100  # lines within which a header, or the first row, must come
# Whole signatures, since a column's name can begin with their letters.
ZIP = (b"PK\3\4", b"PK\5\6")
NETCDF = (b"CDF\1", b"CDF\2", b"CDF\5")
# Names and numbers are ASCII in every code page, and Latin-1 has the µ and ° of Windows' own.
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(_\d{3})+(\.\d*)?")
_SPACES = str.maketrans("\u2212 \u00a0\u202f'\u2019", "-_____")


def read_lines(path: Path, sample: int | None = None) -> Iterator[str]:
    """Yield each line with its newline, in the encoding that the file or a `sample` shows."""
    with path.open("rb") as file:
        found = from_bytes(file.read(sample), threshold=inf, cp_isolation=ENCODINGS).best()
    assert found is not None  # any bytes are Latin-1
    with path.open(encoding=found.encoding, errors="replace") as text:
        yield from (line.replace("\ufeff", "").rstrip("\x1a\0") for line in text)


def decimal_mark(cells: Iterable[str], delimiter: str = ";") -> str:
    """Return the decimal mark of these cells.

    One such as 1,200 may have thousands. It counts only between semicolons, which a spreadsheet
    chooses because its comma is taken.
    """
    telling = (c for c in cells if delimiter == ";" or not _GROUPED.fullmatch(c.replace(",", "_")))
    balance = sum(("," in cell) - ("." in cell) for cell in telling)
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
