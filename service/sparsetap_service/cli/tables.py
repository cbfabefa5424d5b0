"""Columns of numbers as CSV."""

from typing import Any

from numpy.typing import NDArray


def with_unit(quantity: str, unit: str | None) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def csv_heading(*names: str) -> str:
    """Each name must begin with a word of our own, so that no spreadsheet takes a user's text for a formula."""
    return ",".join('"' + name.replace('"', '""') + '"' for name in names) + "\n"


def csv_rows(*columns: NDArray[Any]) -> str:
    """With every digit, and `nan` for a missing value."""
    rows = zip(*(map(repr, column.tolist()) for column in columns), strict=True)
    return "".join(",".join(row) + "\n" for row in rows)
