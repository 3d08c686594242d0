"""What is pooled is said, and what cannot be is skipped or refused."""

import numpy as np
import pandas as pd
import pytest

import pdecell as pc

A, B = np.random.default_rng(0).lognormal(0.7, 0.25, (2, 400)).round(4)


def save(path, **columns):
    pd.DataFrame(columns).to_csv(path, index=False)


def workbook(path, sheets, hidden=()):
    with pd.ExcelWriter(path) as book:
        for title, sizes in sheets.items():
            pd.DataFrame({"length": sizes}).to_excel(book, sheet_name=title, index=False)
        for title, state in dict(hidden).items():
            book.book[title].sheet_state = state
    return path


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_hidden_sheets_are_skipped_and_pooled_ones_named(state, tmp_path):
    sheets = {"day 1": A, "raw": 15 * A, "day 2": B}
    data = pc.read_measurements(workbook(tmp_path / "a.xlsx", sheets, {"raw": state}))
    assert data.sizes["size"].tolist() == [*A, *B]
    assert "hidden sheet raw" in repr(data)
    assert "Pooled the sheets day 1, day 2." in data.notes


def test_a_workbook_whose_only_table_is_hidden(tmp_path):
    path = workbook(tmp_path / "a.xlsx", {"front": [], "raw": A}, {"raw": "hidden"})
    with pytest.raises(pc.InputError, match=r"Unhide .*raw"):
        pc.read_measurements(path)


def as_kind(kind, sizes):
    counts, edges = np.histogram(sizes, 30)
    frames = np.outer(sizes, 2 ** np.linspace(0, 0.9, 10)).ravel()
    return pd.DataFrame(
        {
            "sizes": {"size": sizes},
            "cycles": {"birth": sizes, "division": 2 * sizes},
            "histogram": {"lower": edges[:-1], "count": counts},
            "traces": {"size": frames, "cycle": np.arange(len(frames)) // 10},
        }[kind]
    )


@pytest.mark.parametrize("kind", ["sizes", "cycles", "histogram", "traces"])
@pytest.mark.parametrize("factor", [1, 1.6])
def test_unlike_medians_are_noted(kind, factor):
    data = pc.read_measurements([as_kind(kind, A), as_kind(kind, factor * B)])
    assert data.kind == kind
    assert ("median sizes range" in repr(data)) == (factor > 1)


@pytest.mark.parametrize("other", ["volume", "Area (px)", "Size (fL)"])
def test_different_measures_are_refused(other, tmp_path):
    save(tmp_path / "a.csv", length=A)
    save(tmp_path / "b.csv", **{other: B})
    with pytest.raises(pc.InputError, match=r"different kinds: length in .*a.csv.*b.csv"):
        pc.read_measurements(tmp_path)


def test_different_measures_in_one_table_are_refused():
    with pytest.raises(pc.InputError, match="different kinds"):
        pc.read_measurements(pd.DataFrame({"birth_length": A, "division_volume": 2 * A}))


@pytest.mark.parametrize(
    "labels", [["WT", "mut"] * 200, pd.Categorical(["WT", "mut"] * 200), [1, 2] * 200]
)
def test_a_column_of_conditions_is_noted(labels):
    data = pc.read_measurements(pd.DataFrame({"strain": labels, "length": A}))
    assert f"different strain ({labels[0]}, {labels[1]})" in repr(data)


def test_conditions_that_differ_between_tables_are_noted():
    tables = [pd.DataFrame({"who": who, "length": x}) for who, x in (("WT", A), ("mut", B))]
    assert "different who (WT, mut)" in repr(pc.read_measurements(tables))


def test_other_columns_are_not_noted():
    others = {"strain": "WT", "name": [f"c{k}" for k in range(400)], "box": [[1, 2]] * 400}
    others |= {"day": pd.Timestamp("2020-01-01"), "poles": [1, 2] * 200}
    assert len(pc.read_measurements(pd.DataFrame({"length": A} | others)).notes) == 1


def test_copies_and_backups_in_a_folder_are_skipped(tmp_path):
    for name, sizes in {"a.csv": A, "a - Copy.csv": A, "a.csv~": B, "a.csv.BAK": 2 * B}.items():
        save(tmp_path / name, length=sizes)
    data = pc.read_measurements(tmp_path)
    assert data.sizes["size"].tolist() == A.tolist()
    for words in ("a - Copy.csv (a copy of a.csv)", "a.csv~ (a backup)", "a.csv.BAK (a backup)"):
        assert words in repr(data)
    assert pc.read_measurements(tmp_path / "a.csv~").sizes["size"].tolist() == B.tolist()


def test_an_edited_copy_is_noted(tmp_path):
    save(tmp_path / "a.csv", length=A)
    save(tmp_path / "b.csv", length=A[:-5])
    assert "counted twice" in repr(pc.read_measurements(tmp_path))
