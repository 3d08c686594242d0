"""A result that the grid spoils comes with a warning, and an impossible one with an error."""

import numpy as np
import pytest
from measures import grid
from reference import MODELS, VALUES
from scipy import stats

import pdecell as pc


def test_lost_cells_are_counted_and_are_not_deaths():
    """No cell divides before t = 1, so those born above 0.5 − margin leave at the size 1.1."""
    model = pc.Model(1, pc.Sizer(1, sd=0.05))
    start = "exp(-((s - 0.5)/0.05)**2 - ((a - 0.2)/0.05)**2)"
    with pytest.warns(pc.AccuracyWarning, match=r"left the grid. Raise grid.size.max"):
        run = pc.solve(
            pc.Model(1, model.division, observe="lineage"),
            0.75,
            frames=1,
            initial=start,
            grid={"size": {"max": 1.1}},
        )
    assert run.lost.item() == pytest.approx(stats.norm.sf(2), rel=0.01)
    assert run.log_population.item() == pytest.approx(0, abs=1e-12)


def test_a_short_added_axis_is_named():
    with pytest.warns(pc.AccuracyWarning, match=r"Raise grid.added.max"):
        pc.solve(MODELS["adder-soft"], 2, frames=9, grid={"added": {"max": 1.2}})


def test_a_start_beyond_the_grid_counts_as_lost():
    start = "exp(-((s - 9)/0.5)**2 - ((a - 1)/0.2)**2)"
    with pytest.warns(pc.AccuracyWarning, match=r"grid.size.max"):
        run = pc.solve(
            MODELS["timer"], times=[0], t_end=1, initial=start, grid={"size": {"max": 9}}
        )
    assert run.lost.item() == pytest.approx(0.5, abs=1e-3)


def test_cells_older_than_the_age_axis_still_divide():
    model = MODELS["sizer"]
    with pytest.warns(pc.AccuracyWarning, match=r"older than grid.age.max"):
        run = pc.solve(model, 50, frames=1, grid=grid(model, 1, 0.2, 128, 32))
    assert run.alpha.item() == pytest.approx(VALUES["sizer"]["alpha"], rel=2e-4)
    with pytest.warns(pc.AccuracyWarning, match=r"older than grid.age.max"):
        run = pc.solve(MODELS["timer-soft"], 3, frames=7, grid={"age": {"max": 1}})
    assert run.log_population[-1] == pytest.approx(np.log(2), abs=1e-8)


@pytest.mark.parametrize(
    ("model", "cells", "message"),
    [
        (pc.Model(1, pc.Sizer(1), pc.Beta(5000, 5000)), 128, "The partition spans only"),
        (pc.Model(1, pc.Sizer(1, sd=0.004)), 128, "division.sd = 0.004 spans only"),
        (pc.Model(1, pc.Adder(1, sd=0.004)), 128, "cells of grid.added"),
        (pc.Model(1, pc.Timer(1, sd=0.004)), 128, "cells of grid.age"),
        (pc.Model("s", pc.Sizer(1), pc.Equal()), 128, "singular"),
        (pc.Model(1, pc.Timer("1 + t/9")), 128, "divides all at once"),
        (pc.Model(1, pc.Timer(1), pc.Beta(3, 3)), 8, "A cell cycle spans only"),
    ],
)
def test_what_the_grid_cannot_resolve(model, cells, message):
    mesh = {"size": {"cells": 128}, model.coordinate: {"cells": cells}}
    with pytest.warns(pc.AccuracyWarning) as caught:
        pc.solve(model, 1, frames=2, grid=mesh)
    assert any(message in str(warning.message) for warning in caught)


def test_a_cut_start():
    with pytest.warns(pc.AccuracyWarning, match=r"50% of initial.density"):
        run = pc.solve(
            MODELS["sizer"], 0.1, frames=2, initial="exp(-((s - 1)/0.1)**2 - (a/0.1)**2)"
        )
    assert run.mean_size[0] == pytest.approx(1 - 0.1 / np.sqrt(np.pi), abs=1e-4)


def test_growth_may_be_negative_only_where_no_cells_are():
    run = pc.solve(pc.Model("s - 0.15", pc.Sizer(1)), 2, frames=2)
    assert np.isfinite(run.mean_size).all()
    with pytest.raises(pc.InputError, match=r"model.growth = 's - 0.4' is not above 0"):
        pc.solve(pc.Model("s - 0.4", pc.Sizer(1)), 2, frames=2)
    with pytest.raises(pc.InputError, match=r"model.growth .* is not above 0"):
        pc.solve(pc.Model("cos(t) * s", pc.Sizer(1)), 6, frames=2)
    with pytest.raises(pc.InputError, match=r"model.death .* is not at least 0"):
        pc.solve(pc.Model("s", pc.Sizer(1), death="s - 0.7"), 1, frames=2)


def test_an_adder_whose_growth_pauses_at_an_age():
    with pytest.warns(pc.AccuracyWarning, match=r"nearly stops"):
        pc.solve(pc.Model("where(a < 0.3, 0, 1)", pc.Adder(1)), 1, frames=2)
