"""The options that say where the broker and the history are. Each has a variable too."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clearwell.cli.client import DEFAULT_STATE, State
from clearwell.errors import InputError
from clearwell.runtime.endpoints import Endpoint, read_secret

if TYPE_CHECKING:
    from clearwell.runtime.history import History


def setting(name: str, metavar: str | None, text: str) -> Any:
    """An option `--some-name` that CLEARWELL_SOME_NAME also sets."""
    return typer.Option(f"--{name}", metavar=metavar, envvar=_variable(name), help=text)


def _variable(name: str) -> str:
    return "CLEARWELL_" + name.upper().replace("-", "_")


Text = str | None
File = Path | None


@dataclass(frozen=True)
class HistoryConnection:
    """A server that is not given is the one that `clearwell up` runs in `state`."""

    state: State = DEFAULT_STATE
    influx_url: Annotated[Text, setting("influx-url", "URL", "http://HOST:PORT, or https://.")] = (
        None
    )
    influx_database: Annotated[str, setting("influx-database", "NAME", "Or bucket.")] = "clearwell"
    influx_user: Annotated[Text, setting("influx-user", "NAME", "For InfluxDB 1.")] = None
    influx_secret_file: Annotated[
        File,
        setting("influx-secret-file", "FILE", "Password or token. Or set CLEARWELL_INFLUX_SECRET."),
    ] = None
    influx_ca: Annotated[File, setting("influx-ca", "FILE", "InfluxDB's authority.")] = None

    def history(self) -> "History":
        from clearwell.runtime.history import History

        if self.influx_url is None:
            return History(self._local("influx", "clearwell", "influxdb"), self.influx_database)
        secret = read_secret(self.influx_secret_file, "CLEARWELL_INFLUX_SECRET")
        endpoint = Endpoint(self.influx_url, self.influx_user, secret, self.influx_ca)
        return History(endpoint, self.influx_database)

    def _local(self, server: str, user: str, secret: str) -> Endpoint:
        file = self.state / f"{server}-url"
        if not file.is_file():
            raise InputError(
                f"give --{server}-url, or the --state folder of a running clearwell up"
            )
        url = file.read_text(encoding="utf-8").strip()
        return Endpoint(url, user, read_secret(self.state / "secrets" / secret, None))


@dataclass(frozen=True)
class Connections(HistoryConnection):
    """The broker too."""

    mqtt_url: Annotated[Text, setting("mqtt-url", "URL", "mqtt://HOST:PORT, or mqtts://.")] = None
    mqtt_user: Annotated[Text, setting("mqtt-user", "NAME", "By default the service's name.")] = (
        None
    )
    mqtt_password_file: Annotated[
        File, setting("mqtt-password-file", "FILE", "Or set CLEARWELL_MQTT_PASSWORD.")
    ] = None
    mqtt_ca: Annotated[File, setting("mqtt-ca", "FILE", "The broker's authority.")] = None
    mqtt_cert: Annotated[File, setting("mqtt-cert", "FILE", "A client certificate.")] = None
    mqtt_key: Annotated[File, setting("mqtt-key", "FILE", "Its key.")] = None

    def broker(self, user: str) -> Endpoint:
        if self.mqtt_url is None:
            return self._local("mqtt", user, secret=user)
        secret = read_secret(self.mqtt_password_file, "CLEARWELL_MQTT_PASSWORD")
        name = self.mqtt_user or (user if secret else None)
        return Endpoint(self.mqtt_url, name, secret, self.mqtt_ca, self.mqtt_cert, self.mqtt_key)


def environment(*groups: Any) -> dict[str, str]:
    """Return this process's environment, with the groups' options added for a child to read."""
    given = {f.name: getattr(group, f.name) for group in groups for f in fields(group)}
    return {**os.environ, **{_variable(k): str(v) for k, v in given.items() if v is not None}}
