"""Find the heading and the rows in a CSV file or a sheet, past titles, blanks and notes."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice

from rephase._errors import InputError
from rephase._files.records import Record, column_key, index_columns
from rephase._files.text import Text
from rephase._files.values import BadValueError, show

Row = tuple[str, Sequence[object]]
"""Where it is, and its cells."""
KeyColumns = Callable[[Mapping[str, int]], Sequence[str]]
"""Given a row as if it were the heading: its columns of decimals, or none if it is no heading."""

_DELIMITERS = ",;\t|"
_HEADING_SEARCH_ROWS = 100
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<gap>[ '’.,])\d{3}(?:(?P=gap)\d{3})*(?:(?!(?P=gap))[.,]\d*)?"
)


@dataclass(frozen=True)
class Table:
    label: str
    heading: Record
    """Its cells are the columns' names as written."""
    records: Iterator[Record]


def csv_table(text: Text, key_columns: KeyColumns) -> Table | None:
    for delimiter in _DELIMITERS:
        if _has_heading(text, delimiter, key_columns):
            return find_table(text.label, _csv_rows(text, delimiter), key_columns)
    return None


def find_table(label: str, rows: Iterator[Row], key_columns: KeyColumns) -> Table | None:
    for where, cells in islice(rows, _HEADING_SEARCH_ROWS):
        names = ["" if cell is None else str(cell).strip() for cell in cells]
        heading = Record(where, index_columns(names), names)
        if keys := key_columns(heading.columns):
            return Table(label, heading, _records(heading, rows, keys))
    return None


def _has_heading(text: Text, delimiter: str, key_columns: KeyColumns) -> bool:
    lines = islice(text.lines(), _HEADING_SEARCH_ROWS)
    return any(key_columns(index_columns(line[:20_000].split(delimiter))) for line in lines)


def _csv_rows(text: Text, delimiter: str) -> Iterator[Row]:
    padded_quote = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    lines = (
        # A comment may hold a lone quote, which would swallow the lines after it.
        "" if line.startswith("# ") and not re.search(r"\d", line) else padded_quote.sub('"', line)
        for line in text.lines()
    )
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            yield f"{text.label}:{number}", cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{text.label}:{number}: is not valid CSV ({error}); check the quotes on this line."
        ) from None


def _records(heading: Record, rows: Iterator[Row], keys: Sequence[str]) -> Iterator[Record]:
    first_rows = list(islice(rows, _HEADING_SEARCH_ROWS))
    decimals = [
        Record(where, heading.columns, cells).get(key)
        for where, cells in first_rows
        for key in keys
    ]
    respell = partial(_respelled, mark=_decimal_mark(decimals))
    width = len(heading.cells)
    for where, cells in chain(first_rows, rows):
        record = Record(where, heading.columns, cells, respell)
        key_cell = record.get(keys[0])
        if not _is_filled(cells) or _is_comment(cells, key_cell):
            continue
        if len(cells) > width and _is_filled(cells[width:]):
            raise InputError(
                f"{where}: has more cells than the heading's {width}; put quotes around names "
                "and numbers that hold the separator."
            )
        if not (isinstance(key_cell, str) and _is_heading_or_unit(key_cell, keys[0])):
            yield record


def _is_filled(cells: Sequence[object]) -> bool:
    return any(cell is not None and str(cell).strip() for cell in cells)


def _is_comment(cells: Sequence[object], key_cell: object) -> bool:
    """A row named "#1" is no comment."""
    return str(cells[0]).startswith("#") and not re.match(r"[^a-z#]*\d", str(key_cell))


def _is_heading_or_unit(cell: str, key: str) -> bool:
    """Files that were joined repeat their heading, and some have a row of units under it."""
    if cell[-1].isdigit():
        return False
    word = column_key(cell)
    return word == column_key(key) or word.startswith("deg") or cell in ("°", "°N", "(°)")


def _decimal_mark(cells: Iterable[object]) -> str:
    """A point or a comma, or empty if the cells do not tell."""
    marks = {mark for cell in cells if isinstance(cell, str) for mark in ".," if mark in cell}
    return marks.pop() if len(marks) == 1 else ""


def _respelled(text: str, mark: str) -> str:
    """A number with a decimal point and no thousands marks. `mark` is the file's decimal mark."""
    if _EITHER_WAY.fullmatch(text):
        own = text[-4]
        if own == (mark or "."):
            return text.replace(",", ".")
        if mark == ".":
            return text.replace(",", "")
        raise BadValueError(
            f"is {show(text)}, which is ambiguous: the mark could part thousands or decimals. "
            "Write it without a thousands mark, or with another decimal."
        )
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped["gap"], "")
    return text if "." in text else text.replace(",", ".")
