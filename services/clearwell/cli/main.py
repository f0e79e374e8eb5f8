"""The entry point. Commands import the heavy libraries late, so that --help is instant."""

import io
import sys
from typing import Annotated

import typer

from clearwell.cli.react import react
from clearwell.cli.replay import demo, replay
from clearwell.errors import InputError

app = typer.Typer(
    help="A digital twin for water plants. Start with: clearwell demo",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo, replay, react):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"clearwell {version('clearwell')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    # A plant's name need not fit the terminal's code page, and must not end a finished run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        app()
    except InputError as error:
        typer.echo(f"clearwell: {error}", err=True)
        sys.exit(2)
