"""Reading text tables in the dialects that users' programs write."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.text import lines, read_text

CODE_FENCE = "```"  # around text that was copied from Markdown

_DELIMITERS = "\t;,| "
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*\n', re.IGNORECASE)
_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null", "none", "-", "."})
_THOUSANDS = re.compile(r"[+-]?\d{1,3}([.,' \u00a0\u202f])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?")
# Not every # starts a comment: a column may be named #, and a cell may hold #3 or #DIV/0!.
_COMMENT = re.compile(rf"#(?![\t;,|\d]|N/A\b|[A-Z/0]+[!?])|{CODE_FENCE}")
_UNIT = re.compile(r"[(\[].+[)\]]|[muµμn]?(s|v)|(micro|milli)?(volts?|sec(onds?)?)", re.IGNORECASE)
_LINES_EXAMINED = 60


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or marks a missing value as `n/a` and `NaN` do."""
    return cell.casefold() in _MISSING


def parse_number(cell: str, decimal_comma: bool = False) -> float:
    """Parse a cell as a number, which may have thousands separators.

    Parameters
    ----------
    cell : str
        The trimmed text.
    decimal_comma : bool
        Whether a comma is read as the decimal mark.

    Returns
    -------
    value : float
        NaN if the value is missing.

    Raises
    ------
    ValueError
        If the cell holds other text.
    """
    if is_missing(cell):
        return float("nan")
    cell = cell.replace("\u2212", "-").removeprefix("'")
    grouped = _THOUSANDS.fullmatch(cell)
    # A lone 1.234 or 1,234 is never taken for thousands.
    if grouped and (grouped[2] or grouped[3] or grouped[1] not in ".,"):
        return float(cell.replace(grouped[1], "").replace(",", "."))
    return float(cell.replace(",", ".") if decimal_comma else cell)


@dataclass(frozen=True)
class Table:
    """A text table, as `read_table` opens it. Rows are parsed on demand.

    Cells are trimmed, and blank rows and unnamed columns are left out. Methods that take `names`
    use the first of those columns that exists, comparing through `column_key`.

    Attributes
    ----------
    path : Path
        The file.
    header : tuple of str
        The column names.
    decimal_comma : bool
        Whether numbers may have a decimal comma.
    text : str
        The lines.
    delimiter : str
        The character between cells.
    n_header_lines : int
        How many of the lines come before the rows.
    positions : tuple of int
        Each named column's place among a line's cells.
    first_line : int
        The first line's number in the file.
    """

    path: Path
    header: tuple[str, ...]
    decimal_comma: bool
    text: str
    delimiter: str
    n_header_lines: int
    positions: tuple[int, ...]
    first_line: int = 1

    def body(self) -> tuple[int, str]:
        """Return the number of the line under the header, and the text from there on."""
        start = sum(map(len, islice(lines(self.text), self.n_header_lines)))
        return self.first_line + self.n_header_lines, self.text[start:]

    def with_rows(self, text: str, first_line: int) -> "Table":
        """Return a table of other lines of the same file, which start at line `first_line`."""
        return replace(self, text=text, n_header_lines=0, first_line=first_line)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and cells of each row. Short rows are padded."""
        n_columns = self.positions[-1] + 1
        keeps_all = len(self.positions) == n_columns
        for line, cells in _records(self.text, self.delimiter, self.path, self.first_line):
            if line < self.first_line + self.n_header_lines:
                continue
            if len(cells) != n_columns:
                if any(cells[n_columns:]):
                    raise UserError(
                        f"{self.path}, line {line}, has {len(cells)} cells under {n_columns} "
                        f"column names. Put quotes around any cell that holds a "
                        f"'{self.delimiter}'."
                    )
                cells = (cells + [""] * n_columns)[:n_columns]
            cells = cells if keeps_all else [cells[index] for index in self.positions]
            if tuple(cells) != self.header:  # Tables that were joined repeat their header.
                yield line, cells

    def find(self, *names: str) -> int | None:
        """Return the column's index, or None if there is no such column."""
        keys = [column_key(name) for name in self.header]
        return next((keys.index(key) for key in map(column_key, names) if key in keys), None)

    def require(self, *names: str) -> int:
        """Return the column's index, or raise `UserError`."""
        if (index := self.find(*names)) is None:
            raise UserError(
                f"{self.path} has no column '{names[0]}'. It has {listing(self.header, 30)}."
            )
        return index

    def column(self, *names: str) -> list[str]:
        """Return the column's cells as text."""
        index = self.require(*names)
        return [cells[index] for _, cells in self.rows()]

    def numbers(self, *names: str) -> list[float]:
        """Return the column as numbers, with NaN for missing values."""
        index = self.require(*names)
        return [self.number(cells[index], line, index) for line, cells in self.rows()]

    def number(self, cell: str, line: int, index: int) -> float:
        """Parse one cell. `line` and the column `index` locate it in error messages."""
        try:
            return parse_number(cell, self.decimal_comma)
        except ValueError:
            raise UserError(
                f"{self.path}, line {line}: '{cell[:40]}' in the column '{self.header[index]}' "
                "is not a number. Correct it, or leave the cell empty."
            ) from None


def column_key(name: str) -> str:
    """Return a column's name without case, width, spaces, dots, hyphens or underscores."""
    return re.sub(r"[\s_.-]+", "", unicodedata.normalize("NFKC", name)).casefold()


def read_table(path: Path | str) -> Table:
    """Open a delimited text table with a header row.

    The delimiter and the decimal mark are detected. Title lines and `#` comments are skipped, and a
    row of units under the header is appended to the names, as in `time (ms)`.

    Parameters
    ----------
    path : path-like
        The file.

    Returns
    -------
    table : Table

    Raises
    ------
    UserError
        If the file is empty, is not text or has no column names.
    """
    return parse_table(read_text(path), Path(path))


