"""The grid solver and the simulated cells against the exact solution."""

import numpy as np
import pytest
from measures import distance, grid, masses

import pdecell as pc

BY_AGE = "exp(-((s - 0.6)/0.08)**2 - ((a - 0.3)/0.07)**2)"
BY_ADDED = "exp(-((s - 1.5)/0.15)**2 - ((added - 0.5)/0.1)**2)"
# model, start, t_end, and the ends of the two axes
CASES = {
    "sizer": (pc.Model("1 + 0.1*s", pc.Sizer(1)), BY_AGE, 1.3, (1, 1.5)),
    "soft sizer": (pc.Model("1 + 0.1*s", pc.Sizer(1, sd=0.05)), BY_AGE, 1.3, (1.4, 1.5)),
    "timer": (pc.Model("0.5 + 0.2*s", pc.Timer(1)), BY_AGE, 2.3, (2.5, 1)),
    "soft timer": (pc.Model("0.5 + 0.2*s", pc.Timer(1, sd=0.1)), BY_AGE, 2.3, (2.8, 1.7)),
    "adder": (pc.Model("s", pc.Adder(1)), BY_ADDED, 1.7, (3.2, 1)),
    "soft adder": (pc.Model("s", pc.Adder(1, sd=0.1)), BY_ADDED, 1.7, (3.4, 1.7)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_grid_converges_to_the_exact_solution(name):
    model, initial, t_end, ends = CASES[name]
    settings = {"initial": initial, "frames": 1}
    exact = pc.solve(model, t_end, method="exact", grid=grid(model, *ends, 320), **settings)
    runs = [pc.solve(model, t_end, grid=grid(model, *ends, n), **settings) for n in (160, 320)]
    coarse, fine = (distance(masses(run)[0], masses(exact)[0]) for run in runs)
    assert np.log2(coarse / fine) >= 1.8
    assert fine < 3e-3


@pytest.mark.parametrize("name", CASES)
def test_the_default_grid_is_close_to_the_exact_solution(name):
    model, initial, t_end, _ = CASES[name]
    settings = {"initial": initial, "frames": 5, "density": False}
    exact, run = (pc.solve(model, t_end, method=each, **settings) for each in ("exact", "fv"))
    assert np.abs(masses(run, "size_density") - masses(exact, "size_density")).sum(1).max() < 1e-3


@pytest.mark.parametrize("name", ["soft sizer", "timer", "adder"])
def test_fifty_thousand_cells_agree_within_sampling_noise(name):
    model, initial, t_end, ends = CASES[name]
    settings = {"initial": initial, "frames": 3, "grid": grid(model, *ends, 64), "density": False}
    exact = pc.solve(model, t_end, method="exact", **settings)
    # Unrelated cells pass this Kolmogorov distance once in 100,000. Each doubling and thinning
    # can add as much variance again as the first draw.
    doublings = exact["log_population"].values / np.log(2)
    bound = 2.5 * np.sqrt((1 + doublings) / 50_000)
    for seed in range(5):
        run = pc.solve(model, t_end, method="cells", cells=50_000, seed=seed, **settings)
        for law in ("size_density", f"{model.coordinate}_density"):
            gap = np.abs(np.cumsum(masses(run, law) - masses(exact, law), axis=1)).max(1)
            assert np.all(gap < bound)
        assert np.all(np.abs(run["log_population"] - exact["log_population"]) < bound)
