"""The entry point. Commands import the heavy libraries late, so that --help is instant."""

import gc
import io
import os
import re
import sys
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

import clearwell
from clearwell.cli.alarms import alarms
from clearwell.cli.calibrate import calibrate
from clearwell.cli.check import check
from clearwell.cli.compare import compare
from clearwell.cli.compliance import compliance
from clearwell.cli.drill import drill
from clearwell.cli.help import SectionedCommand, SectionedGroup, with_option_groups
from clearwell.cli.init import init
from clearwell.cli.lab import lab
from clearwell.cli.mode import mode
from clearwell.cli.parameters import parameters
from clearwell.cli.prepare import prepare
from clearwell.cli.react import react
from clearwell.cli.records import warn
from clearwell.cli.replay import demo, replay
from clearwell.cli.robustness import robustness
from clearwell.cli.seek import seek
from clearwell.cli.serve import acl, serve, up
from clearwell.cli.set_aside import set_aside
from clearwell.cli.simulate import simulate
from clearwell.cli.state import backup, restore
from clearwell.cli.status import status
from clearwell.cli.tracer import tracer
from clearwell.cli.warm_start import warm_start
from clearwell.errors import (
    ArgumentError,
    ArgumentWarning,
    InputError,
    InputWarning,
    UnavailableError,
)

_LIVE = "Run it live"
_SECTIONS: dict[str, dict[Callable[..., None], str]] = {
    "Start here": {
        demo: "See a report on a simulated waterworks.",
        init: "Draft a plant file from your tables.",
        check: "See how your tables are read, or what a changed plant file would cost.",
        replay: 'Forecast through your records, and score it against "no change".',
    },
    "Study a plant": {
        compliance: "Show the regulator that the water was disinfected.",
        calibrate: "Fit a plant's model to its measurements.",
        simulate: "Simulate an activated-sludge plant.",
        seek: "Seek the cheapest settings on a simulated sludge plant.",
        drill: "Try automatic dosing under faults, on a simulated waterworks.",
        robustness: "Find settings that keep turbidity low and steady.",
        react: "Dose a jar of water with chlorine.",
        tracer: "Find t10 and the mixing from a tracer test.",
        compare: "See whether two replays gave the same forecasts.",
    },
    _LIVE: {
        up: "Run all the services on this machine.",
        status: "Show each service and plant.",
        alarms: "List, acknowledge or shelve alarms.",
        mode: "Show the advice, or set an actuator's mode.",
        lab: "Submit a sample's lab results.",
        set_aside: "List the inputs that could not be used, or feed them back in.",
    },
    "Deploy and maintain": {
        warm_start: "Train the services on a plant's past.",
        backup: "Save the services' state.",
        restore: "Put a backup's state back.",
        serve: "Run one service.",
        acl: "Print Mosquitto's access list, or a bridge's topics.",
    },
}


def _with_flags(message: Exception) -> str:
    """Return a message with each `argument_name` written as its flag, --argument-name."""
    return re.sub(r"`([a-z_]+)`", lambda name: f"--{name[1].replace('_', '-')}", str(message))


def _with_cli_messages(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command print the Python interface's warnings, and name arguments by their flags."""

    @wraps(command)
    def wrapped(*arguments: Any, **options: Any) -> None:
        with warnings.catch_warnings():
            show = warnings.showwarning

            def show_plainly(message: Any, category: type[Warning], *place: Any) -> None:
                if issubclass(category, InputWarning):
                    warn([_with_flags(message) if category is ArgumentWarning else str(message)])
                else:
                    show(message, category, *place)

            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = show_plainly  # type: ignore[assignment]
            try:
                command(*arguments, **options)
            except ArgumentError as error:
                raise InputError(_with_flags(error)) from error

    return wrapped


app = typer.Typer(
    cls=SectionedGroup,
    help="A digital twin for drinking-water and wastewater plants.",
    epilog="For more about one: clearwell COMMAND --help",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for section, commands in _SECTIONS.items():
    for command, summary in commands.items():
        app.command(cls=SectionedCommand, short_help=summary, rich_help_panel=section)(
            with_option_groups(_with_cli_messages(command))
        )
# These two need no `_with_cli_messages`: they call nothing that raises ArgumentError or warns.
app.add_typer(parameters, rich_help_panel=_LIVE)
app.add_typer(prepare)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"clearwell {clearwell.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line. Exit with 2 for bad input, and with 1 if a server is unavailable."""
    # A plant's name need not fit the terminal's code page, and must not end a finished run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    # Importing and tracing make many objects and little garbage. Looking for it at every 700th, and
    # again on the way out, would add a fifth to a short command.
    gc.set_threshold(50_000)
    # Every result is waited for at once, so handing the work to another thread only adds to it.
    os.environ.setdefault("JAX_CPU_ENABLE_ASYNC_DISPATCH", "false")
    try:
        app(prog_name="clearwell")
    except (InputError, UnavailableError) as error:
        typer.echo(f"clearwell: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()
