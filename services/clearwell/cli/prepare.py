"""`clearwell prepare`: what Compose and the chart run before the servers. It is not for people."""

import time
from typing import Annotated

import typer

from clearwell.cli.client import DEFAULT_STATE, State
from clearwell.cli.help import with_option_groups
from clearwell.cli.records import warn
from clearwell.cli.serve import plant_files_of, stop_on_signal
from clearwell.cli.settings import Connections, Demo, File, PlantFiles, setting
from clearwell.errors import InputError

_STARTUP_SECONDS = 600  # a large InfluxDB opens all its shards before it listens

prepare = typer.Typer(name="prepare", hidden=True, no_args_is_help=True, rich_markup_mode=None)


@prepare.command()
def broker(
    plant_files: PlantFiles = None,
    demo: Demo = False,
    state: State = DEFAULT_STATE,
    plant_secrets: Annotated[
        File,
        setting("plant-secrets", "DIR", "For the plants' passwords. By default STATE/secrets."),
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Go on doing so as the plants change, until SIGTERM.")
    ] = False,
) -> None:
    """Write Mosquitto's settings, passwords and access list into STATE/mosquitto."""
    stop = stop_on_signal() if follow else None

    from clearwell.cli.broker_access import BrokerAccess
    from clearwell.runtime.servers import mosquitto_settings

    access = BrokerAccess(state, plant_secrets)
    files = plant_files_of(plant_files, demo, access.folder)
    fleet = files.load()
    warn([error.message for error in fleet.errors])
    if stop is None:
        settings = mosquitto_settings(access.folder, *access.of(fleet.plants.values()))
        (access.folder / "clearwell.conf").write_text(settings, encoding="utf-8")
        files.save()
        return
    access.update(fleet.plants.values())
    with files.followed(lambda _: None):
        while not stop.wait(0.5):
            if files.fleet is not fleet:
                access.update((fleet := files.fleet).plants.values())


@prepare.command()
def compose(
    plant_files: PlantFiles = None, demo: Demo = False, state: State = DEFAULT_STATE
) -> None:
    """The same, and copy into each container's folder the secrets that it needs."""
    from clearwell.cli.broker_access import secret
    from clearwell.cli.deployment import SECRET_NAMES
    from clearwell.runtime.topics import PLANT, SERVICES

    broker(plant_files, demo, state)
    values = {name: secret(state / "secrets", name) for name in SECRET_NAMES}
    copies = {f"{service}/mqtt-password": service for service in SERVICES} | {
        "virtual-plants/mqtt-password": PLANT,
        "recorder/influx-password": "influxdb-writer",
        "calibrator/influx-password": "influxdb-reader",
        "api/token": "token",
        "gateway/token": "token",
        "grafana/influx-password": "influxdb-reader",
        "grafana/admin-password": "grafana",
    }
    for path, name in copies.items():
        file = state / path
        file.parent.mkdir(mode=0o750, exist_ok=True)
        staged = file.with_suffix(".new")
        staged.touch(0o600)
        staged.write_text(values[name])
        staged.chmod(0o640)  # Grafana is another user, in our group
        staged.replace(file)


@prepare.command()
@with_option_groups
def history(
    *,
    retention_days: Annotated[
        int | None, setting("retention-days", "DAYS", "Drop older points. 0 keeps all.")
    ] = None,
    connections: Connections,
) -> None:
    """Give InfluxDB 1 its admin, the database, a user who writes and a user who reads."""
    from clearwell.cli.broker_access import secret
    from clearwell.cli.deployment import HISTORY_SECRETS
    from clearwell.runtime.endpoints import Endpoint
    from clearwell.runtime.history import HistoryAdmin, HistoryUnavailableError

    if retention_days and not 7 <= retention_days <= 36500:
        raise InputError("--retention-days takes 7 to 36500, or 0 for ever")
    folder = connections.state / "secrets"
    passwords = {user: secret(folder, name) for user, name in HISTORY_SECRETS.items()}
    url = connections.influx_url or ""
    endpoint = Endpoint(url, "clearwell", passwords["clearwell"], connections.influx_ca)
    deadline = time.monotonic() + _STARTUP_SECONDS
    # Hashing a password takes the server a while, and it may be short of processor time.
    with HistoryAdmin(endpoint, connections.influx_database, timeout=60) as admin:
        while True:
            try:
                admin.ping()
                break
            except HistoryUnavailableError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.5)
        admin.create_admin()
        admin.create_database(retention_days)
        admin.grant("writer", passwords["writer"], "WRITE")
        admin.grant("reader", passwords["reader"], "READ")
