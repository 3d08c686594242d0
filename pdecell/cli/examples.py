"""pdecell examples"""

import click

from pdecell.cli import common
from pdecell.examples import example_names, example_text


@click.command()
@click.argument("name", required=False)
@common.json_option
def examples(name: str | None, as_json: bool) -> None:
    """List the bundled models, or print one to start your own from."""
    if name is None:
        first_lines = {each: example_text(each).splitlines()[0] for each in example_names()}
        common.report({each: line.lstrip("# ") for each, line in first_lines.items()}, as_json)
    elif as_json:
        common.report({name: example_text(name)}, as_json)
    else:
        click.echo(example_text(name), nl=False)
