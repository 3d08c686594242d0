"""Validate each bundled example, or those named, and print a table of errors, orders and times."""

import sys
import time

import pdecell as pc
from pdecell.examples import example_names

COLUMNS = (
    "Example",
    "Verdict",
    "Middle grid",
    "Its L1 error in size",
    "Order in size",
    "Order in f",
    "Exact: mass error",
    "Cells: standard errors",
    "CPU s",
)


def row(name: str) -> tuple[str, ...]:
    began = time.process_time()
    result = pc.validate(pc.load(name))
    seconds = time.process_time() - began
    middle, values = result.isel(grid=1), result["value"].to_series()
    note = " (explained)" if "explained" in result["status"] else ""
    return (
        f"`{name}`",
        "passed" if result["passed"] else "FAILED",
        f"{int(middle['size_cells'])} × {int(middle['second_cells'])}",
        f"{float(middle['size_error']):.1e}",
        f"{float(result['size_order']):.2f}",
        f"{float(result['order']):.2f}{note}",
        f"{values['exact: mass']:.0e}" if "exact: mass" in values else "no exact solution",
        f"{values.filter(like='cells').max():.1f}",
        f"{seconds:.1f}",
    )


def main() -> None:
    for rule, second in ((pc.Sizer(1), "age"), (pc.Adder(1), "added")):  # compile, off the clock
        pc.validate(pc.Model("s", rule), 1, grid={"size": {"cells": 32}, second: {"cells": 32}})
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    for name in sys.argv[1:] or example_names():
        print(f"| {' | '.join(row(name))} |", flush=True)


if __name__ == "__main__":
    main()
