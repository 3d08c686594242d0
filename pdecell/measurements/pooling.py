"""Saying what is pooled, and refusing what cannot be."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdecell.errors import InputError
from pdecell.measurements.columns import describe_column, measured
from pdecell.measurements.data import Account, holds_counts
from pdecell.measurements.names import measure_in, plain_name
from pdecell.measurements.numbers import MISSING
from pdecell.measurements.roles import Roles
from pdecell.measurements.tables import Table

_SIZES = ("size", "birth", "division", "added")
_CONDITION = re.compile(r"(strain|condition|treatment|genotype|medium|sample|group)(id|no|name)?")
_MOST_LABELS = 12
_FEWEST_ROWS = 20
_FRAMES_A_CYCLE = 30  # roughly, for the noise of a trace's median
# The ratio of medians, beyond their noise, that is noted. Many tables are single lineages, and
# those of one condition differ more.
_UNLIKE, _UNLIKE_AMONG_MANY, _MANY = 1.15, 1.5, 10


class _Median(NamedTuple):
    value: float
    margin: float  # a factor that covers its sampling noise
    table: str


@dataclass
class Pool:
    """What is kept of each table, to tell whether they belong together."""

    measures: dict[str, str] = field(default_factory=dict)  # each with a column that holds it
    labels: dict[str, dict[str, None]] = field(default_factory=dict)  # by column
    medians: list[_Median] = field(default_factory=list)
    beginnings: dict[bytes, list[str]] = field(default_factory=dict)
    sheets: list[str] = field(default_factory=list)

    def add(self, table: Table, roles: Roles, rows: pd.DataFrame) -> None:
        self._check_measures(table, roles)
        self._add_labels(table, roles)
        self.sheets += [table.sheet] * bool(table.sheet)
        sizes = rows[next(name for name in _SIZES if name in rows)]
        if median := _median(sizes, rows.get("count"), roles.kind):
            self.medians.append(_Median(*median, table.name))
        beginning = rows["count"] if "count" in rows else sizes.head(_FEWEST_ROWS)
        if beginning.nunique() >= _FEWEST_ROWS // 2:
            self.beginnings.setdefault(beginning.to_numpy().tobytes(), []).append(table.name)

    def report(self, account: Account) -> None:
        if len(sheets := dict.fromkeys(self.sheets)) > 1:
            account.note(f"Pooled the sheets {listed(sheets)}.")
        for name, labels in self.labels.items():
            if 1 < len(labels) <= _MOST_LABELS:
                account.note(
                    f"Rows with different {name} ({listed(labels)}) were pooled. If these are "
                    "different conditions, fit each by itself."
                )
        if alike := next((names for names in self.beginnings.values() if len(names) > 1), None):
            account.note(
                f"The tables {listed(alike)} begin with the same values. If one is a copy, its "
                "cells were counted twice."
            )
        if self.medians:
            low = min(self.medians, key=lambda median: median.value * median.margin)
            high = max(self.medians, key=lambda median: median.value / median.margin)
            limit = _UNLIKE if len(self.medians) < _MANY else _UNLIKE_AMONG_MANY
            if high.value / high.margin > limit * low.value * low.margin:
                account.note(
                    f"The tables' median sizes range from {low.value:.3g} in {low.table} to "
                    f"{high.value:.3g} in {high.table}. If they are of different conditions or "
                    "units, fit each by itself."
                )

    def _check_measures(self, table: Table, roles: Roles) -> None:
        for column in (roles.columns[role] for role in _SIZES if role in roles.columns):
            name = table.names[column]
            converted = roles.kind == "histogram" and "diameter" in plain_name(name)
            if measure := "volume" if converted else measure_in(name):
                self.measures.setdefault(measure, f"{name} in {table.name}")
        if len(self.measures) > 1:
            found = " and ".join(f"{place} holds {what}" for what, place in self.measures.items())
            raise InputError(
                f"The sizes are of different kinds: {found}. Convert one, fit each file by itself, "
                "or choose columns of one kind with --column ROLE=NAME."
            )

    def _add_labels(self, table: Table, roles: Roles) -> None:
        """Collect the values of unused columns that may name conditions."""
        numbers = measured(table)
        for column, name in enumerate(table.names):
            cells = table.cells[column]
            is_text = column not in numbers and not pd.api.types.is_numeric_dtype(cells)
            if column in roles.columns.values():
                continue
            if not (is_text or _CONDITION.fullmatch(plain_name(name))):
                continue
            if cells.head(1000).astype(str).nunique() > 2 * _MOST_LABELS:
                continue
            values = cells.dropna().astype(str).unique()
            if len(values) < len(cells):  # else it names the rows
                texts = (value.strip()[:30] for value in values[: 2 * _MOST_LABELS])
                self.labels.setdefault(describe_column(table, column), {}).update(
                    (text, None) for text in texts if text != name and text.lower() not in MISSING
                )


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = len(names) - _MOST_LABELS
    return ", ".join(names[:_MOST_LABELS]) + f" and {more:,} more" * (more > 0)


def _median(sizes: pd.Series, counts: pd.Series | None, kind: str) -> tuple[float, float] | None:
    """The median, and a factor of about three standard errors. None if there are too few cells."""
    levels, valid = [0.25, 0.5, 0.75], sizes > 0
    cells = float(valid.sum() if counts is None else counts[valid].sum())
    if counts is not None and cells and not holds_counts(counts):
        cells = math.inf
    if cells < _FEWEST_ROWS:
        return None
    if counts is None:
        low, median, high = np.quantile(sizes[valid], levels)
    else:
        weights = counts[valid].to_numpy()
        below = (np.cumsum(weights) - weights / 2) / weights.sum()
        low, median, high = np.interp(levels, below, sizes[valid])
    cells = max(cells / _FRAMES_A_CYCLE, 1) if kind == "traces" else cells
    return float(median), float((high / low) ** (3 / math.sqrt(cells)))
