"""Growth, death and thresholds that depend on t."""

import numpy as np
import pytest
from measures import grid, masses, order
from scipy.interpolate import CubicSpline

import pdecell as pc

BY_SIZE = "exp(-((s - 0.6)/0.08)**2 - ((a - 0.4)/0.1)**2)"
BY_ADDED = "exp(-((s - added - 1)/0.15)**2 - ((added - 0.45)/0.1)**2)"
TIMES, STEP = np.linspace(0.3, 1.5, 7), 0.6180339
AFTER = np.maximum(TIMES - STEP, 0)
# name: growth r(t)·s, and ∫r dt at TIMES
RATES = {
    "sine": ("(1 + 0.5*sin(3*t)) * s", TIMES + (1 - np.cos(3 * TIMES)) / 6),
    "step": (f"where(t < {STEP}, 1, 2) * s", TIMES + AFTER),
    "step as a function": (lambda s, t: np.where(t <= STEP, 2, 0.5) * s, 2 * TIMES - 1.5 * AFTER),
}
RULES = {
    "sizer": (pc.Sizer(1), BY_SIZE, 1, 2.4),
    "adder": (pc.Adder(1), BY_ADDED, 3, 1),
    "adder-soft": (pc.Adder(1, sd=0.1), BY_ADDED, 3.2, 1.6),
}


def run_of(growth, rule, times, cells=None):
    division, start, size_max, second_max = RULES[rule]
    model = pc.Model(growth, division)
    mesh = grid(model, size_max, second_max, cells) if cells else None
    return pc.solve(model, times=times, initial=start, grid=mesh, density=False)


def gaps(run, truth):
    """The largest L1 distance of the size densities, and the largest gap in ln N."""
    cumulative = CubicSpline(
        truth.size_bounds[:, 1], masses(truth, "size_density").cumsum(1), axis=1
    )
    edges = np.minimum(run.size_bounds.values[:, 1], float(truth.size_bounds.max()))
    difference = masses(run, "size_density") - np.diff(cumulative(edges), prepend=0)
    log_gap = np.abs(run.log_population.values - truth.log_population.values).max()
    return np.array([np.abs(difference).sum(1).max(), log_gap])


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("rate", RATES)
def test_a_changing_rate_only_changes_the_clock(rate, rule):
    growth, clock = RATES[rate]
    truth = run_of("s", rule, clock, 768)
    errors = [gaps(run_of(growth, rule, TIMES, cells), truth) for cells in (96, 192)]
    assert order(errors).min() >= 1.8
    assert gaps(run_of(growth, rule, TIMES), truth).max() < 1e-3


@pytest.mark.parametrize(
    ("division", "start", "tops"),
    [
        (pc.Sizer("1 + 0.1*sin(2*t)"), BY_SIZE, (1.2, 3)),
        (pc.Sizer("1 + 0.2*t", sd=0.06), BY_SIZE, (1.8, 3)),
        (pc.Timer("1 - 0.15*t"), BY_SIZE, (3, 1)),
        (pc.Adder("1 + 0.2*sin(2*t)"), BY_ADDED, (3.6, 1.3)),
        (pc.Mixed("1.4 - 0.1*t", slope=0.6, sd=0.1), BY_ADDED, (3.6, 2)),
        (pc.Rate("(1 + t) * s**4"), BY_SIZE, (3.2, 3)),
        (pc.Rate("6 * added**2 * s"), BY_ADDED, (4.4, 2.6)),
    ],
    ids=repr,
)
def test_total_size_obeys_its_equation(division, start, tops):
    """dM/dt = v₀N + v₁M under every rule; with v₀ = 0 that is M = M(0) exp(∫v₁ dt)."""
    model = pc.Model("(0.6 + 0.3*cos(2*t)) * s", division, pc.Beta(20, 20))
    errors = []
    for cells in (128, 256):
        run = pc.solve(
            model, 1.5, frames=7, initial=start, grid=grid(model, *tops, cells), density=False
        )
        log_mass = run.log_population + np.log(run.mean_size / run.mean_size[0])
        errors.append(float(abs(log_mass - 0.6 * run.time - 0.15 * np.sin(2 * run.time)).max()))
    assert order(errors) >= 1.8 or errors[-1] < 1e-10
    assert errors[-1] < 1e-3


