"""Which column plays which role, and so what kind of data a table holds."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdecell.checks import choice, shown
from pdecell.errors import InputError
from pdecell.measurements.names import ROLES, edge_in, plain_name, rank_as
from pdecell.measurements.numbers import as_numbers
from pdecell.measurements.tables import Table

Columns = Mapping[str, str | int | None]

_CYCLE_SIZES = ("birth", "division", "added")
_USED = {
    "traces": ("size", "time", "flag", "cycle", "lineage"),
    "cycles": (*_CYCLE_SIZES, "duration", "lineage", "cycle"),
    "sizes": ("size", "lineage"),
    "histogram": ("size", "count"),
}


class Roles(NamedTuple):
    kind: str
    columns: dict[str, int]  # may also hold "position", and a histogram's "upper" edges


def assign_roles(table: Table, given: Columns) -> Roles:
    """The roles that the user gave, completed from the columns' names."""
    asked = {choice("The column role", role, ROLES): column for role, column in given.items()}
    chosen = {
        role: _find(table, role, column)
        for role, column in asked.items()
        if column is not None and str(column).lower() != "none"
    }
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"One column is given two roles in {shown(dict(given))}. Give it one.")
    candidates = _candidates(table, set(chosen.values()))
    candidates = {role: found for role, found in candidates.items() if role not in asked}
    candidates |= {role: [column] for role, column in chosen.items()}
    if "size" not in candidates and len(only := _measured(table)) == 1:
        # One column of numbers holds sizes, unless it is known to hold something else.
        others = [found for role, found in candidates.items() if role not in _CYCLE_SIZES]
        candidates["size"] = [] if only in others or only[0] in chosen.values() else only
    candidates = {role: found for role, found in candidates.items() if found}
    kind = _kind(table, set(candidates), set(chosen), "flag" in asked)
    columns = {}
    if kind == "histogram" and len(found := candidates["size"]) > 1:
        edges = {edge_in(table.names[column]): column for column in found}
        if {"lower", "upper"} <= edges.keys():
            candidates["size"], columns["upper"] = [edges["lower"]], edges["upper"]
    for role in (*_USED[kind], *["position"] * ("lineage" in _USED[kind])):
        if len(found := candidates.get(role, [])) > 1 and role != "position":
            raise _unclear(
                table,
                f"{' and '.join(table.names[column] for column in found)} could each be the {role}",
                f"Choose with --column {role}={found[0] + 1}",
            )
        columns |= {role: found[0]} if found else {}
    if unused := sorted(set(chosen) - set(columns) - {"time"}):
        raise InputError(
            f"--column {unused[0]} has no use in {table.name}, which holds {kind}. Leave it out."
        )
    return Roles(kind, columns)


def describe_column(table: Table, column: int) -> str:
    return table.names[column] or f"column {column + 1}"


def _find(table: Table, role: str, column: str | int) -> int:
    text, names = str(column).strip(), table.names
    for spelling in () if isinstance(column, int) else (str, str.casefold, plain_name):
        found = [i for i, name in enumerate(names) if name and spelling(name) == spelling(text)]
        if len(found) == 1:
            return found[0]
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return int(text) - 1
    raise _unclear(
        table, f"--column {role}={text} names no single column", "Give a name, or a number from 1"
    )


def _candidates(table: Table, taken: set[int]) -> dict[str, list[int]]:
    """For each role, the free columns whose names fit it best."""
    best: dict[str, tuple[int, list[int]]] = {}
    for column, name in enumerate(table.names):
        if column in taken or not name:
            continue
        if table.cells[column].isna().all() and rank_as("count", name) is None:
            continue  # but without its counts, a histogram would pass for a list of sizes
        ranks = {r: k for r in (*ROLES, "position") if (k := rank_as(r, name)) is not None}
        if {"birth", "division", "flag"} & ranks.keys():  # "division" may be a size or a flag
            is_flag = _holds_flags(table, column)
            ranks = {"flag": 0} if is_flag else {r: k for r, k in ranks.items() if r != "flag"}
        if "lineage" in ranks and table.cells[column].is_unique and len(table.cells) > 1:
            continue  # it names cells, not lineages
        if "count" in ranks and _counts_rows(table.cells[column].head(200)):
            continue  # "number" may number the cells
        for role, rank in ranks.items():
            if role not in best or rank < best[role][0]:
                best[role] = rank, []
            if rank == best[role][0]:
                best[role][1].append(column)
    return {role: found for role, (_, found) in best.items()}


