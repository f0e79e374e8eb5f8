"""`clearwell up`: every service on one machine."""

from typing import Annotated

import typer

from clearwell.cli.connections import Connections
from clearwell.cli.serve import Demo, Listening, PlantFiles, Tuning, stop_on_signal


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
    tuning: Tuning,
    listening: Listening,
) -> None:
    """Run the live system until Ctrl-C.

    It starts its own Mosquitto and InfluxDB on loopback, unless given their addresses.
    """
    stop = stop_on_signal()

    from clearwell.cli.deployment import Deployment

    with Deployment(plant_files or [], connections, tuning, listening, demo, mqtt_port) as running:
        typer.echo("Starting...", err=True)
        if running.start(stop):
            typer.echo(running.description())
        while not stop.wait(0.5):
            running.rotate_logs()
            for name in running.restart_ended():
                typer.echo(f"{name} ended, and is started again.", err=True)
        typer.echo("Stopping...", err=True)
