"""A table in a text file: its header, wherever that is, and its cells, a block at a time."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .foreign import refuse_binary
from .names import COORDINATES, LEVELS, in_si, match, spellings, understand
from .text import HEAD_LINES, complex_number, decimal_mark, number, read_lines

ROWS_AT_ONCE = 2000  # rows held as text at once
LONGEST_HEADER = 10_000  # characters of a line that are searched for titles
FEWEST_TITLES = 3  # the fewest known titles that make a line a header
MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
TRUTH = dict.fromkeys(("true", "yes", "y", "t", "wahr", "vrai"), 1.0) | dict.fromkeys(
    ("false", "no", "n", "f", "falsch", "faux"), 0.0
)
# A spreadsheet's errors begin as a comment does.
_COMMENT = re.compile(r"%|#(?!(N/A|NV|[A-Z/0]+[!?]|#+)\s*$)")
MAY_BE_MISSING = {"csi", "real", "imag", "phase", "los", *LEVELS}


class Rows:
    """The columns of a table that have one of the names in `ours`."""

    def __init__(self, path: Path, names: Mapping[str, str], ours: Sequence[str]):
        self.path, self.mark = path, "."
        known = {spelling for name in ours for spelling in spellings(name)}
        known |= {understand(title)[0] for title in names.values()}
        with closing(read_lines(path)) as lines:  # type: ignore[type-var]
            head = [line[:LONGEST_HEADER] for line in islice(lines, HEAD_LINES)] or [""]
        options = [
            (index, delimiter, _titles(line.lstrip("#% "), delimiter))
            for index, line in enumerate(head)
            for delimiter in ",;\t| "
        ]

        def likeness(option: tuple[int, str, list[str]]) -> tuple[bool, int]:
            """Rank a line as the header. A comment, as NumPy writes, wins only if no other fits."""
            count = len(known & {understand(title)[0] for title in option[2]})
            return count >= FEWEST_TITLES and head[option[0]][:1] not in "#%", count

        self.start, self.delimiter, self.titles = max(options, key=likeness)
        # NumPy parts the numbers by spaces, whatever stands between the titles above them.
        below = next((line for line in head[self.start + 1 :] if line.strip()), self.delimiter)
        if self.delimiter not in below and len(below.split()) == len(self.titles):
            self.delimiter = " "
        self.found = match(self.titles, names, "column", ours)
        if twice := [m.title for m in self.found.values() if self.titles.count(m.title) > 1]:
            raise ValueError(f"the column {twice[0]} stands twice; remove one")
        self.where = {name: self.titles.index(m.title) for name, m in self.found.items()}
        self._hash_names = self._has_hash_names(head[self.start + 1 :])

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of each line that holds data."""
        last, width = max(self.where.values()), len(self.titles)
        lines = islice(read_lines(self.path), self.start + 1, None)
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)  # type: ignore[assignment]
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        for row in reader:
            line = self.start + 1 + reader.line_num
            if not "".join(row).strip() or self._is_comment(row):
                continue
            if len(row) <= last or "".join(row[width:]).strip():
                raise ValueError(
                    f"line {line} has {len(row)} cells but the header has {width}; "
                    "the file is cut off, or decimal commas are not quoted"
                )
            yield line, row

    def _is_comment(self, row: list[str]) -> bool:
        named = self._hash_names and row[0].startswith("#") and len(row) == len(self.titles)
        return bool(_COMMENT.match(row[0])) and not named

    def _has_hash_names(self, below: list[str]) -> bool:
        """Return whether the first column has names such as #1, which are then no comments.

        They are if no row begins otherwise, or if no name is a bare number that # may strike out.
        """
        rows = (_titles(line, self.delimiter) for line in below)
        cells = [row[0] for row in rows if len(row) == len(self.titles)]
        marked = [cell[1:] for cell in cells if cell.startswith("#")]
        if 0 in self.where.values() and self.titles[0].lower() != "radio":
            return False
        numbers = all(map(str.isdigit, marked)) and not any(map(str.isdigit, cells))
        return bool(marked) and (numbers or len(marked) == len(cells))

    def blocks(self) -> Iterator[tuple[Any, dict[str, list[str]]]]:
        """Yield the numbers of some lines at a time, and their cells by our names."""
        rows, first = self.lines(), True
        while block := list(islice(rows, ROWS_AT_ONCE)):
            lines, cells = zip(*block, strict=True)
            columns = {name: [row[i] for row in cells] for name, i in self.where.items()}
            if first:
                # Whole numbers and frequencies may have thousands, and so cannot tell the mark.
                telling = columns.keys() & {*"xyz", *COORDINATES, *MAY_BE_MISSING}
                fractions = (cell.strip() for name in telling for cell in columns[name])
                self.mark = decimal_mark(fractions, self.delimiter)
                first = False
            yield np.array(lines, np.int32), columns
        if first:
            raise ValueError("the table has a header and no rows")

    def numbers(self, name: str, cells: Sequence[str], lines: Iterable[int]) -> Any:
        """Return the values of a column's cells in SI units. `lines` are for messages."""
        values = None
        if self.mark == "." and name != "csi" and "_" not in "".join(cells):
            with suppress(ValueError):
                values = np.array(cells, float)
        if values is None or (name not in MAY_BE_MISSING and np.isnan(values).any()):
            values = np.array([self._cell(name, *pair) for pair in zip(cells, lines, strict=True)])
        return in_si(name, values, self.found[name].unit)

    def _cell(self, name: str, cell: str, line: int) -> complex:
        word = cell.strip().lower()
        try:
            if word in MISSING and name not in MAY_BE_MISSING:
                raise ValueError(f"{cell!r} gives no value; only the channel may be missing")
            if word in MISSING or (name == "los" and word in TRUTH):
                return TRUTH.get(word, np.nan)
            if name == "time" and re.match(r"\d{4}-\d\d-\d\d", word):
                moment = datetime.fromisoformat(cell.strip())
                return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            return complex_number(cell) if name == "csi" else number(cell, self.mark)
        except ValueError as error:
            raise ValueError(f"line {line}, column {name}: {error}") from None


