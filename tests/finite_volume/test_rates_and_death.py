"""Explicit division rates, death, the mixed rule and the age-driven adder."""

import numpy as np
import pytest
from measures import distance, grid, masses, order
from reference import MODELS, VALUES
from scipy import special

import pdecell as pc

BY_SIZE = "exp(-((s - 0.6)/0.08)**2 - ((a - 0.4)/0.1)**2)"
BY_ADDED = "exp(-((s - added - 1)/0.15)**2 - ((added - 0.45)/0.1)**2)"
old_cells_fold = pytest.mark.filterwarnings("ignore:A share .* is older than")


@old_cells_fold
@pytest.mark.parametrize("rate", ["2", "2 + 0*added"])
def test_constant_rate_with_equal_halves(rate):
    model = pc.Model(1, pc.Rate(rate), pc.Equal())
    errors = []
    for cells in (160, 320):
        run = pc.solve(
            model,
            11,
            frames=1,
            initial="exp(-((s - 0.8)/0.2)**2) * "
            + ("exp(-(a/0.2)**2)" if rate == "2" else "exp(-(added/0.2)**2)"),
            grid=grid(model, 6, 4 if rate == "2" else 6, cells),
        )
        end = run.isel(time=0)
        errors.append(
            np.abs(
                [
                    end.alpha / 2 - 1,
                    end.mean_size * 2 - 1,
                    3 * (end.sd_size / end.mean_size) ** 2 - 1,
                ]
            ).max()
        )
    assert order(errors) >= 1.8
    assert errors[-1] < 2e-3


@old_cells_fold
@pytest.mark.parametrize("k", [1, 2, 4])
def test_power_rate_with_uniform_partition(k):
    model = pc.Model("s", pc.Rate(f"s**{k}"), pc.Beta(1, 1))
    top, errors = (22 * k) ** (1 / k), []
    for cells in (128, 256):
        run = pc.solve(
            model,
            6,
            frames=1,
            initial=f"exp(-s**{k}/{k} - 5*a)",
            grid=grid(model, top, 4, 4 * cells if k == 1 else cells, cells),
        )
        exact = np.diff(
            special.gammainc(1 / k, np.linspace(0, top, run.sizes["size"] + 1) ** k / k)
        )
        errors.append(distance(masses(run, "size_density")[0], exact) + abs(run.alpha.item() - 1))
    assert order(errors) >= 1.8
    assert errors[-1] < 2e-3


@pytest.mark.parametrize("name", ["sizer", "timer", "adder-soft"])
def test_constant_death_lowers_alpha_and_leaves_f(name):
    model = MODELS[name]
    plain = pc.solve(model, 2.5, frames=3)
    dying = pc.solve(pc.Model(model.growth, model.division, death=0.7), 2.5, frames=3)
    assert dying.log_population.values == pytest.approx(
        plain.log_population - 0.7 * plain.time, abs=1e-10
    )
    assert np.abs(masses(dying) - masses(plain)).sum() < 1e-10


def test_death_that_steps_in_time():
    model = pc.Model("s", pc.Sizer(1), death="where(t > 0.4567, 2, 0)")
    run = pc.solve(model, 1, frames=1, initial="steady")
    assert run.log_population.item() == pytest.approx(1 - 2 * (1 - 0.4567), abs=1e-7)


@pytest.mark.parametrize("start", ["newborn", "exp(-((s - 1.5)/0.2)**2 - ((a - 0.5)/0.1)**2)"])
def test_death_by_age_in_a_timer(start):
    """Over one period every cell passes every age once."""
    run = pc.solve(pc.Model(1, pc.Timer(1), death="3*a**2"), 1, frames=1, initial=start)
    assert run.log_population.item() == pytest.approx(np.log(2) - 1, abs=2e-5)


def test_death_by_added_size():
    """With v = 1 a cycle lasts Δ, and ∫μ over it is 1/2."""
    run = pc.solve(pc.Model(1, pc.Adder(1), death="added"), 1, frames=1, initial=BY_ADDED)
    assert run.log_population.item() == pytest.approx(np.log(2) - 0.5, abs=2e-5)


@pytest.mark.parametrize(("slope", "name", "threshold"), [(0, "sizer", 1), (1, "adder", 3)])
def test_mixed_rule_spans_sizer_and_adder(slope, name, threshold):
    model = pc.Model(MODELS[name].growth, pc.Mixed(threshold, slope))
    end = pc.solve(model, 3, frames=1, initial="steady").isel(time=0)
    assert end.alpha == pytest.approx(VALUES[name]["alpha"], rel=2e-4)
    assert end.mean_size == pytest.approx(VALUES[name]["mean_size"], rel=2e-4)
    transient = pc.solve(model, 3, frames=7, density=False)
    expected = pc.solve(MODELS[name], 3, frames=7, density=False)
    assert transient.log_population.values == pytest.approx(
        expected.log_population.values, abs=2e-3
    )


def test_adder_driven_by_age_is_a_timer():
    """With v = 1 + 2a, Δ = 2 is gained by the age 1, and a = (√(1 + 4ς) − 1) / 2."""
    adder, timer = pc.Model("1 + 2*a", pc.Adder(2)), pc.Model("1 + 2*a", pc.Timer(1))
    bump = "exp(-((s - {added} - 2)/0.3)**2 - (({a} - 0.5)/0.1)**2)"
    by_added = bump.format(added="added", a="(sqrt(1 + 4*added) - 1)/2") + "/ sqrt(1 + 4*added)"
    truth = pc.solve(
        timer,
        2.3,
        frames=1,
        initial=bump.format(added="(a + a**2)", a="a"),
        grid=grid(timer, 6, 1, 1024),
        density=False,
    )
    errors = []
    for cells in (128, 256):
        run = pc.solve(adder, 2.3, frames=1, initial=by_added, grid=grid(adder, 6, 2, cells))
        errors.append(distance(masses(run, "size_density")[0], masses(truth, "size_density")[0]))
    assert order(errors) >= 1.8
    assert errors[-1] < 1e-3
    assert run.log_population.item() == pytest.approx(truth.log_population.item(), abs=1e-4)


def test_the_papers_soft_timer_leaves_a_third_of_cells_undivided():
    model = pc.Model(0.2, pc.Rate("exp(-(a - 2)**2 / (2 * 0.1**2)) / (0.1 * sqrt(2*pi))"))
    with pytest.warns(pc.AccuracyWarning, match="0.37 of typical newborns never"):
        run = pc.solve(model, 3, frames=1, density=False)
    assert run.log_population.item() == pytest.approx(np.log(2 - np.exp(-1)), abs=1e-4)


def test_a_jump_in_age_is_placed_within_the_step():
    mesh = {"age": {"max": 1.71, "cells": 100}}
    model = pc.Model("where(a < 0.3, 1, 2)", pc.Timer(1, sd=0.05), death="2 * (a > 0.21)")
    run = pc.solve(model, 0.6, frames=2, grid=mesh)
    assert run.mean_size.diff("time").item() == pytest.approx(0.9, abs=0.0171 / 16)
    assert run.log_population[1].item() == pytest.approx(-0.78, abs=2 * 0.0171 / 16)
