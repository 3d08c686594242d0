"""How well and how fast measurements are read and fitted.

    python benchmarks/fitting.py [data] [recovery] [coverage] [growth] [reading]

`data` needs the public measurements of docs/fitting.md in the folder PDECELL_DATA.
"""

import os
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import pdecell as pc

TRACE_COLUMNS = {"time": 1, "flag": 2, "size": 3}
RULES = [pc.Sizer(2, sd=0.1), pc.Timer(2, sd=0.1), pc.Adder(3, sd=0.3), pc.Mixed(2, 0.7, sd=0.1)]
REPEATS = 100


def timed(function, *arguments, **settings):
    start = time.process_time()
    return function(*arguments, **settings), time.process_time() - start


def data():
    if not os.environ.get("PDECELL_DATA"):
        print("Skipped: PDECELL_DATA is not set.")
        return
    folder = Path(os.environ["PDECELL_DATA"])
    traces = sorted(folder.glob("tanouchi/MC4100_*"))
    others = [
        *sorted(folder.glob("taheri2015/*.txt")),
        folder / "si2019",
        *folder.glob("coulter/PW*"),
    ]
    jobs = [(path, {"columns": TRACE_COLUMNS}) for path in traces]
    jobs += [(path, {"columns": {"size": 3}, "observe": "lineage"}) for path in traces]
    print("| Data | Kind | n | Rule | Growth | ks | CPU s |")
    for path, settings in [*jobs, *((path, {}) for path in others)]:
        fit, seconds = timed(pc.fit, path, **settings)
        rules = " = ".join([fit.rule, *fit.ties])
        print(
            f"| {path.name} | {fit.kind} | {fit.observed['n']:,} | {rules}"
            f" | {fit.growth_law} | {fit.ks:.3f} | {seconds:.0f} |"
        )


def fitted(rule, /, lineages, cycles, noise, seed, **settings):
    """A fit to simulated traces with about 32 frames a cycle, and the true parameters."""
    model = pc.Model("0.5 + 0.2*s", rule)
    traces = pc.simulate_lineages(model, lineages=lineages, cycles=cycles, seed=seed).traces
    traces["size"] *= np.exp(noise * np.random.default_rng(seed).standard_normal(len(traces)))
    truth = {name: value for name, value in rule.settings().items() if name != "noise"}
    truth |= {"v0": 0.5, "v1": 0.2, "partition_sd": model.partition.sd}
    return pc.fit(traces, **settings), truth


def recovery():
    print("| Rule, 10,000 cycles | Noise | True rule wins, of 5 | Largest error |")
    for rule in RULES:
        for noise in (0.0, 0.02):
            fits = [fitted(rule, 100, 101, noise, seed) for seed in range(5)]
            wins = sum(fit.rule == rule.name for fit, _ in fits)
            error, name = max(
                (abs(fit.parameters.get(name, np.inf) / value - 1), name)
                for fit, truth in fits
                for name, value in truth.items()
            )
            print(f"| {rule.name} | {noise:.0%} | {wins} | {error:.1%} ({name}) |")


def coverage():
    print(
        f"Of {REPEATS} fits to 1,500 cycles with 1% noise, the 95% intervals that hold the truth:"
    )
    for index, rule in enumerate(RULES):
        hits = {}
        for seed in range(index * REPEATS, (index + 1) * REPEATS):
            fit, truth = fitted(rule, 30, 51, 0.01, seed, rule=rule.name)
            for name, value in truth.items():
                low, high = fit.intervals.get(name, (np.nan, np.nan))
                hits[name] = hits.get(name, 0) + (low <= value <= high)
        print(f"{rule.name}: {hits}")
    model, hits = pc.Model("s", pc.Sizer(1, sd=0.1), observe="lineage"), {"threshold": 0, "sd": 0}
    for seed in range(REPEATS):
        frames = pc.simulate_lineages(
            model, lineages=50, cycles=300, interval=2.3, seed=seed
        ).traces
        sizes = frames.loc[frames.time > 20, ["lineage", "size"]]
        intervals = pc.fit(sizes, rule="sizer", observe="lineage").intervals
        for name, value in {"threshold": 1, "sd": 0.1}.items():
            hits[name] += intervals[name][0] <= value <= intervals[name][1]
    print(f"sizer, from 4,000 sizes alone: {hits}")


def growth():
    print("| Collins–Richmond, central 90% | Steady state | 100,000 cells, worst of 5 |")
    for law in ("1 + 0.1*s", "2*s", "s*(1 - s/2)"):
        model = pc.Model(law, pc.Sizer(1))
        steady = pc.steady_state(model)
        edges = np.append(0, steady.size_bounds[:, 1])

        def sizes(name, levels, steady=steady, edges=edges):
            below = np.append(0, np.cumsum(steady[f"{name}_density"]))
            return np.interp(levels, below / below[-1], edges)

        results = [pc.growth_rate(steady)]
        for levels in np.random.default_rng(0).random((5, 3, 100_000)):
            every, birth, division = map(sizes, ("size", "birth", "division"), levels)
            alpha = float(steady.alpha)
            results.append(pc.growth_rate(every, birth=birth, division=division, alpha=alpha))
        central = [result.sel(size=slice(*sizes("size", [0.05, 0.95]))) for result in results]
        errors = [np.abs(c.growth_rate.values / model.growth(c["size"]) - 1).max() for c in central]
        print(f"| {law} | {errors[0]:.0e} | {max(errors[1:]):.1%} |")


def reading():
    print("| Rows | File, MB | CPU s | Peak memory, MB |")
    model = pc.Model("0.02*s", pc.Adder(2, sd=0.3))
    traces = pc.simulate_lineages(model, lineages=1400, seed=1).traces.round(4)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "traces.csv"
        for rows in (250_000, 1_000_000, 4_000_000):
            traces[:rows].to_csv(path, index=False)
            _, seconds = timed(pc.read_measurements, path)
            tracemalloc.start()
            pc.read_measurements(path)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(
                f"| {rows:,} | {path.stat().st_size / 1e6:.0f} | {seconds:.1f} | {peak / 1e6:.0f} |"
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (data, recovery, coverage, growth, reading)}
    for name in sys.argv[1:] or parts:
        parts[name]()
        print()