def test_total_size_with_linear_growth():
    model = pc.Model("0.5*(1 + t) + 0.4*s", pc.Adder(1, sd=0.15), pc.Beta(20, 20))
    run = pc.solve(model, 2, frames=201, initial=BY_ADDED, density=False)
    t, count = run.time.values, np.exp(run.log_population.values)
    gained = np.trapezoid(0.5 * (1 + t) * count * np.exp(-0.4 * t), t)
    expected = np.exp(0.8) * (run.mean_size[0] + gained)
    assert run.mean_size[-1] * count[-1] == pytest.approx(float(expected), rel=5e-5)


@pytest.mark.parametrize("when", [0.5, 0.50123])
def test_a_step_down_in_a_sizer_divides_the_cells_past_it_at_once(when):
    """For v = s and Beta(1, 1) the size density is 1. Below X, each cell leaves 2 s / X there."""
    model = pc.Model("s", pc.Sizer(f"where(t < {when}, 1, 0.4)"), pc.Beta(1, 1))
    run = pc.solve(model, times=[when - 1e-3, when], t_end=1, initial="steady", density=False)
    count = 0.4 + (1 - 0.4**2) / 0.4
    assert run.log_population.values == pytest.approx([when - 1e-3, when + np.log(count)], abs=5e-4)
    assert run.mean_size[1] == pytest.approx(0.2, rel=1e-3)


def test_a_step_down_in_a_timer():
    model = pc.Model(1, pc.Timer("where(t < 0.3, 1, 0.6)"))
    run = pc.solve(model, times=[0.3], t_end=1, initial="steady", density=False)
    older = 2 * (2**-0.6 - 0.5)  # of the steady ages, whose density is 2 ln 2 · 2^−a
    assert run.log_population[0] == pytest.approx(0.3 * np.log(2) + np.log(1 + older), abs=1e-4)


@pytest.mark.parametrize("rule", [pc.Sizer, pc.Timer, pc.Adder])
def test_none_divide_while_a_threshold_outruns_the_cells(rule):
    model = pc.Model(1, rule("1 + 3*min(max(t - 0.2, 0), 0.3)"))
    run = pc.solve(model, times=[0.21, 0.5, 1.0], initial="steady", density=False)
    assert np.ptp(run.log_population.values) < 1e-5
    assert run.mean_size[2] - run.mean_size[0] == pytest.approx(0.79, abs=1e-4)


def test_growth_may_pause():
    model = pc.Model("where(0.5 <= t < 1.5, 0, 1) * s", pc.Sizer(1))
    run = pc.solve(model, times=[0.5, 1.0, 1.5], t_end=2, initial=BY_SIZE)
    assert run.size_density[2].values == pytest.approx(run.size_density[0].values, abs=1e-9)
    assert run.alpha[1] == pytest.approx(0, abs=1e-10)


def test_alpha_at_a_jump_is_the_value_after_it():
    model = pc.Model("where(t < 0.5, 1, 3) * s", pc.Sizer(1))
    run = pc.solve(model, times=[0.4999, 0.5], t_end=1, initial="steady", density=False)
    assert run.alpha.values == pytest.approx([1, 3], rel=1e-3)


def test_automatic_grid_holds_a_late_change():
    model = pc.Model("s", pc.Adder("where(t < 30, 1, 3)"))
    run = pc.solve(model, 40, frames=2, density=False)
    assert run.lost[-1] < 1e-6
    assert run.mean_size[-1] > 3
