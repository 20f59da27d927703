"""Markdown tables, printed a row at a time so that a long run shows its progress."""

import math
from collections.abc import Sequence


class Table:
    def __init__(self, title: str, columns: str | Sequence[str]) -> None:
        """`columns` may be one text, with " | " between them."""
        if isinstance(columns, str):
            columns = columns.split(" | ")
        self._width = len(columns)
        print(f"\n### {title}\n")
        _print_row(columns)
        _print_row(["---"] + ["---:"] * (self._width - 1))

    def row(self, *values: object) -> None:
        if len(values) != self._width:
            raise ValueError(f"The table has {self._width} columns, and the row {len(values)}.")
        _print_row([show(value) for value in values])


def show(value: object) -> str:
    """Three significant digits, but every digit before the point. None is a dash."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float) or not math.isfinite(value):
        return str(value)
    decimals = 0 if value == int(value) else max(0, 2 - math.floor(math.log10(abs(value))))
    return f"{value:,.{decimals}f}"


def percent(fraction: float | None) -> str | None:
    return None if fraction is None else f"{fraction:.2%}"


def _print_row(cells: Sequence[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)
