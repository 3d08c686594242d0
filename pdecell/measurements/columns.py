"""What a table's columns hold, and how they are shown in a refusal."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from pdecell.errors import InputError
from pdecell.measurements.names import plain_name
from pdecell.measurements.tables import Table

_FEWEST_ALIKE, _FEWEST_NAMELESS = 3, 8  # columns that suggest one for each cell
_RESHAPE = (
    "If each column is a cell, reshape the table to one row a frame, with the columns lineage, "
    "time, size, and flag or cycle (as with pandas.melt). If each is a list of sizes, stack them "
    "in one column.\nOtherwise: "
)


def describe_column(table: Table, column: int) -> str:
    return table.names[column] or f"column {column + 1}"


def measured(table: Table) -> list[int]:
    """The columns of numbers, other than those that count the rows."""
    found = []
    for column in table.cells:
        head = table.cells[column].dropna().head(200)
        if head.dtype == object or isinstance(head.dtype, pd.StringDtype):
            head = head.astype(str).str.replace(",", ".")
        values = pd.to_numeric(head, errors="coerce").astype(float)
        is_index = len(table.names) > 1 and counts_rows(values)
        if 2 * values.notna().sum() > len(values) and not is_index:
            found.append(column)
    return found


def counts_rows(values: pd.Series) -> bool:
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    return bool(len(numbers) > 2 and (np.diff(numbers) == 1).all() and (numbers % 1 == 0).all())


def unclear(table: Table, problem: str, remedy: str) -> InputError:
    listed = []
    for column, name in enumerate(table.names[:30]):
        values = ", ".join(str(value)[:20] for value in table.cells[column].dropna().head(3))
        listed.append(f"  {column + 1}: {name[:60] or '(no name)'}: {values or '(empty)'}, ...")
    lines, reshape = "\n".join(listed), _RESHAPE * _is_wide(table)
    return InputError(f"In {table.name}, {problem}. Its columns are:\n{lines}\n{reshape}{remedy}.")


def _is_wide(table: Table) -> bool:
    """Whether many columns of numbers have one name, but for a number in it."""
    names = [table.names[column] for column in measured(table)]
    stems = Counter(re.sub(r"\d+", "", plain_name(name)) for name in names if name)
    return max(stems.values(), default=0) >= _FEWEST_ALIKE or names.count("") >= _FEWEST_NAMELESS
