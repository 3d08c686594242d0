"""Traces are cut into the right cycles, whatever the tracker did."""

import numpy as np
import pandas as pd
import pytest

import pdecell as pc

BIRTH = [2.0, 2.2, 1.9, 2.1, 2.0]
FRAMES = 8


def trace():
    """Four whole cycles, in which a cell gains 0.25 a frame, and one that is cut off."""
    age = np.tile(np.arange(FRAMES), 5)
    return pd.DataFrame(
        {
            "time": 2.0 * np.arange(5 * FRAMES),
            "size": np.repeat(BIRTH, FRAMES) + 0.25 * age,
            "flag": (age == 0).astype(int),
        }
    )


def check(frame, lineages=1):
    data = pc.read_measurements(frame)
    assert data.kind == "traces"
    np.testing.assert_allclose(data.cycles.birth, BIRTH[:4] * lineages)
    np.testing.assert_allclose(data.cycles.added, 1.75)
    np.testing.assert_allclose(data.cycles.duration, 16)
    assert data.cycles.lineage.nunique() == lineages
    return data


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.assign(flag=t.flag == 1),
        lambda t: t.assign(flag=t.flag.map({1: "Yes", 0: "no"})),
        lambda t: t.assign(flag=t.flag.where(t.flag == 1)),
        lambda t: t.rename(columns={"flag": "division"}),
        lambda t: t.assign(generation=t.flag.cumsum()).drop(columns="flag"),
        lambda t: t.sample(frac=1, random_state=0),
        lambda t: t.loc[[0, 1, *range(1, 40)]],
        lambda t: t.set_index("time"),
        lambda t: t.assign(time=pd.to_timedelta(t.time, unit="min")),
        lambda t: t.assign(
            time=pd.Timestamp("2024-01-31 23:30") + pd.to_timedelta(t.time, unit="min")
        ),
    ],
)
def test_ways_of_recording_a_trace(change):
    check(change(trace()))


def test_a_flag_on_the_last_frame_is_noticed():
    data = pc.read_measurements(trace().assign(flag=lambda t: t.flag.shift(-1, fill_value=0)))
    np.testing.assert_allclose(data.cycles.birth, BIRTH[1:4])
    assert "last frame" in repr(data)


def test_false_flags_and_zero_lengths_are_dropped_and_counted():
    frame = trace()
    frame.loc[[3, 9, 20], "flag"] = 1
    frame.loc[[5, 12], "size"] = 0
    frame.loc[27, "size"] = np.nan
    assert check(frame).dropped == {
        "division flags at which size does not fall": 3,
        "rows with a size of zero or less": 2,
        "rows with no size": 1,
        "unfinished cycles at the ends of traces": 1,
    }


def test_a_division_survives_the_loss_of_its_frame():
    frame = trace()
    frame.loc[8, "size"] = 0
    np.testing.assert_allclose(pc.read_measurements(frame).cycles.birth, [2.0, 2.45, 1.9, 2.1])


def test_cycles_beside_a_long_gap_are_dropped():
    data = pc.read_measurements(trace().drop(range(12, 16)))
    np.testing.assert_allclose(data.cycles.birth, [2.0, 2.1])


def test_a_first_cycle_that_began_before_the_trace_is_dropped():
    frame = trace().assign(cycle=lambda t: t.flag.cumsum()).drop(columns="flag")[4:]
    np.testing.assert_allclose(pc.read_measurements(frame).cycles.birth, BIRTH[1:4])


def test_lineages_are_told_apart():
    both = pd.concat([trace().assign(trap="a"), trace().assign(trap="b")])
    check(both.sort_values("time", kind="stable"), lineages=2)
    check(both.drop(columns="trap"), lineages=2)
    check(both.assign(fov=both.trap, trap=1), lineages=2)
    mixed = (
        both.assign(size=both["size"] + (both.trap == "b")).sort_values("time").drop(columns="trap")
    )
    with pytest.raises(pc.InputError, match="--column lineage"):
        pc.read_measurements(mixed)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(flag=0), "no divisions"),
        (lambda t: t.assign(size=1 + t.time), "Size does not fall"),
        (lambda t: t.assign(flag=2 * t.flag), "must be 0 or 1"),
    ],
)
def test_columns_that_cannot_be_right_are_refused(change, message):
    with pytest.raises(pc.InputError, match=message):
        pc.read_measurements(change(trace()), columns={"flag": "flag"})
