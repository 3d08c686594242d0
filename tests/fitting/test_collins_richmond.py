import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pdecell as pc
from pdecell.cli import main
from pdecell.files.netcdf import write_result

LAWS = ["1 + 0.1*s", "2*s", "s*(1 - s/2)"]
steady_state = cache(pc.steady_state)


def quantiles(steady, name, levels):
    below = np.append(0, np.cumsum(steady[f"{name}_density"]))
    return np.interp(levels, below / below[-1], np.append(0, steady.size_bounds[:, 1]))


def samples(steady, count=100_000):
    rng = np.random.default_rng(0)
    return [quantiles(steady, name, rng.random(count)) for name in ("size", "birth", "division")]


def central_error(result, model):
    central = result.sel(size=slice(*quantiles(steady_state(model), "size", [0.05, 0.95])))
    assert central.sizes["size"] > 50
    return np.abs(central.growth_rate.values / model.growth(central["size"].values) - 1).max()


@pytest.mark.parametrize("growth", LAWS)
@pytest.mark.parametrize(
    ("rule", "observe"), [(pc.Sizer(1), "population"), (pc.Adder(0.5, sd=0.05), "lineage")]
)
def test_growth_laws_come_back(growth, rule, observe):
    model = pc.Model(growth, rule, observe=observe)
    steady = steady_state(model)
    assert central_error(pc.growth_rate(steady), model) < 1e-4
    sizes, birth, division = samples(steady)
    scale = {"cycle_time": float(steady.mean_cycle_time)}
    scale = {"alpha": float(steady.alpha)} if observe == "population" else scale
    result = pc.growth_rate(sizes, birth=birth, division=division, observe=observe, **scale)
    assert central_error(result, model) < 0.05
    truth = model.growth(result["size"].values)
    assert ((result.lower < truth) & (truth < result.upper)).mean() > 0.6
    assert float(((result.upper - result.lower) / truth).median()) < 0.05


def test_a_constant_death_rate_is_allowed_for():
    model = pc.Model("2*s", pc.Sizer(1), death=0.5)
    assert central_error(pc.growth_rate(steady_state(model)), model) < 1e-4


def test_histograms_and_the_convolution():
    model = pc.Model("2*s", pc.Adder(0.5, sd=0.05), observe="lineage")
    sizes, birth, _ = samples(steady_state(model))
    counts, edges = np.histogram(sizes, 150)
    result = pc.growth_rate(
        pd.DataFrame({"lower": edges[:-1], "count": counts}),
        birth=birth,
        added=np.random.default_rng(1).normal(0.5, 0.05, 10_000),
        observe="lineage",
        cycle_time=np.log(2) / 2,
    )
    assert central_error(result, model) < 0.05
    assert "assumes an adder" in result.notes


def test_traces_need_nothing_more():
    model = pc.Model("2*s", pc.Adder(0.5, sd=0.05), observe="lineage")
    assert central_error(pc.growth_rate(pc.simulate_lineages(model, seed=1).traces), model) < 0.02


def test_thin_data_are_masked():
    sizes, birth, division = samples(steady_state(pc.Model("2*s", pc.Sizer(1))), 500)
    result = pc.growth_rate(np.append(sizes, [1.9, 2.0]), birth=birth, division=division, alpha=2)
    assert result.growth_rate.sel(size=slice(1.2, None)).isnull().all()
    assert result.growth_rate.sel(size=slice(0.55, 0.9)).notnull().all()


def test_swapped_samples_are_noticed_and_missing_ones_refused():
    sizes, birth, division = samples(steady_state(pc.Model("2*s", pc.Sizer(1))), 2000)
    with pytest.warns(pc.AccuracyWarning, match="swapped"):
        pc.growth_rate(sizes, birth=division, division=birth)
    with pytest.raises(pc.InputError, match=r"\(division\) or the added size"):
        pc.growth_rate(sizes, birth=birth)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steady = steady_state(pc.Model("2*s", pc.Sizer(1)))
    write_result(steady, tmp_path / "steady.nc")
    for name, values in zip(("all", "birth", "division"), samples(steady, 20_000), strict=True):
        pd.DataFrame({name: values}).to_csv(f"{name}.csv", index=False)
    measured = "all.csv --birth birth.csv --division division.csv --alpha 2 -o v.nc --plot v.png"
    for arguments in ("steady.nc", measured):
        done = CliRunner().invoke(main, ["growth-rate", *arguments.split(), "--json"])
        assert done.exit_code == 0, done.stderr
        result = json.loads(done.stdout)
        assert np.interp(0.7, result["size"], result["growth_rate"]) == pytest.approx(1.4, rel=0.04)
    assert len(pc.plot("v.nc").axes) == 2


def test_division_sizes_in_other_units_are_noticed():
    sizes, birth, division = samples(steady_state(pc.Model("2*s", pc.Sizer(1))), 2000)
    for mothers in ({"division": 15 * division}, {"added": 7.5}):
        with pytest.warns(pc.AccuracyWarning, match="in the same units"):
            pc.growth_rate(sizes, birth=birth, **mothers)
