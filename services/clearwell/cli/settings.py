"""The options of the live system that several commands share. Each has a variable too."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from clearwell.cli.client import DEFAULT_STATE, State, TokenFile
from clearwell.errors import InputError
from clearwell.runtime.endpoints import Endpoint, read_secret

if TYPE_CHECKING:
    from clearwell.api.server import Listener
    from clearwell.runtime.history import History
    from clearwell.runtime.live.shards import Shard


def setting(name: str, metavar: str | None, text: str) -> Any:
    """Return an option `--some-name` that CLEARWELL_SOME_NAME also sets."""
    return typer.Option(f"--{name}", metavar=metavar, envvar=_variable(name), help=text)


def _variable(name: str) -> str:
    return "CLEARWELL_" + name.upper().replace("-", "_")


Text = str | None
File = Path | None
PlantFiles = Annotated[
    list[Path] | None,
    typer.Argument(metavar="PLANT", envvar="CLEARWELL_PLANTS", help="Plant files or folders."),
]
Demo = Annotated[bool, setting("demo", None, "Add the two simulated plants.")]


@dataclass(frozen=True)
class HistoryConnection:
    """The options that locate InfluxDB. By default it is the one that `clearwell up` runs."""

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

    @property
    def has_history(self) -> bool:
        """Whether there is an InfluxDB to connect to."""
        return self.influx_url is not None or (self.state / "influx-url").is_file()

    def history(self) -> "History":
        """Return a client of the history database."""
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
    """The options that locate InfluxDB and the MQTT broker."""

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
        """Return the broker's endpoint, with `user` as the login unless another was given."""
        if self.mqtt_url is None:
            return self._local("mqtt", user, secret=user)
        secret = read_secret(self.mqtt_password_file, "CLEARWELL_MQTT_PASSWORD")
        name = self.mqtt_user or (user if secret else None)
        return Endpoint(self.mqtt_url, name, secret, self.mqtt_ca, self.mqtt_cert, self.mqtt_key)


@dataclass(frozen=True)
class Sharding:
    """The options that divide the plants among a service's replicas."""

    shard: Annotated[int, setting("shard", "N", "This replica's number, from 0.")] = 0
    shards: Annotated[int, setting("shards", "N", "How many replicas the service has.")] = 1
    private_state: Annotated[
        bool, setting("private-state", None, "No other replica shares the --state folder.")
    ] = False

    def share(self) -> "Shard":
        """Return this replica's shard."""
        from clearwell.runtime.live.shards import Shard

        return Shard(self.shard, self.shards)


@dataclass(frozen=True)
class ServiceTuning:
    """The options for the services' timing and the size of their spools."""

    wait: Annotated[
        float, setting("wait", "SECONDS", "How long after its end a step takes readings.")
    ] = 5.0
    pace: Annotated[
        float, setting("pace", "SECONDS", "Between closing one plant and the next.")
    ] = 0.05
    spool_mb: Annotated[
        float, setting("spool-mb", "MB", "Unsent messages per plant and service.")
    ] = 200

    def __post_init__(self) -> None:
        if not (0 <= self.wait <= 86400 and 0 <= self.pace <= 60 and 0 < self.spool_mb <= 1e6):
            raise InputError("--wait takes 0 to 86400, --pace 0 to 60, and --spool-mb over 0")


@dataclass(frozen=True)
class ListenerOptions:
    """The options for the API's address, TLS and token."""

    listen: Annotated[
        Text, setting("listen", "HOST:PORT", "The API's address. By default 127.0.0.1:50051.")
    ] = None
    tls_cert: Annotated[File, setting("tls-cert", "FILE", "The API's certificate.")] = None
    tls_key: Annotated[File, setting("tls-key", "FILE", "Its key.")] = None
    tls_client_ca: Annotated[
        File,
        setting("tls-client-ca", "FILE", "Admit only clients that this authority vouches for."),
    ] = None
    allow_plaintext: Annotated[
        bool, setting("allow-plaintext", None, "Let the API listen beyond loopback without TLS.")
    ] = False
    token_file: TokenFile = None

    def token(self) -> str | None:
        """Return the API's token, with which the gateway checks orders too."""
        token = read_secret(self.token_file, "CLEARWELL_TOKEN")
        return token and token.strip()

    def listener(self) -> "Listener":
        """Return the API's listener, with its token read."""
        from clearwell.api.server import Listener

        return Listener(
            self.listen or Listener.address,
            self.tls_cert,
            self.tls_key,
            self.tls_client_ca,
            token=self.token(),
            allow_plaintext=self.allow_plaintext,
        )


def environment(*groups: Any) -> dict[str, str]:
    """Return this process's environment, with the groups' options added for a child to read."""
    given = {f.name: getattr(group, f.name) for group in groups for f in fields(group)}
    return {**os.environ, **{_variable(k): str(v) for k, v in given.items() if v is not None}}
