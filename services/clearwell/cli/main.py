"""The entry point. Commands import the heavy libraries late, so that --help is instant."""

import gc
import io
import sys
from typing import Annotated

import typer

from clearwell.cli.backup import backup, restore
from clearwell.cli.calibrate import calibrate
from clearwell.cli.check import check
from clearwell.cli.compare import compare
from clearwell.cli.groups import with_groups
from clearwell.cli.init import init
from clearwell.cli.lab import lab
from clearwell.cli.mode import mode
from clearwell.cli.parameters import parameters
from clearwell.cli.prepare import prepare
from clearwell.cli.react import react
from clearwell.cli.replay import demo, replay
from clearwell.cli.robustness import robustness
from clearwell.cli.seek import seek
from clearwell.cli.serve import acl, serve
from clearwell.cli.simulate import simulate
from clearwell.cli.status import status
from clearwell.cli.up import up
from clearwell.cli.warm_start import warm_start
from clearwell.errors import InputError, UnavailableError

app = typer.Typer(
    help="A digital twin for water plants. Start with: clearwell demo",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo,
    init,
    check,
    replay,
    react,
    simulate,
    calibrate,
    seek,
    robustness,
    compare,
    up,
    status,
    lab,
    mode,
    serve,
    warm_start,
    backup,
    restore,
    acl,
):
    app.command()(with_groups(command))
app.add_typer(parameters)
app.add_typer(prepare)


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
    # Importing and tracing make many objects and little garbage. Looking for it at every 700th, and
    # again on the way out, would add a fifth to a short command.
    gc.set_threshold(50_000)
    try:
        app(prog_name="clearwell")
    except (InputError, UnavailableError) as error:
        typer.echo(f"clearwell: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()
