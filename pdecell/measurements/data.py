"""Measurements as the reader hands them on."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass
class Account:
    """What was understood, and what was left out."""

    dropped: Counter[str] = field(default_factory=Counter)  # by what and why
    notes: list[str] = field(default_factory=list)

    def drop(self, reason: str, count: int | np.integer[Any]) -> None:
        if count:
            self.dropped[reason] += int(count)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True, eq=False, repr=False)
class Measurements:
    """Measured cells. Printing it says what was read and what was dropped.

    Attributes:
        kind: "traces", "cycles", "sizes" or "histogram".
        cycles: for traces and cycles, a row for each cycle, with lineage, birth, division, added
            and duration (NaN where unknown). A trace's birth and division are its first and last
            frames.
        sizes: for traces, the frames, with lineage, time, size and cycle (the row of `cycles`,
            or -1). For sizes, lineage and size. For a histogram, lower, upper, size and count.
        units: the units of "size" and "time", where the columns' names give them.
        dropped: how many rows, flags or cycles were left out, by reason.
        notes: what was read, and what was assumed.
    """

    kind: str
    cycles: pd.DataFrame | None
    sizes: pd.DataFrame | None
    units: dict[str, str]
    dropped: dict[str, int]
    notes: tuple[str, ...]

    @property
    def observed(self) -> dict[str, float]:
        """Plain statistics. `n` counts the cycles where there are cycles, and else the cells."""
        values: dict[str, float] = {}
        if (sizes := self.sizes) is not None:
            weights = sizes.get("count")
            total = len(sizes) if weights is None else weights.sum()
            if weights is None or holds_counts(weights):
                values["n" if self.cycles is None else "frames"] = round(total)
            mean = float(np.average(sizes["size"], weights=weights))
            variance = float(np.average((sizes["size"] - mean) ** 2, weights=weights))
            values |= {"mean_size": mean, "cv_size": variance**0.5 / mean}
        if (cycles := self.cycles) is not None:
            values = {"n": len(cycles)} | values
            values["mean_birth_size"] = float(cycles.birth.mean())
            values["mean_division_size"] = float(cycles.division.mean())
            if cycles.birth.std() > 1e-12 * cycles.birth.mean():
                values["slope"] = float(cycles.birth.cov(cycles.division) / cycles.birth.var())
            if cycles.duration.notna().any():
                values["mean_cycle_time"] = float(cycles.duration.mean())
        return values

    def __repr__(self) -> str:
        dropped = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped.items())
        observed = ", ".join(
            f"{name} = {value:,}" if isinstance(value, int) else f"{name} = {value:.4g}"
            for name, value in self.observed.items()
        )
        return "\n".join(
            [*self.notes, f"Dropped: {dropped or 'nothing'}.", f"Observed: {observed}."]
        )


def holds_counts(weights: pd.Series) -> bool:
    """Whether a histogram counts cells, and does not just give their shares."""
    return bool((weights == weights.round()).all())
