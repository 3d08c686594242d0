"""Each formula that docs/corrections.md corrects, against simulated cells or a closed form."""

import numpy as np
import pytest
from measures import masses
from reference import MODELS, VALUES
from scipy import integrate, optimize, stats

import pdecell as pc

partition = stats.beta(96, 96).pdf


def test_partition_kernel_conserves_size():
    """The printed kernel would give mothers of size 3 nine times their daughters."""
    steady = pc.steady_state(pc.Model("s", pc.Sizer(3)))
    sizes = steady["size"].values
    assert np.abs(steady.birth_density - partition(sizes / 3) / 3).max() < 5e-3
    assert integrate.quad(lambda s: partition(s / 3) * 3, 0, 3)[0] == pytest.approx(9)


def test_adder_counts_each_division_once():
    model = pc.Model("2*s", pc.Adder(1))
    cells = pc.solve(model, 3, frames=1, initial="steady", method="cells", cells=20_000, seed=1)
    assert pc.steady_state(model).alpha.item() == pytest.approx(2, abs=1e-9)
    assert cells.log_population.item() == pytest.approx(6, abs=0.02)


def test_adder_cycle_time():
    cycles = pc.simulate_lineages(MODELS["adder"], lineages=5, cycles=5, seed=1).cycles
    expected = np.log((0.5 + 0.5 * (cycles.birth + 3)) / (0.5 + 0.5 * cycles.birth)) / 0.5
    assert cycles.duration.to_numpy() == pytest.approx(expected.to_numpy())


def test_logistic_kernel():
    def root(kernel):
        def excess(alpha):
            return 2 * integrate.quad(lambda u: partition(u) * kernel(alpha, u), 0.1, 0.9)[0] - 1

        return optimize.brentq(excess, 0.1, 3)

    printed = root(lambda alpha, u: u ** (alpha - 1) * (2 - u) ** -(alpha + 1))
    corrected = root(lambda alpha, u: (u / (2 - u)) ** alpha)
    model = MODELS["sizer-logistic"]
    cells = pc.solve(model, 20, frames=1, initial="steady", method="cells", cells=20_000, seed=1)
    assert printed == pytest.approx(0.8942, abs=1e-4)
    assert pc.steady_state(model).alpha.item() == pytest.approx(corrected, abs=1e-8)
    assert cells.log_population.item() / 20 == pytest.approx(corrected, abs=2e-3)


def test_size_density_at_the_threshold():
    density = pc.steady_state(MODELS["sizer"]).size_density.values
    at_threshold = 1.5 * density[-1] - 0.5 * density[-2]
    assert at_threshold == pytest.approx(VALUES["sizer"]["alpha"] / 1.1, rel=1e-4)


def test_steady_state_for_growth_by_age_times_size():
    """With v = (1 + a) s, f = 2α p(s e^−u) e^−u e^−αa, where u = a + a²/2."""
    steady = pc.steady_state(pc.Model("(1 + a) * s", pc.Sizer(1)))
    shrink, alpha = np.exp(-steady.age - steady.age**2 / 2), steady.alpha.item()
    birth = steady["size"] * shrink
    expected = 2 * alpha * birth.copy(data=partition(birth)) * shrink * np.exp(-alpha * steady.age)
    assert abs(steady.density - expected).sum() / expected.sum() < 2e-3


def test_first_timer_cells_dilute_with_time_not_age():
    def start(s, a):
        return stats.norm.pdf(s, 3, 0.3) * stats.norm.pdf(a, 0.6, 0.08)

    found = pc.exact_density(MODELS["timer"], time=0.5, size=3.6, age=1.1, initial=start)
    assert found == pytest.approx(np.exp(-0.1) * start(6.1 * np.exp(-0.1) - 2.5, 0.6), rel=1e-6)


def test_soft_and_hard_timers_have_one_mean_size():
    hard = pc.steady_state(pc.Model(0.2, pc.Timer(2))).mean_size.item()
    assert hard == pytest.approx(0.4 / np.log(2), abs=1e-9)
    assert pc.steady_state(MODELS["timer-soft"]).mean_size.item() == pytest.approx(hard, abs=5e-5)


def test_soft_sizer_has_two_births_for_each_division():
    """A factor v in the births alone would make the size law depend on the speed of growth."""
    slow, fast = (pc.steady_state(pc.Model(f"{k}*s", pc.Sizer(1, sd=0.1))) for k in (1, 5))
    assert (slow.alpha.item(), fast.alpha.item()) == pytest.approx((1, 5), abs=1e-8)
    assert fast.mean_size.item() == pytest.approx(slow.mean_size.item(), abs=1e-9)


def test_a_hard_timer_never_reaches_its_steady_state():
    model = MODELS["timer"]
    run = pc.solve(model, times=np.arange(40.05, 42, 0.1), density=False)
    steady = VALUES["timer"]["mean_size"]
    assert np.ptp(run.mean_size.values) > 2
    assert run.mean_size.mean() - steady > 0.1  # not even on average
    weights = np.exp(run.log_population - np.log(2) / 2 * run.time)
    assert np.average(run.mean_size, weights=weights) == pytest.approx(steady, rel=1e-4)


def test_adder_steady_state_depends_on_the_ratio_of_the_rates():
    grid = {"size": {"max": 9, "cells": 128}}
    base, doubled, tilted = (
        masses(pc.steady_state(pc.Model(growth, pc.Adder(3)), grid=grid), "size_density")
        for growth in ("0.5 + 0.5*s", "1 + s", "0.5 + 2*s")
    )
    assert np.abs(doubled - base).sum() < 1e-8
    assert 0.01 < np.abs(tilted - base).sum() < 0.1


def test_the_e_coli_table_needs_independent_sisters():
    def newborn_share(sisters):
        model = pc.Model("0.5 + 0.5*s", pc.Adder(2.6), pc.Beta(3, 25, 0.35, sisters))
        steady = pc.steady_state(model)
        return (steady.mean_birth_size / steady.mean_division_size).item()

    assert newborn_share("independent") == pytest.approx(0.35 + 0.65 * 3 / 28)
    assert newborn_share("complementary") == pytest.approx(0.5)
