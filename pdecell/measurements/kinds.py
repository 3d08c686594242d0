"""Cleaning tables of cycles and lists of sizes."""

import numpy as np
import pandas as pd

from pdecell.errors import InputError
from pdecell.measurements.data import Account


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
