"""Cleaning tables of cycles, lists of sizes and histograms."""

import numpy as np
import pandas as pd

from pdecell.errors import InputError
from pdecell.measurements.data import Account, holds_counts


def clean_cycles(rows: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Complete birth, division and added size from any two, and link mothers to daughters."""
    birth, division, added = (rows.get(name) for name in ("birth", "division", "added"))
    if birth is None:
        birth = division - added
    elif division is None:
        division = birth + added
    elif added is not None:
        mismatch = ((division - birth - added).abs() / division.abs()).median()
        if mismatch > 0.05:
            account.note("Added size is not division less birth size here, and was not used.")
    cycles = pd.DataFrame({"lineage": rows.lineage, "birth": birth, "division": division})
    cycles["added"] = division - birth
    cycles["duration"] = rows.get("duration", np.nan)
    cycles["daughter"] = np.nan
    if "cycle" in rows:
        follows = (rows.lineage.diff(-1) == 0) & (rows.cycle.diff(-1) == -1)
        cycles["daughter"] = birth.shift(-1).where(follows & (birth.shift(-1) > 0))
    missing = birth.isna() | division.isna()
    empty = ~missing & ((birth <= 0) | (division <= 0))
    account.drop("rows with a size missing", missing.sum())
    account.drop("rows with a size of zero or less", empty.sum())
    cycles = cycles[~missing & ~empty].reset_index(drop=True)
    if len(cycles) and (cycles.added < 0).mean() > 0.5:
        raise InputError(
            "Most division sizes are below the birth size. Check --column birth and division."
        )
    return cycles


def clean_sizes(rows: pd.DataFrame, account: Account) -> pd.DataFrame:
    account.drop("rows with no size", rows["size"].isna().sum())
    account.drop("rows with a size of zero or less", (rows["size"] <= 0).sum())
    return rows.loc[rows["size"] > 0, ["lineage", "size"]].reset_index(drop=True)


def clean_histogram(rows: pd.DataFrame, edge: str | None, account: Account) -> pd.DataFrame:
    """Bins from sizes that are their "lower" edges, "upper" edges, or else centres."""
    account.drop("rows with no size", rows["size"].isna().sum())
    rows = rows[rows["size"].notna()]
    if (rows["count"] < 0).any() or (rows["size"] < 0).any():
        raise InputError("The histogram has a size or a count below 0. Check --column count.")
    rows = rows.groupby("size", as_index=False).agg(
        {name: "max" if name == "upper" else _total for name in ("count", "upper") if name in rows}
    )
    if len(rows) < 3:
        raise InputError(f"The histogram has only {len(rows)} bin(s). Give one with finer bins.")
    size, count = rows["size"].to_numpy(), rows["count"].to_numpy()
    closes = np.isnan(count[-1]) and edge != "upper" and "upper" not in rows
    if "upper" in rows:
        lower, upper = size, rows.upper.to_numpy()
    elif closes:
        lower, upper, count = size[:-1], size[1:], count[:-1]
    elif edge == "lower":
        lower, upper = size, np.append(size[1:], 2 * size[-1] - size[-2])
    elif edge == "upper":
        lower, upper = np.append(max(2 * size[0] - size[1], 0), size[:-1]), size
    else:
        inner = (size[1:] + size[:-1]) / 2
        lower = np.append(max(2 * size[0] - inner[0], 0), inner)
        upper = np.append(inner, 2 * size[-1] - inner[-1])
    centred = not (closes or edge or "upper" in rows)
    place = "centres" if centred else f"{edge or 'lower'} edges"
    account.note(f"The sizes are the {place} of the bins.")
    bins = pd.DataFrame({"lower": lower, "upper": upper, "count": count})
    bins.insert(2, "size", size if centred else (lower + upper) / 2)
    usable = bins["count"].notna() & (bins.upper > bins.lower)
    account.drop("bins with no count", (~usable).sum())
    if not holds_counts(bins["count"][usable]):
        account.note("The counts are not whole, so they were taken as shares of the cells.")
    return bins[usable]


def _total(counts: pd.Series) -> float:
    return float(counts.sum(min_count=1))
