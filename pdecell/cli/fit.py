"""pdecell fit"""

from pathlib import Path

import click

from pdecell.cli import common
from pdecell.errors import InputError

data_argument = click.argument("data", nargs=-1, required=True)
column_option = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="ROLE=NAME_OR_NUMBER",
    help="Say which column is the time, size, flag, cycle, lineage, birth, division, added, "
    "duration or count. Numbers start at 1.",
)
observe_option = click.option(
    "--observe",
    metavar="lineage|population",
    help="How the cells were sampled. Traces and cycles are lineages by default.",
)
_REPORTED = (
    *("kind", "rule", "growth_law", "noise", "parameters", "intervals"),
    *("ranking", "ties", "ks", "observed"),
)


@click.command()
@data_argument
@column_option
@click.option("--rule", metavar="sizer|timer|adder|mixed", help="Fit this rule, not the best one.")
@observe_option
@click.option("-o", "--output", type=common.PATH, metavar="MODEL.toml", help="Write a model file.")
@common.plot_option
@common.json_option
def fit(
    data: tuple[str, ...],
    columns: tuple[str, ...],
    rule: str | None,
    observe: str | None,
    output: Path | None,
    figure: Path | None,
    as_json: bool,
) -> None:
    """Fit a model to measured cells.

    DATA is files or folders of size traces, cycles, sizes or a histogram.
    """
    from pdecell.files.safe_write import replacing
    from pdecell.fitting.fit import fit as fit_model

    common.check_outputs(input_files(data), output, figure, suffix=".toml")
    if output is not None and output.exists() and output.suffix.lower() != ".toml":
        raise InputError(f"-o {output} would replace a file that is no model. End it in .toml.")
    result = fit_model(data, columns=column_roles(columns), rule=rule, observe=observe)
    if output is not None:
        with replacing(output) as draft:
            draft.write_text(result.to_toml(), encoding="utf-8")
    if figure is not None:
        from pdecell.plots import plot

        plot(result, figure)
    if not as_json:
        click.echo(repr(result))
        return
    click.echo(repr(result.data), err=True)
    values = {name: getattr(result, name) for name in _REPORTED}
    values |= {"observe": result.model.observe, "dropped": result.data.dropped}
    notes = [*result.data.notes, *result.notes]
    common.report(values | {"notes": notes, "output": output, "plot": figure}, as_json)


def column_roles(columns: tuple[str, ...]) -> dict[str, str]:
    roles: dict[str, str] = {}
    for text in columns:
        role, _, column = (part.strip() for part in text.partition("="))
        if not (role and column):
            raise InputError(f"--column {text} is not of the form ROLE=COLUMN, like size=3.")
        if roles.setdefault(role.lower(), column) != column:
            raise InputError(f"--column {role} is given twice. Keep one.")
    return roles


def input_files(data: tuple[str, ...]) -> list[Path]:
    """The files that an output must not replace. A model file in a folder is not data."""
    inside = [item for path in data for item in Path(path).glob("*")]
    return [*map(Path, data), *(p for p in inside if p.suffix not in (".toml", ".png", ".nc"))]
