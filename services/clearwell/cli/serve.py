"""`clearwell up`, `clearwell serve` and `clearwell acl`: running the live services."""

import gc
import logging
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clearwell.cli.client import sanitise
from clearwell.cli.settings import (
    Connections,
    Demo,
    ListenerOptions,
    PlantFiles,
    ServiceTuning,
    Sharding,
    Text,
    setting,
)

if TYPE_CHECKING:
    from clearwell.plant import fleet
    from clearwell.plant.fleet import Fleet
    from clearwell.plant.plant import Plant
    from clearwell.runtime.live.node import Placement
    from clearwell.runtime.live.replica import Replica
    from clearwell.runtime.live.shards import Shard

log = logging.getLogger(__name__)


class ServiceName(StrEnum):
    """What `clearwell serve` can run."""

    GATEWAY = "gateway"
    ESTIMATOR = "estimator"
    TWIN = "twin"
    CORRECTOR = "corrector"
    TRAINER = "trainer"
    CALIBRATOR = "calibrator"
    CONTROLLER = "controller"
    RECORDER = "recorder"
    API = "api"
    VIRTUAL_PLANT = "virtual-plant"


def up(
    plant_files: PlantFiles = None,
    *,
    demo: Demo = False,
    mqtt_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT",
            min=1,
            max=65535,
            help="For the local broker. By default the last one used.",
        ),
    ] = None,
    connections: Connections,
    tuning: ServiceTuning,
    listening: ListenerOptions,
) -> None:
    """Run the live system until Ctrl-C.

    It starts its own Mosquitto and InfluxDB on loopback, unless given their addresses. It follows
    the plant files, and those in any folder, as they come, change and go.
    """
    stop = stop_on_signal()

    from clearwell.cli.deployment import Deployment

    with Deployment(
        plant_files or [], connections, tuning, listening, demo, mqtt_port
    ) as deployment:
        for line in deployment.plant_lines():
            typer.echo(sanitise(line), err=True)
        typer.echo("Starting...", err=True)
        if deployment.start(stop):
            typer.echo(deployment.description())
        while not stop.wait(0.5):
            deployment.rotate_logs()
            for line in deployment.follow_plants():
                typer.echo(sanitise(line), err=True)
            for name in deployment.restart_ended():
                typer.echo(f"{name} ended, and is started again.", err=True)
        typer.echo("Stopping...", err=True)


def serve(
    service: Annotated[
        ServiceName, typer.Argument(metavar="SERVICE", help=f"One of {', '.join(ServiceName)}.")
    ],
    plant_files: PlantFiles = None,
    *,
    demo: Demo = False,
    sharding: Sharding,
    probes: Annotated[
        Text, setting("probes", "HOST:PORT", "Serve /livez, /readyz and /metrics here.")
    ] = None,
    connections: Connections,
    tuning: ServiceTuning,
    listening: ListenerOptions,
) -> None:
    """Run one service on the broker until SIGTERM. Logs go to standard error as JSON.

    It follows the plant files, and those in any folder, as they come, change and go.
    """
    stop = stop_on_signal()

    from clearwell.runtime.live.monitoring import log_as_json, serving_probes

    log_as_json(service=service.value, shard=sharding.shard)
    shard = sharding.share()
    if service is ServiceName.VIRTUAL_PLANT:
        from clearwell.cli.live_demo import publish_readings

        publish_readings(connections.broker("plant"), connections.state / "virtual-plants", stop)
        return

    files = plant_files_of(plant_files, demo, connections.state / service)
    fleet, broker = files.load(), connections.broker(service)
    _log_errors(fleet)
    with serving_probes(probes) as probed, ExitStack() as stack:
        if service is ServiceName.API:
            from clearwell.api.server import Api

            probed.subject = api = Api(fleet, broker, listening.listener())
            with files.followed(api.follow):
                api.run(stop)
            return

        from clearwell.runtime.live.claims import claim
        from clearwell.runtime.live.node import Placement

        if sharding.private_state and not claim(connections.state, service, shard, broker, stop):
            return
        own, spool_bytes = fleet.where(shard.holds), round(tuning.spool_mb * 2**20)
        store = stack.enter_context(_store_once_free(connections.state, service, own, shard, stop))
        placement = Placement(own.plants, broker, store, shard, spool_bytes, own.texts)
        replica = _replica(service, placement, connections, tuning, listening, stack)
        probed.subject = replica
        if service is ServiceName.GATEWAY:
            _log_plant_files(own.plants.values())
        log.info("started", extra={"plants": len(own.plants)})
        gc.freeze()  # or every full collection would search a fleet's plant files

        def follow(changed: "Fleet") -> None:
            _log_errors(changed)
            replica.inbox.put(changed)

        with files.followed(follow):
            replica.run(stop)