def _holds_flags(table: Table, column: int) -> bool:
    try:
        values = as_numbers(table.cells[column], table.decimal, "")
    except InputError:
        return False
    values = values[~np.isnan(values)]
    is_size = rank_as("flag", table.names[column]) is None and not (values == 0).any()
    return bool(np.isin(values, (0, 1)).all()) and not (is_size and len(values) == len(table.cells))


def _measured(table: Table) -> list[int]:
    """The columns of numbers, other than those that count the rows."""
    found = []
    for column in table.cells:
        head = table.cells[column].dropna().head(200)
        if head.dtype == object or isinstance(head.dtype, pd.StringDtype):
            head = head.astype(str).str.replace(",", ".")
        values = pd.to_numeric(head, errors="coerce").astype(float)
        counts_rows = len(table.names) > 1 and _counts_rows(values)
        if 2 * values.notna().sum() > len(values) and not counts_rows:
            found.append(column)
    return found


def _counts_rows(values: pd.Series) -> bool:
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    return bool(len(numbers) > 2 and (np.diff(numbers) == 1).all() and (numbers % 1 == 0).all())


def _kind(table: Table, roles: set[str], chosen: set[str], flag_settled: bool) -> str:
    is_traces = "size" in roles and bool({"flag", "cycle"} & roles)
    is_cycles = len(roles & set(_CYCLE_SIZES)) >= 2
    if is_cycles and (chosen & set(_CYCLE_SIZES) or not (is_traces or "size" in chosen)):
        return "cycles"
    if "size" not in roles:
        raise _unclear(
            table,
            "it is not clear which columns to use",
            "Give their roles: --column time=1 --column flag=2 --column size=3 for traces, "
            "--column birth=1 --column division=2 for cycles, --column size=1 for a list of "
            "sizes, and --column count=2 with that for a histogram",
        )
    if "count" in chosen or ("count" in roles and not is_traces):
        return "histogram"
    if is_traces and not (flag_settled and "flag" not in roles and "cycle" not in chosen):
        return "traces"
    if not flag_settled and ("time" in chosen or ("time" in roles and "size" not in chosen)):
        raise _unclear(
            table,
            "there are times and sizes, but nothing marks the divisions",
            "For traces, give --column flag=NAME or --column cycle=NAME. To fit the sizes alone, "
            "give --column flag=none",
        )
    if "size" not in chosen and len(_measured(table)) == 2 and _looks_binned(table):
        raise _unclear(
            table,
            "the sizes rise from row to row, as the bins of a histogram do",
            "Give --column count=NAME, or --column size=NAME for a list of sizes",
        )
    return "sizes"


def _looks_binned(table: Table) -> bool:
    first = pd.to_numeric(table.cells[_measured(table)[0]], errors="coerce").dropna()
    return bool(first.is_monotonic_increasing and first.is_unique)


def _unclear(table: Table, problem: str, remedy: str) -> InputError:
    listed = []
    for column, name in enumerate(table.names[:30]):
        values = ", ".join(str(value)[:20] for value in table.cells[column].dropna().head(3))
        listed.append(f"  {column + 1}: {name[:60] or '(no name)'}: {values or '(empty)'}, ...")
    lines = "\n".join(listed)
    return InputError(f"In {table.name}, {problem}. Its columns are:\n{lines}\n{remedy}.")
