"""`clearwell lab`: give the live system a laboratory's results."""

from datetime import datetime
from math import inf
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from clearwell.cli import client
from clearwell.cli.client import Client
from clearwell.errors import InputError
from clearwell.models.chlorine.analytes import ANALYTES

_EXAMPLE = "Fe=0.06 'NH3-N=<0.01'"
_SECONDS = 30


def lab(
    plant: Annotated[str, typer.Argument(metavar="PLANT_ID", help="The id in the plant file.")],
    results: Annotated[
        list[str],
        typer.Argument(
            metavar="ANALYTE=VALUE...",
            help=f"In the plant file's units, as in {_EXAMPLE}. < means below that limit.",
        ),
    ],
    sampled: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            help="When the sample was taken, in ISO 8601. It is in the plant's zone unless it has "
            "an offset.",
        ),
    ],
    reported: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When the results became known. By default, now."),
    ] = None,
    api: client.ApiAddress = None,
    state: client.State = client.DEFAULT_STATE,
    token_file: client.TokenFile = None,
    tls: client.Tls = False,
    api_ca: client.ApiCa = None,
    api_cert: client.ApiCert = None,
    api_key: client.ApiKey = None,
) -> None:
    """Submit the results for one sample of raw water to the live system."""
    read = [_read_result(entry) for entry in results]
    given = {"sampled": sampled, "reported": reported}
    times = {name: _read_time(name, text) for name, text in given.items() if text is not None}
    if not (plant and plant.isprintable()):
        raise InputError("PLANT_ID: give the id from the plant file")

    from clearwell.v1.api_pb2 import GetStatusRequest, SubmitLabSampleRequest

    target = Client.from_options(api, state, tls, api_ca, api_cert, api_key)
    metadata = target.authorization(token_file)
    with target.connect() as stub:
        [summary] = stub.GetStatus(GetStatusRequest(plant=plant), timeout=_SECONDS).plants
        zone = ZoneInfo(summary.time_zone)
        placed = {name: _placed(name, time, zone) for name, time in times.items()}
        request = SubmitLabSampleRequest(
            plant=plant, sampled=placed["sampled"], reported=placed.get("reported"), results=read
        )
        stub.SubmitLabSample(request, timeout=_SECONDS, metadata=metadata)
    names = ", ".join(result["analyte"] for result in read)
    typer.echo(f"Stored {names} for {plant}, sampled {placed['sampled'].isoformat()}.")


def _read_result(entry: str) -> dict[str, Any]:
    written, _, amount = map(str.strip, entry.partition("="))
    try:
        value = float(amount.removeprefix("<"))
    except ValueError:
        raise InputError(
            f"cannot read {entry!r}. Write ANALYTE=NUMBER with a decimal point and no unit, "
            f"as in {_EXAMPLE}."
        ) from None
    name = {name.casefold(): name for name in ANALYTES}.get(written.casefold())
    if name is None:
        raise InputError(f"unknown analyte {written!r}. Use {', '.join(ANALYTES)}.")
    if not 0 <= value < inf:  # NaN fails this too
        raise InputError(f"{name} is {value:g}; give a finite number, zero or more")
    return {"analyte": name, "value": value, "below_detection": amount.startswith("<")}


def _read_time(name: str, text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        time = None
    # The first and last years overflow on the way to UTC.
    if time is None or time.year in (datetime.min.year, datetime.max.year):
        raise InputError(f"--{name}: cannot read {text!r}; write it as 2025-07-01T08:30")
    return time


def _placed(name: str, time: datetime, zone: ZoneInfo) -> datetime:
    if time.tzinfo:
        return time
    first, second = (time.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() != second.utcoffset():
        raise InputError(
            f"--{name}: a clock change in {zone} skips or repeats that time. Give its offset: "
            f"{first.isoformat()} or {second.isoformat()}"
        )
    return first
