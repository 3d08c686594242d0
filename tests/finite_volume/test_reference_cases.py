"""The finite-volume solver against closed forms and reference figures."""

import numpy as np
import pytest
import xarray as xr
from measures import grid, masses
from reference import MODELS, PAPER_START, VALUES
from scipy import optimize, stats

import pdecell as pc


def sizer_steady_density(s, a):
    """2α p(birth size) exp(−(α + v₁) a) for v = 1 + 0.1 s."""
    alpha = VALUES["sizer"]["alpha"]
    birth = (s + 10) * np.exp(-0.1 * a) - 10
    return 2 * alpha * stats.beta.pdf(birth, 96, 96) * np.exp(-(alpha + 0.1) * a) * (s <= 1)


def sizer_steady_masses(sizes, ages):
    nodes, weights = np.polynomial.legendre.leggauss(4)
    s = ((np.arange(sizes)[:, None] + (nodes + 1) / 2) / sizes).reshape(-1, 4, 1, 1)
    a = (2 * (np.arange(ages)[:, None] + (nodes + 1) / 2) / ages).reshape(1, 1, -1, 4)
    return np.einsum("ipjq,p,q->ij", sizer_steady_density(s, a), weights, weights) / (
        2 * sizes * ages
    )


@pytest.mark.parametrize("t_end", [5, 5.003])  # on a step, and between two
def test_sizer_keeps_its_closed_form_steady_state(t_end):
    model = MODELS["sizer"]
    run = pc.solve(
        model, t_end, frames=2, initial=sizer_steady_density, grid=grid(model, 1, 2, 256)
    )
    assert np.abs(masses(run)[-1] - sizer_steady_masses(256, 256)).sum() <= 3e-4
    assert run.alpha.values == pytest.approx(VALUES["sizer"]["alpha"], rel=5e-5)


@pytest.mark.parametrize("name", [name for name in MODELS if "timer" not in name])
def test_long_run_on_the_default_grid(name):
    expected = VALUES[name]
    decay = -expected.get("first_oscillating_mode", [-0.15])[0]
    end = pc.solve(MODELS[name], 12 / decay, frames=1, density=False).isel(time=0)
    assert end.alpha == pytest.approx(
        expected["alpha"], rel=2e-4, abs=2e-4 * (not expected["alpha"])
    )
    if "mean_size" in expected:
        assert end.mean_size == pytest.approx(expected["mean_size"], rel=2e-4)
        assert end.sd_size == pytest.approx(expected["sd_size"], rel=2e-4)
        born = masses(end, "birth_density") @ end["size"].values
        assert born == pytest.approx(expected["mean_birth_size"], rel=2e-4)


@pytest.mark.parametrize("name", ["timer", "timer-soft"])
def test_timers_average_to_their_steady_state(name):
    expected = VALUES[name]
    period = 2 * np.pi / expected["first_oscillating_mode"][1]
    times = 60 + period * (0.5 + (np.arange(201) + 0.5) / 200)
    run = pc.solve(MODELS[name], times=times, density=False)
    weight = np.exp(run.log_population - expected["alpha"] * run.time)[:-1]
    assert np.average(run.mean_size[:-1], weights=weight) == pytest.approx(
        expected["mean_size"], rel=2e-4
    )
    alpha = (run.log_population[-1] - run.log_population[0]) / period
    assert alpha == pytest.approx(expected["alpha"], rel=2e-4)


def test_transient_of_the_exponential_sizer():
    run = pc.solve(MODELS["sizer-exponential"], 2, frames=9, initial=PAPER_START, density=False)
    expected = VALUES["sizer-exponential"]["log_population_at_frames"]
    assert run.log_population.values == pytest.approx(expected, abs=3e-4)


def test_hard_timer_returns_to_its_age_profile_after_500_cycles():
    start = "exp(-((s - 3)/0.4)**2 - ((a - 1)/0.25)**2)"
    run = pc.solve(
        MODELS["timer"],
        times=[0, 1000, 1010],
        initial=start,
        density=False,
        grid={"age": {"cells": 64}},
    )
    assert np.abs(run.age_density[1:] - run.age_density[0]).max() < 1e-10
    assert run.log_population[-1] == pytest.approx(505 * np.log(2), rel=1e-10)


def test_adder_oscillation_decays_at_the_reference_rate():
    run = pc.solve(MODELS["adder"], 60, frames=2, density=False)
    late = run.step_time.values > 30
    t, wave = run.step_time.values[late] - 30, run.alpha_history.values[late]
    mode = VALUES["adder"]["first_oscillating_mode"]

    def damped(t, level, cosine, sine, rate, frequency):
        return level + np.exp(rate * t) * (
            cosine * np.cos(frequency * t) + sine * np.sin(frequency * t)
        )

    fitted = optimize.curve_fit(damped, t, wave, [0.6, 0.01, 0.01, -0.2, 5.6])[0]
    assert fitted[3:] == pytest.approx(mode, rel=0.03)


