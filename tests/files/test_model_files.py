"""Model files as people save them, and as they get them wrong."""

import pytest
from click.testing import CliRunner

import pdecell as pc
from pdecell.cli import main

TEXT = """\
[parameters]
v0 = 1.0
size = 1.5

[model]
growth = "v0 + 0.1*s"

[division]
rule = "sizer"
threshold = "size"
sd = "0.1*size"

[run]
t_end = 1

[units]
size = "µm"
"""
MODEL = pc.Model(
    "v0 + 0.1*s",
    pc.Sizer("size", sd=0.1 * 1.5),
    parameters={"v0": 1, "size": 1.5},
    units={"size": "µm"},
)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_saved_on_windows(tmp_path, encoding, line_end):
    text = TEXT.replace('"sizer"', '"Sizer"').replace("[run]\nt_end", "[Run]\nT_end")
    path = tmp_path / "model.toml"
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    assert pc.load(path).model == MODEL
    assert pc.load(path).run.t_end == 1


def test_quoted_numbers_and_a_stray_windows_byte(tmp_path):
    text = TEXT.replace("v0 = 1.0", 'v0 = "2/2"').encode() + "# 37 °C".encode("cp1252")
    (path := tmp_path / "model.toml").write_bytes(text)
    assert pc.load(path).model == MODEL


def test_a_setting_reaches_the_keys_that_use_it(tmp_path):
    (path := tmp_path / "model.toml").write_text(TEXT, encoding="utf-8")
    study = pc.load(path).set({"parameters.size": 3, "run.times": [0, 0.5]})
    assert study.model.division.sd == pytest.approx(0.3)
    path.write_text(study.to_toml(), encoding="utf-8")
    assert pc.load(path).model == study.model
    assert pc.load(path).run == study.run


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("threshold =", "treshold =", ["division.treshold", "Did you mean 'threshold'"]),
        ("[division]", "[divison]", ["divison", "Did you mean 'division'"]),
        ('"sizer"', '"sizzer"', ["division.rule", "sizzer", "Did you mean 'sizer'"]),
        ("v0 + 0.1*s", "v0 + v1*s", ["model.growth", "unknown name 'v1'"]),
        ("v0 = 1.0", "v0 = nan", ["parameters.v0", "nan", "finite"]),
        ('threshold = "size"', "threshold = -1", ["division.threshold", "-1", "above 0"]),
        ("v0 + 0.1*s", "1 - s", ["model.growth", "never reaches", "division.threshold"]),
        ("v0 + 0.1*s", "9**9**9", ["model.growth", "inf"]),
        ('growth = "v0 + 0.1*s"', "", ["model.growth is missing"]),
        ('"v0 + 0.1*s"', "v0 + 0.1*s", ["line 6", "quotes"]),
        ('"v0 + 0.1*s"', "true", ["model.growth", "True", "number"]),
        ("t_end = 1", "", ["run.t_end"]),
        ("t_end = 1", "t_end = 1e12", ["run.t_end", "limit"]),
        ("t_end = 1", "t_end = 1\nframes = 1000000000", ["run.frames", "1,000,000"]),
        ("t_end = 1", "times = [1, 0.5]", ["run.times", "Sort"]),
        ("t_end = 1", 't_end = 1\ndensity = "no"', ["run.density", "true or false"]),
        ("[run]", '[initial]\ndensity = "0*s"\n[run]', ["initial.density", "no mass"]),
        ("[run]", '[initial]\ndensity = "s - 1"\n[run]', ["initial.density", "at least 0"]),
        ("[run]", '[initial]\ndensity = "stedy"\n[run]', ["initial.density", "steady"]),
        ("[run]", '[initial]\ndensity = "gone.nc"\n[run]', ["gone.nc", "does not exist"]),
        ("[run]", "[grid]\nsize = { cells = 1000000000 }\n[run]", ["grid.size.cells", "16,384"]),
        ("[run]", "[grid]\nsize.cells = 16000\nage.cells = 16000\n[run]", ["limit"]),
        ("[run]", "[grid]\nadded = { cells = 64 }\n[run]", ["grid.added", "grid.age"]),
        ("[run]", "[grid]\nsize = { max = 1 }\n[run]", ["grid.size.max", "Raise"]),
        ("[run]", "[partition]\nfloor = 1\n[run]", ["partition.floor", "below 1"]),
        ("[run]", "x = " + "[" * 5000 + "\n[run]", ["nested"]),
        ("[run]", "#" * 2**20 + "\n[run]", ["1 MiB"]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_bad_input_is_named_and_loses_nothing(tmp_path, right, wrong, words):
    (path := tmp_path / "model.toml").write_text(TEXT.replace(right, wrong), encoding="utf-8")
    (output := tmp_path / "out.nc").write_bytes(b"earlier")
    outcome = CliRunner().invoke(main, ["run", str(path), "-o", str(output)])
    assert outcome.exit_code == 2
    assert outcome.stdout == ""
    assert outcome.stderr.count("\n") == 1
    assert [word for word in words if word not in outcome.stderr] == []
    assert output.read_bytes() == b"earlier"
    assert sorted(tmp_path.iterdir()) == [path, output]


def test_a_result_too_large_for_memory_is_refused():
    with pytest.raises(pc.InputError, match="Write to an output file"):
        pc.solve(MODEL, 1, frames=100_000)
