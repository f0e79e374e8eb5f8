"""`clearwell warm-start`: training the services on a plant's past, whether they run or not."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clearwell.cli.client import (
    ApiAddress,
    ApiCa,
    ApiCert,
    ApiKey,
    ClientOptions,
    Tls,
    TokenFile,
)
from clearwell.cli.records import ParametersFile, PlantFile, RecordSource, warn
from clearwell.cli.settings import HistoryConnection
from clearwell.errors import InputError, UnavailableError

if TYPE_CHECKING:
    from clearwell.plant.plant import Plant
    from clearwell.tables.records import Records

_TIMEOUT_SECONDS = 60
_PIECE_BYTES = 60_000  # within the API's largest request


def warm_start(
    plant_file: PlantFile,
    *,
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite what the plant has learned.")
    ] = False,
    store: Annotated[
        bool,
        typer.Option("--store", help="Put the tables in the history too, for later retrainings."),
    ] = False,
    parameters: ParametersFile = None,
    source: RecordSource,
    connections: HistoryConnection,
    api: ApiAddress = None,
    tls: Tls = False,
    api_ca: ApiCa = None,
    api_cert: ApiCert = None,
    api_key: ApiKey = None,
    token_file: TokenFile = None,
) -> None:
    """Learn from a plant's past, so that the live services go on trained.

    Running services get the result through the API. Stopped ones find it in the --state folder.
    """
    from clearwell.plant.file import load_plant

    plant = load_plant(plant_file, parameters=parameters)
    if store and not source.tables:
        raise InputError("--store is for tables; the history has its own records already")
    records = source.read(plant, connections)
    warn(records.warnings)

    from clearwell.replay.warm_start import is_running

    last = plant.clock.local(int(records.times[-1])).isoformat()
    # CLEARWELL_API alone may be left over, while a folder is prepared for another deployment.
    has_token = token_file is not None or "CLEARWELL_TOKEN" in os.environ
    if (api is not None and has_token) or is_running(plant, connections.state):
        if api is None and not (connections.state / "api-address").is_file():
            raise InputError("the services are running; give --api, or stop the services first")
        options = ClientOptions(api, connections.state, tls, api_ca, api_cert, api_key)
        _while_running(plant, records, options, token_file, replace, store)
        typer.echo(f"{plant.id} goes on at its next step, with what it learned up to {last}.")
    else:
        _while_stopped(plant, records, connections, replace, store)
        typer.echo(f"{plant.id} has its state up to {last} in {connections.state}.")
    if source.tables and not store:
        warn(["without --store, a retraining after a change of plant file lacks these records"])


@contextmanager
def _learning(plant: "Plant", records: "Records") -> Iterator[Any]:
    from clearwell.progress import progress
    from clearwell.replay.feed import steps_of

    steps = len(steps_of(plant, records))
    with progress(f"Learning from {steps:,} steps", steps) as advance:
        yield advance


def _while_stopped(
    plant: "Plant", records: "Records", connections: HistoryConnection, replace: bool, store: bool
) -> None:
    from clearwell.replay.warm_start import warm_start, write_records

    with ExitStack() as stack:
        history = stack.enter_context(connections.history()) if store else None
        try:
            if history:
                history.check()
        except UnavailableError as error:
            advice = "--store needs it; with clearwell up running, warm-start works too"
            raise UnavailableError(f"{error}. {advice}") from error
        with _learning(plant, records) as advance:
            warm_start(plant, records, connections.state, replace, advance)
        if history:
            write_records(history, plant, records)


def _while_running(
    plant: "Plant",
    records: "Records",
    options: ClientOptions,
    token_file: Path | None,
    replace: bool,
    store: bool,
) -> None:
    from clearwell.replay.retraining import handover_from
    from clearwell.replay.warm_start import batches, learn
    from clearwell.runtime.checkpoint import state_fingerprint
    from clearwell.v1 import api_pb2 as v1

    with options.authorised(token_file) as (stub, metadata):
        how = {"timeout": _TIMEOUT_SECONDS, "metadata": metadata}
        [summary] = stub.GetStatus(v1.GetStatusRequest(plant=plant.id), **how).plants
        if summary.forecast.correction_version and not replace:
            raise InputError(f"{plant.id} has been trained already; --replace overwrites that")
        # What would be refused afterwards is refused now, since learning can take hours.
        whose: dict[str, Any] = {"plant": plant.id, "layout": state_fingerprint(plant)}
        list(stub.WarmStart(iter([v1.WarmStartRequest(**whose)]), **how))
        storing = partial(v1.StoreRecordsRequest, units=plant.units)
        if store:
            _patiently(stub.StoreRecords, storing(records={"plant": plant.id}), how)
        with _learning(plant, records) as advance:
            pipeline, step = learn(plant, records, advance)
        payload = handover_from(plant, pipeline, step).SerializeToString()
        pieces = (
            v1.WarmStartRequest(piece=payload[start : start + _PIECE_BYTES], **whose)
            for start in range(0, len(payload), _PIECE_BYTES)
        )
        list(stub.WarmStart(pieces, **how))
        for batch in batches(plant, records) if store else ():
            _patiently(stub.StoreRecords, storing(records=batch), how)


def _patiently(call: Any, request: Any, how: dict[str, Any]) -> None:
    """Make a call again and again, for a while, as long as the services say that they are full."""
    import grpc

    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while True:
        try:
            call(request, **how)
            return
        except grpc.RpcError as error:
            if error.code().name != "RESOURCE_EXHAUSTED" or time.monotonic() > deadline:
                raise
        time.sleep(0.2)
