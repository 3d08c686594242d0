"""The code in the README and the docs runs, and what they refer to exists."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import pdecell as pc
from pdecell.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.manual
@each_page
def test_code_runs(page, tmp_path, monkeypatch):
    """Python blocks run, TOML blocks load as model.toml, and console blocks' commands succeed."""
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml":
            Path("model.toml").write_text(code, encoding="utf-8")
            assert pc.load("model.toml").model
        elif language == "console":
            for command in re.findall(r"^\$ pdecell (.*)", code.replace("\\\n", " "), re.M):
                outcome = CliRunner().invoke(main, shlex.split(command, comments=True))
                assert outcome.exit_code == 0, f"{command}: {outcome.stderr}"


@each_page
def test_links_and_named_tests_exist(page):
    text = page.read_text("utf-8")
    links = [link for link in re.findall(r"\]\(([^)#]+)[)#]", text) if "://" not in link]
    assert [link for link in links if not (page.parent / link).exists()] == []
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []


def test_every_public_name_and_command_is_in_the_manual():
    api = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in pc.__all__ if not getattr(pc, name) or f"`{name}" not in api] == []
    commands = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    options = [
        max(option.opts, key=len)
        for command in main.commands.values()
        for option in command.params
        if option.param_type_name == "option"
    ]
    assert [word for word in [*main.commands, *options] if word not in commands] == []
