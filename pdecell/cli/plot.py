"""pdecell plot"""

from pathlib import Path

import click

from pdecell.cli import common


@click.command()
@click.argument("result", type=common.PATH, metavar="FILE.nc")
@click.option(
    "-o",
    "--output",
    type=common.PATH,
    metavar="PNG_OR_GIF",
    help="The figure; FILE.png by default. A .gif animates a run.",
)
@common.json_option
def plot(result: Path, output: Path | None, as_json: bool) -> None:
    """Draw any result file."""
    from pdecell import plots

    output = output or Path(f"{result.parent / result.stem}.png")
    common.check_outputs([result], None, output, animates=True)
    plots.plot(result, output)
    common.report({"plot": output}, as_json)