def _titles(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line.replace('"', ""))
    return [title.strip() for title in next(csv.reader([line], delimiter=delimiter), [])]


def _unused_numbers(rows: Rows) -> Iterator[str]:
    """Yield the titles of the columns of numbers that are not used, unless they count the rows."""
    cells = [row for _, row in islice(rows.lines(), HEAD_LINES)]
    for index, title in enumerate(rows.titles):
        with suppress(ValueError, IndexError):
            values = [number(row[index], decimal_mark(row)) for row in cells]
            counts = len(values) > 1 and np.all(np.diff(values) >= 1)
            if index not in rows.where.values() and values and not counts:
                yield title


def node_table(
    path: Path, numbers: Sequence[str] = (), text: Sequence[str] = ()
) -> tuple[Any, dict[str, Any]]:
    """Return the positions in a table of nodes, and whichever of these other columns it has."""
    try:
        refuse_binary(path)
        rows = Rows(path, {}, [*"xyz", *numbers, *text])
        alike = {"z": r"z[\W_].*|height.*", "port": r"port.*|#", "mac": r"mac.*"}
        for name in alike.keys() & {"z", *numbers, *text} - rows.found.keys():
            if title := next((t for t in rows.titles if re.fullmatch(alike[name], t.lower())), ""):
                raise ValueError(f"the column {title} would not be used; call it {name}")
        if not {"x", "y"} <= {*rows.found}:
            raise ValueError(
                f"it needs the columns x and y, and may have z, {', '.join([*numbers, *text])}"
            )
        for title in () if "z" in rows.found else _unused_numbers(rows):
            raise ValueError(
                f"call the column {title} z if it holds the heights, or else remove it"
            )
        table: dict[str, list[Any]] = {name: [] for name in rows.found}
        for lines, columns in rows.blocks():
            for name, cells in columns.items():
                words = (cell.strip().lower() for cell in cells)
                table[name].extend(words if name in text else rows.numbers(name, cells, lines))
    except (ValueError, OSError, csv.Error) as error:
        raise ValueError(f"{path.name}: {error}") from None
    return np.transpose([table[axis] for axis in "xyz" if axis in table]), table
