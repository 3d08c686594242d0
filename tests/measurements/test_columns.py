"""Columns are read as what they are, or refused."""

import numpy as np
import pandas as pd
import pytest

import pdecell as pc

BINS = [[0.5, 1, 10], [1, 1.5, 30], [1.5, 2, 20]]
SIZES = np.random.default_rng(0).lognormal(0.7, 0.25, 50)


def read(tmp_path, text, **columns):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return pc.read_measurements(tmp_path / "a.csv", columns=columns)


def bins(data):
    return data.sizes[["lower", "upper", "count"]].to_numpy().tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Bin,fL,Count\n1,0.75,10\n2,1.25,30\n3,1.75,20\n",
        "size_min,size_max,count\n0.5,1,10\n1,1.5,30\n1.5,2,20\n",
        "Length (min),Length (max),count\n0.5,1,10\n1,1.5,30\n1.5,2,20\n",
        "length_lo,length_hi,count\n0.5,1,10\n1,1.5,30\n1.5,2,20\n",
        "volume_min_fL,count\n0.5,10\n1,30\n1.5,20\n",
        "Volume (high salt),count\n0.75,10\n1.25,30\n1.75,20\n",
        "Bin,Frequency\n1,10\n1.5,30\n2,20\n",
        "Bin,Frequency\n1,10\n1.5,30\n2,20\nMore,0\n",
        "Length,Count\n1,10\n1.5,30\n2,20\nMore,0\n",
        "size,count\n0.5-1,10\n1-1.5,30\n1.5-2,20\n",
        "size,count\n0.5 - 1,10\n1 - 1.5,30\n1.5 - 2,20\n",
        "Range;Count\n0,5 – 1;10\n1 – 1,5;30\n1,5 – 2;20\n",
        "Bin,Frequency\n0.5 to 1,10\n1 to 1.5,30\n1.5 to 2,20\n>2,0\n",
        'length,count\n"(0.5, 1.0]",10\n"(1.0, 1.5]",30\n"(1.5, 2.0]",20\n',
        "size,counts/µm\n0.75,20\n1.25,60\n1.75,40\n",
    ],
)
def test_ways_of_writing_bins(text, tmp_path):
    assert bins(read(tmp_path, text)) == BINS


def test_bins_cut_by_pandas():
    cells = pd.Series(np.repeat([0.7, 1.2, 1.7], [10, 30, 20]), name="length")
    counts = pd.cut(cells, [0.5, 1, 1.5, 2]).value_counts().reset_index()
    assert bins(pc.read_measurements(counts)) == BINS


def test_cells_above_the_last_bin_are_counted(tmp_path):
    with pytest.warns(pc.AccuracyWarning, match=r"20% of the cells .*More"):
        data = read(tmp_path, "Bin,Frequency\n1,10\n1.5,30\n2,20\nMore,15\n")
    assert (bins(data), data.dropped) == (BINS, {"cells outside the bins": 15})


@pytest.mark.parametrize(
    ("name", "shares"), [("density", [1, 2, 4]), ("PDF", [1, 2, 4]), ("dN/dlogV", [1, 1, 1])]
)
def test_a_density_is_multiplied_by_the_width(name, shares, tmp_path):
    data = read(tmp_path, f"lower,upper,{name}\n1,2,0.1\n2,4,0.1\n4,8,0.1\n", count=name)
    np.testing.assert_allclose(data.sizes["count"] / data.sizes["count"][0], shares)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Bin,x,Count\n1,0.75,10\n2,1.25,30\n3,1.75,20\n", "--column size=2"),
        ("Bin,Count\n1,10\n2,30\n3,20\n", "--column size=1"),
        ("Feret,Maximum\n1.5,255\n2.5,201\n1.25,198\n", "--column size=NAME"),
        ("class,WT\n0.5-1,10\n1-1.5,30\n1.5-2,20\n", "--column count=NAME"),
        ("size,count\n0.5-1.2,10\n1-1.5,30\n1.5-2,20\n", "columns named lower and upper"),
    ],
)
def test_unclear_bins_are_refused(text, message, tmp_path):
    with pytest.raises(pc.InputError, match=message):
        read(tmp_path, text)


def test_whole_sizes_named_bin_can_be_chosen(tmp_path):
    data = read(tmp_path, "Bin,Count\n1,10\n2,30\n3,20\n", size=1)
    assert data.sizes["size"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "names", [("Length", "Length_2"), ("Length", "Length.1"), ("Area (µm²)", "Area (µm²).1")]
)
def test_numbered_namesakes_are_ambiguous(names):
    frame = pd.DataFrame(dict(zip(names, (SIZES, 2 * SIZES), strict=True)))
    with pytest.raises(pc.InputError, match=r"(?s)could each be the size.*--column size=1"):
        pc.read_measurements(frame)
    chosen = pc.read_measurements(frame, columns={"size": names[1]})
    assert chosen.sizes["size"].tolist() == (2 * SIZES).tolist()


def test_other_namesakes_are_noted():
    data = pc.read_measurements(pd.DataFrame({"Length": SIZES, "Length mutant": 2 * SIZES}))
    assert "not Length mutant" in repr(data)


@pytest.mark.parametrize(
    "name", ["log(volume)", "ln_size", "Volume (log10)", "logLength", "log2 V"]
)
@pytest.mark.parametrize("columns", [None, {"size": 1}])
def test_logarithms_are_refused(name, columns):
    with pytest.raises(pc.InputError, match="logarithm"):
        pc.read_measurements(pd.DataFrame({name: SIZES}), columns=columns)


def test_cells_in_log_phase_are_no_logarithms():
    assert pc.read_measurements(pd.DataFrame({"Length (log phase)": SIZES})).kind == "sizes"


@pytest.mark.parametrize("name", ["cell_{}", "Length {}", "Length", "{}"])
def test_a_column_for_each_cell_must_be_reshaped(name):
    names = ["time", *(name.format(k) for k in range(4))]
    with pytest.raises(pc.InputError, match="one row a frame"):
        pc.read_measurements(pd.DataFrame(SIZES.reshape(10, 5), columns=names))
