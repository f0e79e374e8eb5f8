"""`clearwell set-aside`: the inputs that the gateway could not use, and a second try at them."""

from typing import Annotated

import typer

from clearwell.cli import terminal
from clearwell.cli.client import ClientOptions, PlantId, TokenFile
from clearwell.cli.terminal import AsJson
from clearwell.wording import count

_TIMEOUT_SECONDS = 30
_SHOWN_CHARACTERS = 60


def set_aside(
    plant: PlantId,
    resubmit: Annotated[
        bool, typer.Option("--resubmit", help="First try them again, under the present plant file.")
    ] = False,
    as_json: AsJson = False,
    token_file: TokenFile = None,
    *,
    options: ClientOptions,
) -> None:
    """List a plant's inputs that were set aside, or feed them back in.

    Readings whose step has closed by then are stored as back-fill.
    """
    from clearwell.v1.api_pb2 import ListSetAsideRequest, ResubmitSetAsideRequest

    with options.authorised(token_file) as (stub, metadata):
        how = {"timeout": _TIMEOUT_SECONDS, "metadata": metadata}
        if resubmit:
            request, taken = ResubmitSetAsideRequest(plant=plant), 0
            while more := stub.ResubmitSetAside(request, **how).resubmitted:
                taken += more
            typer.echo(f"{plant} took {count(taken, 'input')}.", err=as_json)
        listing = stub.ListSetAside(ListSetAsideRequest(plant=plant), **how)
    if as_json:
        terminal.print_json(listing)
    elif listing.set_aside:
        rows = [
            [
                f"{group.count:,}",
                *(
                    terminal.local_time(t.seconds, listing.time_zone)
                    for t in (group.first, group.last)
                ),
                group.reason,
                group.sample.decode(errors="replace")[:_SHOWN_CHARACTERS],
            ]
            for group in listing.set_aside
        ]
        terminal.print_table(["Inputs", "First", "Last", "Reason", "The last begins"], rows)
    else:
        typer.echo(f"The gateway has nothing set aside for {plant}.")
