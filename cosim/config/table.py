"""Reads CSV tables as spreadsheets and instruments save them, and refuses what is ambiguous."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cosim.config.text import read_text
from cosim.errors import InputError

_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1 << 18
_CHUNK_CELLS = 1 << 20
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}
_POINT_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf(inity)?", re.I | re.A)
_COMMA_NUMBER = re.compile(r"[-+]?\d*,\d+(e[-+]?\d+)?", re.I | re.A)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_GROUPED = re.compile(r"[-+]?\d{1,3}([ ,.']\d{3})+([.,]\d+)?")
_QUOTED = re.compile(r'"[^"]*"')
_SPELLINGS = {"\u2212": "-", "\xa0": " "}


@dataclass(frozen=True)
class Table:
    """The rows below a file's title and header. Blank rows and empty last columns are left out."""

    path: Path
    header: tuple[str, ...] | None
    values: NDArray[Any]
    """(rows, columns), NaN where a cell is blank, missing or not a number."""
    texts: dict[int, list[str]]
    """The cells of each column that holds any text."""
    lines: NDArray[np.int64]
    """Each row's line in the file."""

    def place(self, row: int, column: int) -> str:
        name = f" ('{self.header[column]:.40}')" if self.header and self.header[column] else ""
        return f"{self.path}:{self.lines[row]}: column {column + 1}{name}"

    def refuse_text(self, columns: Sequence[int]) -> None:
        """Raise an error for the first cell of `columns` that is neither a number nor blank."""
        for column in sorted(self.texts.keys() & set(columns)):
            for row in np.flatnonzero(np.isnan(self.values[:, column])):
                if (cell := self.texts[column][row]).lower() not in _MISSING:
                    raise InputError(
                        f"{self.place(int(row), column)}: '{cell:.40}' is not a number. Write "
                        "numbers without units or thousands separators, and all with the same "
                        "decimal mark. Remove any notes and totals."
                    )


@dataclass(frozen=True)
class _Dialect:
    path: Path
    delimiter: str | None
    """None for runs of spaces."""
    decimal_comma: bool = False

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.delimiter)]
        reader = csv.reader([line], delimiter=self.delimiter or " ", skipinitialspace=True)
        try:
            return [cell.strip() for cell in next(reader)]
        except csv.Error as error:
            raise InputError(f"{self.path}: is not a table ({error}). Check its quotes.") from None

    def number(self, cell: str) -> float | None:
        """NaN for a blank cell, and None for text."""
        if self.decimal_comma:
            cell = "text" if "." in cell else cell.replace(",", ".")
        if _POINT_NUMBER.fullmatch(cell):
            return float(cell)
        return np.nan if cell.lower() in _MISSING else None


def read_table(path: Path, max_bytes: int, dtype: DTypeLike = np.float64) -> Table:
    """Read a table of numbers, which may have columns of text and columns of unequal length."""
    text = read_text(path, max_bytes)
    for odd, plain in _SPELLINGS.items():
        text = text.replace(odd, plain)
    lines = text.split("\n")
    del text
    numbers = [n for n, line in enumerate(lines, 1) if line.strip(' \t,;|"')]
    lines = [lines[n - 1] for n in numbers]
    enough = np.searchsorted(np.cumsum([*map(len, lines[:_SAMPLE_ROWS])]), _SAMPLE_CHARACTERS)
    sample = lines[: max(int(enough), 12)]
    dialect = _dialect(path, sample)
    start, header, text_columns = _head(dialect, [*map(dialect.split, sample)], numbers)
    values, texts = _body(dialect, lines[start:], text_columns, max_bytes, dtype)
    rows = np.array(numbers[start:], np.int64)
    filled = ~np.isnan(values).all(axis=0)
    width = max([*np.flatnonzero(filled), *texts]) + 1
    if header is not None:
        if width > len(header):
            row = int(np.argmax(~np.isnan(values[:, len(header) :]).all(axis=1)))
            raise InputError(
                f"{path}:{rows[row]}: has more cells than the {len(header)} that the header on "
                f"line {numbers[start - 1]} names. Name every column. If numbers have decimal "
                "commas, separate the columns by semicolons."
            )
        width = max(width, *(column + 1 for column, name in enumerate(header) if name))
        header = header[:width]
    if width > values.shape[1]:
        values = np.pad(values, ((0, 0), (0, width - values.shape[1])), constant_values=np.nan)
    return Table(path, header, values[:, :width], texts, rows)