def test_synchronised_timer_divides_on_time_and_a_frame_shows_the_state_after():
    run = pc.solve(MODELS["timer"], times=[0, 1.999, 2, 2.001, 4])
    assert run.log_population.values == pytest.approx(np.log([1, 1, 2, 2, 4]), abs=1e-10)
    growth = np.exp(0.4)
    birth = 2.5 * (growth - 1) / (2 - growth)
    assert run.mean_size[[0, 2, 4]].values == pytest.approx(birth, rel=1e-5)
    assert np.isnan(run.birth_density[0]).all()


@pytest.mark.parametrize(
    ("name", "size_max", "second_max"),
    [("sizer", 1.37, 0.9), ("adder", 9.1, 3.71), ("timer", 9.0, 2.9)],
)
def test_threshold_need_not_lie_on_a_face(name, size_max, second_max):
    model = MODELS[name]
    run = pc.solve(
        model, 4, frames=2, initial="steady", grid=grid(model, size_max, second_max, 301)
    )
    assert run.alpha[-1] == pytest.approx(VALUES[name]["alpha"], rel=1e-4)
    assert run.mean_size[-1] == pytest.approx(VALUES[name]["mean_size"], rel=1e-4)


@pytest.mark.parametrize("rule", [pc.Sizer, pc.Timer, pc.Adder])
def test_units_do_not_matter(rule):
    size, time = 3000, 600
    threshold = time if rule is pc.Timer else size
    small = pc.solve(pc.Model("1 + 0.2*s", rule(1, sd=0.1)), 3, frames=4, density=False)
    model = pc.Model(f"({size} + 0.2*s) / {time}", rule(threshold, sd=0.1 * threshold))
    large = pc.solve(model, 3 * time, frames=4, density=False)
    assert large.mean_size.values / size == pytest.approx(small.mean_size.values, rel=2e-4)
    assert large.log_population.values == pytest.approx(small.log_population.values, abs=3e-4)


@pytest.mark.parametrize("name", ["sizer-soft", "adder"])
def test_output_times_never_change_the_run(name):
    few = pc.solve(MODELS[name], times=[1.2345])
    many = pc.solve(MODELS[name], times=[0, 0.001, 0.3, 0.777, 1.2344, 1.2345])
    xr.testing.assert_equal(few.isel(time=-1), many.isel(time=-1))


def test_sizer_with_uniform_partition_has_a_flat_size_density():
    run = pc.solve(pc.Model("s", pc.Sizer(1), pc.Beta(1, 1)), 20, frames=1)
    assert np.abs(masses(run, "size_density")[0] - 1 / run.sizes["size"]).sum() < 1e-3
    assert run.alpha[0] == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize("division", [pc.Adder(1), pc.Adder(1, sd=0.1), pc.Sizer(2)], ids=repr)
def test_a_newborn_start_is_carried_without_smearing(division):
    """Until they divide, the founders' sizes are 2u·exp(t); the total size is exp(t) for ever."""
    run = pc.solve(pc.Model("s", division), times=[0, 0.2, 1, 3], density=False)
    for frame, time in zip(masses(run, "size_density"), (0, 0.2), strict=False):
        edges = np.append(0, run.size_bounds[:, 1]) / (2 * np.exp(time))
        assert np.abs(frame - np.diff(stats.beta.cdf(edges, 96, 96))).sum() < 1e-5
    total_size = run.mean_size * np.exp(run.log_population - run.time)
    assert total_size.values == pytest.approx(1, abs=5e-5)


@pytest.mark.parametrize(("growth", "period"), [(1, 1), ("0.5 + a", 1), ("1 + added", np.log(2))])
def test_an_adder_blind_to_size_stays_synchronised(growth, period):
    cycles = np.array([0.999, 1.001, 1.5, 19.99, 20.01])
    if growth == 1:
        cycles = np.array([0.999, 1, 1.5, 19.999, 20])
    run = pc.solve(pc.Model(growth, pc.Adder(1)), times=cycles * period, density=False)
    assert run.log_population.values == pytest.approx(np.floor(cycles) * np.log(2), abs=1e-9)
    assert run.mean_size[1] == pytest.approx(1, abs=1.1e-3)


def test_founders_crossing_the_threshold_keep_their_sharp_edge():
    settings = {"times": [0.66, 0.69, 0.72], "density": False}
    model = pc.Model("s", pc.Adder(1))
    run, exact = (pc.solve(model, method=method, **settings) for method in ("fv", "exact"))
    assert np.abs(masses(run, "size_density") - masses(exact, "size_density")).sum(1).max() < 1e-3