def acl(
    plant_files: PlantFiles = None,
    bridge: Annotated[
        bool,
        typer.Option("--bridge", help="Print a bridge's topic lines for these plants instead."),
    ] = False,
) -> None:
    """Print the access list for Mosquitto: a user per service and plant, held to its own topics."""
    from clearwell.plant.fleet import load_plants
    from clearwell.runtime.live.acl import mosquitto_acl, mosquitto_bridge, shared_topics

    plants = load_plants(plant_files or []).values() if plant_files or bridge else []
    typer.echo((mosquitto_bridge if bridge else mosquitto_acl)(plants), nl=False)
    for name, (path, user) in shared_topics(plants).items():
        typer.echo(sanitise(f"Warning: {user} may publish for {name} too, on {path}"), err=True)


def plant_files_of(files: list[Path] | None, demo: bool, saved_in: Path) -> "fleet.PlantFiles":
    """Return `files` to be followed, with the demo's too if `demo` is set."""
    from clearwell.cli.demo_plants import FOLDER
    from clearwell.plant import fleet

    return fleet.PlantFiles([*(files or []), *([FOLDER] if demo else [])], saved_in)


def _log_errors(found: "Fleet") -> None:
    for error in found.errors:
        log.warning("wrong plant file", extra={"plant": error.plant, "reason": error.message})


def _log_plant_files(plants: "Iterable[Plant]") -> None:
    """Log what each plant file implies, and what is implausible in it."""
    for plant in plants:
        if implications := plant.implications():
            log.info("read a plant file", extra={"plant": plant.id, "implies": implications})
        for objection in plant.objections():
            log.warning("implausible plant file", extra={"plant": plant.id, "reason": objection})


def stop_on_signal() -> threading.Event:
    """Return an event that SIGTERM or SIGINT sets."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread: the interrupted code may hold the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


@contextmanager
def _store_once_free(
    state: Path, service: str, own: "Fleet", shard: "Shard", stop: threading.Event
) -> Iterator[Any]:
    """Yield the service's store, once a replica that is still draining has let go of it."""
    from clearwell.runtime.live.store import InUseError, Store

    while True:
        try:
            store = Store(state, service, own.plants, shard.partitions)
            break
        except InUseError as error:
            log.warning("waiting for state", extra={"reason": str(error)})
            if stop.wait(1):
                raise typer.Exit from None
    with store:
        yield store


def _replica(
    service: ServiceName,
    placement: "Placement",
    connections: Connections,
    tuning: ServiceTuning,
    listening: ListenerOptions,
    stack: ExitStack,
) -> "Replica":
    """Return the service's replica, importing that service alone: JAX takes 200 MB."""
    from threadpoolctl import threadpool_limits

    from clearwell.runtime.live.host import Host

    match service:
        case ServiceName.GATEWAY:
            from clearwell.gateway.live import LiveGateway

            return LiveGateway(placement, tuning.wait, tuning.pace, listening.token())
        case ServiceName.RECORDER:
            from clearwell.recorder.service import Recorder

            return Recorder(placement, stack.enter_context(connections.history()), tuning.wait)
        case ServiceName.ESTIMATOR:
            from clearwell.estimator.service import Estimator

            host = Host(service, Estimator, placement)
        case ServiceName.TWIN:
            from clearwell.twin.service import TwinService

            host = Host(service, TwinService, placement)
        case ServiceName.CORRECTOR:
            from clearwell.corrector.live import LiveCorrector

            host = LiveCorrector(placement, tuning.wait)
        case ServiceName.CALIBRATOR:
            from clearwell.calibrator.live import LiveCalibrator

            wanted = any(plant.recalibrates for plant in placement.plants.values())
            if wanted or connections.has_history:
                history = stack.enter_context(connections.history())
                host = LiveCalibrator(placement, history, retrain=partial(_retraining, history))
            else:
                host = LiveCalibrator(placement, None)
        case ServiceName.CONTROLLER:
            from clearwell.controller.live import LiveController

            host = LiveController(placement, tuning.wait)
        case _:
            from clearwell.corrector.live_trainer import LiveTrainer

            host = LiveTrainer(placement)
    stack.enter_context(threadpool_limits(1, user_api="blas"))  # as in a replay, to the last digit
    return host


def _retraining(history: Any, *arguments: Any) -> Any:
    """Start a retraining. The calibrator loads what that needs only now, as most never do."""
    from clearwell.replay.retraining import retraining_in_subprocess

    return retraining_in_subprocess(history.endpoint, history.database, *arguments)