def _dialect(path: Path, sample: list[str]) -> _Dialect:
    bare = [_QUOTED.sub("0", line.strip(" ")) for line in sample]
    delimiter: str | None = None
    for candidate in ";|\t,":
        beside_digit = re.compile(rf"\d *[{candidate}]|(?<!,)[{candidate}] *[-+.]?\d")
        if sum(bool(beside_digit.search(line)) for line in bare) >= min(2, len(bare) // 2 or 1):
            delimiter = candidate
            break
    if delimiter == "," and _is_one_column(path, sample):
        delimiter = ";"
    dialect = _Dialect(path, delimiter)
    cells = [cell for line in sample for cell in dialect.split(line)]
    commas = [cell for cell in cells if "," in cell and _COMMA_NUMBER.fullmatch(cell)]
    points = [cell for cell in cells if "." in cell and _POINT_NUMBER.fullmatch(cell)]
    if len(commas) <= len(points):
        return dialect
    if delimiter != ";" and all(map(_THOUSANDS.fullmatch, commas)):
        raise InputError(
            f"{path}: the comma in '{commas[0]}' may mark decimals or thousands. "
            "Save the numbers with decimal points and without thousands separators."
        )
    return _Dialect(path, delimiter, decimal_comma=True)


def _is_one_column(path: Path, sample: list[str]) -> bool:
    """Whether rows such as `0,25` are one number each, and not two whole numbers."""
    rows = [line.strip() for line in sample]
    start = next((i for i, row in enumerate(rows) if re.match(r"[-+]?\d+(,\d|$)", row)), len(rows))
    commas = [row for row in rows[start:] if not re.fullmatch(r"[-+]?\d+(e[-+]?\d+)?", row, re.I)]
    if not commas or not all(map(_COMMA_NUMBER.fullmatch, commas)):
        return False
    if any(re.search(r",0\d|^-0,", row) for row in commas):
        return True
    if start and rows[start - 1].count(",") == 1:
        return False
    raise InputError(
        f"{path}: '{commas[0]}' may be two numbers, or one with a decimal comma. "
        "Name both columns in a header row, or else write decimal points."
    )


def _head(
    dialect: _Dialect, rows: list[list[str]], lines: list[int]
) -> tuple[int, tuple[str, ...] | None, set[int]]:
    """The first row of data, the header above it, and the columns that are mostly text."""
    numbers, words = [], []
    for row in rows:
        parsed = [*map(dialect.number, row)]
        numbers.append({i for i, x in enumerate(parsed) if x is not None and not np.isnan(x)})
        words.append({i for i, x in enumerate(parsed) if x is None})
    body = [index for index, columns in enumerate(numbers) if columns]
    if not body:
        raise InputError(
            f"{dialect.path}: holds no rows of numbers. Save it as CSV, with one number in each "
            "cell, and commas, semicolons or tabs between the cells."
        )
    text_columns = {
        column
        for column in set().union(*words)
        if sum((column in words[i]) - (column in numbers[i]) for i in body) > 0
    }
    start = next((i for i in body if words[i] <= text_columns), body[0])
    width = max(max(numbers[i] | words[i]) for i in body if i >= start) + 1
    if _counts(rows[start], numbers[start]) and start + 1 < len(rows):
        start += 1
    if start == 0:
        return 0, None, text_columns
    above, named = rows[start - 1], numbers[start - 1] | words[start - 1]
    if numbers[start - 1] and len(above) >= width and not _counts(above, numbers[start - 1]):
        raise InputError(
            f"{dialect.path}:{lines[start - 1]}: mixes numbers with text such as "
            f"'{above[min(words[start - 1] - text_columns)]:.40}', so it may be a header or data. "
            "Mend the cell, or put a row of column names above the numbers."
        )
    if words[start - 1] and all(_GROUPED.fullmatch(above[i]) for i in words[start - 1]):
        raise InputError(
            f"{dialect.path}:{lines[start - 1]}: '{above[min(words[start - 1])]:.40}' is not a "
            "number. Save the numbers without thousands separators."
        )
    is_title = (len(named) == 1 and width > 1 and 0 in named) or (
        dialect.delimiter is None and len(above) - (above[0] == "#") != width
    )
    is_title = is_title or 2 * len(named) < width
    if is_title:
        return start, None, text_columns
    names = above[1:] if dialect.delimiter is None and above[0] == "#" else above
    return start, (names[0].lstrip("# "), *names[1:]), text_columns


def _counts(row: list[str], numeric: set[int]) -> bool:
    """Whether a row's numbers are 0, 1, 2, 3... or 1, 2, 3, 4..., as names of columns are."""
    cells = [row[column] for column in sorted(numeric)]
    counting = (cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))
    return len(cells) >= 4 and any(counting)