def parse_table(text: str, path: Path) -> Table:
    """Do as `read_table` does, with the file's text or its first lines."""
    declared = _SEPARATOR_LINE.match(text)
    if declared:
        text = "\n" + text[declared.end() :]
    text = _uncomment_header(text)
    head = "".join(islice(lines(text), 20 * _LINES_EXAMINED))
    layouts = [
        _try_delimiter(head, delimiter, path)
        for delimiter in (declared[1] if declared else _DELIMITERS)
    ]
    _, delimiter, records = max(layouts, key=lambda layout: layout[0])
    if not records:
        raise UserError(f"{path} is empty. It needs a row of column names, then the data.")
    line, header = records[0]
    if all(is_number(cell) for cell in header if cell):
        raise UserError(f"{path} has no column names. Add a first row that names each column.")
    if len(records) > 2 and _is_rule(records[1][1]):
        line = records[1][0]
    elif len(records) > 2 and _is_units(records[1][1]) and _has_number(records[2:]):
        line, units = records[1]
        pairs = zip(header, [*units, *[""] * len(header)], strict=False)
        header = [
            f"{name} ({unit.strip('()[]')})" if name and unit else name for name, unit in pairs
        ]
    kept = tuple(index for index, name in enumerate(header) if name)
    names = tuple(header[index].removeprefix("'") for index in kept)
    examined = [cell for _, cells in records[1:] for cell in cells]
    decimal_comma = _has_decimals(examined, ",") or not (
        delimiter == "," or _has_decimals(examined, ".")
    )
    return Table(path, names, decimal_comma, text, delimiter, line, kept)


def _uncomment_header(text: str) -> str:
    """Restore a header that NumPy wrote as a comment, directly above a row of numbers."""
    start = 0
    for line, following in pairwise(islice(lines(text), _LINES_EXAMINED)):
        if not _COMMENT.match(line):
            break
        if all(map(is_number, re.split(r"[\s;,|]+", following.strip()))):
            return text[:start] + text[start:].lstrip("# ")
        start += len(line)
    return text


def _try_delimiter(
    head: str, delimiter: str, path: Path
) -> tuple[tuple[bool, float], str, list[tuple[int, list[str]]]]:
    """Return a score for this delimiter, the delimiter, and the records from the header on."""
    records = list(islice(_records(head, delimiter, path), _LINES_EXAMINED))
    if not records:
        return (False, 0.0), delimiter, []
    row_lengths = Counter(len(cells) for _, cells in records)
    usual = max(row_lengths, key=lambda length: (row_lengths[length], length))
    filled = [sum(map(bool, cells)) for _, cells in records]
    typical = sorted(filled)[len(filled) // 2]
    # A title fills fewer cells than the rows do, even when a spreadsheet pads it.
    first = next(
        index for index, n_filled in enumerate(filled) if n_filled >= typical - (typical > 3)
    )
    records = records[first:]
    # Lines such as "Subject, 12" may be as wide as the table; the header is the last without data.
    while len(records) > 2 and _is_heading(records[1][1]) and _has_number(records[2:]):
        if _is_units(records[1][1]):
            break
        if sum(map(bool, records[1][1])) < sum(map(bool, records[0][1])):
            break
        records = records[1:]
    n_columns = len(records[0][1])
    fitting = sum(len(cells) == n_columns for _, cells in records) / len(records)
    splits = usual > 1 and n_columns > 1 and (delimiter != " " or _has_number(records[1:2]))
    return (splits, round(fitting, 1) - 0.5 * (delimiter == " ")), delimiter, records


def without_comments(text: str) -> str:
    """Return a table's text with its `#` comment lines and code fences left blank."""
    if "#" not in text and CODE_FENCE[0] not in text:
        return text
    return "".join("\n" if _COMMENT.match(line) else line for line in lines(text))


def _records(
    text: str, delimiter: str, path: Path, first_line: int = 1
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines(without_comments(text)), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells):
                yield first_line - 1 + reader.line_num, cells
    except csv.Error as error:
        line = first_line - 1 + reader.line_num
        raise UserError(
            f"{path}, line {line}, is not a table row ({error}). Check its quotes."
        ) from error


def is_number(cell: str) -> bool:
    """Return whether a cell holds a number, with either decimal mark."""
    try:
        return not is_missing(cell) and parse_number(cell, decimal_comma=True) is not None
    except ValueError:
        return False


def _is_heading(cells: Sequence[str]) -> bool:
    return not any(is_number(cell) or (cell and is_missing(cell)) for cell in cells)


def _is_units(cells: Sequence[str]) -> bool:
    units = sum(_UNIT.fullmatch(cell) is not None for cell in cells)
    return _is_heading(cells) and 2 * units > sum(map(bool, cells))


def _is_rule(cells: Sequence[str]) -> bool:
    """Return whether a row holds only dashes, as a line under the header or for lack of units."""
    return not "".join(cells).strip("-–—=:")


def _has_number(records: Sequence[tuple[int, list[str]]]) -> bool:
    return any(is_number(cell) for _, cells in records for cell in cells)


def _has_decimals(cells: Iterable[str], mark: str) -> bool:
    """Return whether some cell has this mark where it cannot be a thousands separator."""
    pattern = re.compile(rf"[+-]?(\d+[{mark}](\d{{1,2}}|\d{{4,}})|(0|\d{{4,}})[{mark}]\d+)")
    return any(map(pattern.fullmatch, cells))