def _body(
    dialect: _Dialect, lines: list[str], text_columns: set[int], max_cells: int, dtype: DTypeLike
) -> tuple[NDArray[Any], dict[int, list[str]]]:
    delimiter = dialect.delimiter
    widths = [line.count(delimiter) + 1 if delimiter else len(line.split()) for line in lines]
    for row, line in enumerate(lines):
        if '"' in line:
            widths[row] = len(dialect.split(line))
    width = max(widths)
    if width * len(lines) > max_cells:
        raise InputError(
            f"{dialect.path}: has {len(lines):,} rows of up to {width:,} cells, over the limit of "
            f"{max_cells:,} cells. Is it the right file?"
        )
    values = np.full((len(lines), width), np.nan, dtype)
    numeric = [column for column in range(min(widths)) if column not in text_columns]
    if min(widths) == width and delimiter and all(line[-1] == delimiter for line in lines):
        numeric = numeric[:-1]
    found, step = set(text_columns), max(1, _CHUNK_CELLS // width)
    with np.errstate(over="ignore"):
        for start in range(0, len(lines), step):
            chunk, out = lines[start : start + step], values[start : start + step]
            if min(widths) == width and _read_quickly(dialect, chunk, numeric, out):
                continue
            for line, row_values in zip(chunk, out, strict=True):
                parsed = [*map(dialect.number, dialect.split(line))]
                found.update(column for column, x in enumerate(parsed) if x is None)
                row_values[: len(parsed)] = np.array(parsed, np.float64)
        texts: dict[int, list[str]] = {column: [] for column in sorted(found)}
        for line in lines if texts else ():
            cells = line.split(delimiter) if '"' not in line else dialect.split(line)
            for column, kept in texts.items():
                kept.append(cells[column].strip() if column < len(cells) else "")
        for column, kept in texts.items():
            values[:, column] = np.array([*map(dialect.number, kept)], np.float64)
    return values, texts


def _read_quickly(
    dialect: _Dialect, lines: list[str], columns: list[int], out: NDArray[Any]
) -> bool:
    """Fill `out` with NumPy's parser, which takes only full rows of plain numbers."""
    if dialect.decimal_comma:
        if dialect.delimiter == "," or any("." in line for line in lines):
            return False
        lines = [line.replace(",", ".") for line in lines]
    try:
        out[:, columns] = np.loadtxt(
            lines,
            comments=None,
            delimiter=dialect.delimiter,
            usecols=columns,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return False
    return True
