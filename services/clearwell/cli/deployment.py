"""The processes of `clearwell up`, and the state folder through which other commands find them."""

import shlex
import shutil
import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Self

from clearwell.cli import demo_plants
from clearwell.cli.broker_access import BrokerAccess, secret
from clearwell.cli.settings import (
    Connections,
    ListenerOptions,
    ServiceTuning,
    Sharding,
    environment,
)
from clearwell.errors import InputError, UnavailableError
from clearwell.plant.fleet import Fleet, PlantFiles
from clearwell.plant.plant import Plant
from clearwell.runtime import servers
from clearwell.runtime.changes import Change
from clearwell.runtime.endpoints import read_secret
from clearwell.runtime.live.acl import USERS
from clearwell.runtime.live.store import InUseError, open_exclusive
from clearwell.runtime.servers import ChildProcess
from clearwell.runtime.topics import SERVICES
from clearwell.wording import listed_few

# Secrets have the same names under `clearwell up`, Compose and Helm. These are by InfluxDB user.
# `clearwell up` has only the first, who is the admin.
HISTORY_SECRETS = {
    "clearwell": "influxdb",
    "writer": "influxdb-writer",
    "reader": "influxdb-reader",
}
SECRET_NAMES = (*USERS, *HISTORY_SECRETS.values(), "token", "grafana")

_READY_SECONDS, _SECONDS_PER_PLANT = 90, 0.05
_RESTART_SECONDS = 5
_BAD_INPUT_STATUS = 2
_MOST_DESCRIBED, _MOST_OBJECTIONS = 5, 10  # plants and lines, in the terminal


class Deployment:
    """The child processes of `clearwell up`: the broker, the history and every service."""

    def __init__(
        self,
        plant_files: list[Path],
        connections: Connections,
        tuning: ServiceTuning,
        listening: ListenerOptions,
        demo: bool = False,
        mqtt_port: int | None = None,
    ) -> None:
        self._plant_files, self._demo, self._mqtt_port = list(plant_files), demo, mqtt_port
        self._connections, self._tuning, self._listening = connections, tuning, listening
        self._state = connections.state
        self._secrets, self._access = self._state / "secrets", BrokerAccess(self._state)
        demo_files = [demo_plants.FOLDER] if demo else []
        self._files = PlantFiles([*plant_files, *demo_files], self._state)
        self._fleet = self._newest = Fleet({})  # as the broker has it, and as the files do
        self._stack = ExitStack()
        self._started: dict[str, float] = {}
        self.children: dict[str, ChildProcess] = {}
        self.probes: dict[str, int] = {}  # ports, by service

    def __enter__(self) -> Self:
        if not (self._plant_files or self._demo):
            raise InputError("give plant files, or --demo")
        self._fleet = self._newest = self._files.load()  # before anything is written
        try:
            (self._state / "secrets").mkdir(mode=0o700, parents=True, exist_ok=True)
            self._stack.callback(open_exclusive(self._state / "up.lock").close)
        except InUseError:
            raise InputError(f"clearwell up is already running in {self._state}") from None
        except OSError as error:
            raise InputError(f"--state: cannot write to {self._state}: {error.strerror}") from error
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def start(self, stop: threading.Event) -> bool:
        """Start everything and wait until it is ready. False if `stop` was set first."""
        if self._demo:
            for file in sorted(demo_plants.FOLDER.glob("*.toml")):
                self._plant_files.append(shutil.copyfile(file, self._state / file.name))
        self._start_servers()
        self._stack.enter_context(self._files.followed(partial(setattr, self, "_newest")))
        listening = self._api_listening()
        # Stopped in the reverse order, so that each drains into one that is still running.
        for name in sorted(SERVICES, key=["recorder", "api", *reversed(SERVICES)].index):
            self.probes[name] = servers.free_port()
            self._serve(name, listening, "--probes", f"127.0.0.1:{self.probes[name]}")
        ready = self.wait_until_ready(stop)
        if ready and self._demo:
            self._serve("virtual-plant", listening)
        return ready

    def wait_until_ready(self, stop: threading.Event) -> bool:
        """Wait until every service is ready. Return False if `stop` was set first."""
        deadline = time.monotonic() + _READY_SECONDS + _SECONDS_PER_PLANT * len(self._fleet.plants)
        while waiting := self._not_ready():
            for name in waiting:
                child = self.children[name]
                if child.process and (status := child.process.poll()) is not None:
                    last = child.log.read_text(errors="replace").strip().rpartition("\n")[2]
                    failure = InputError if status == _BAD_INPUT_STATUS else UnavailableError
                    raise failure(f"the {name} stopped: {last.removeprefix('clearwell: ')}")
            if time.monotonic() > deadline:
                name, problem = next(iter(waiting.items()))
                raise UnavailableError(f"the {name} is not ready: {problem}")
            if stop.wait(0.2):
                return False
        return True

    def restart_ended(self) -> Iterator[str]:
        """Restart the processes that have ended, and yield the name of each."""
        for name, child in self.children.items():
            if not child.running and time.monotonic() - self._started[name] > _RESTART_SECONDS:
                self._started[name] = time.monotonic()
                try:
                    child.start()
                except (InputError, OSError):
                    continue  # its log says why, and it is tried again
                yield name

    def follow_plants(self) -> list[str]:
        """Give the broker the users and topics of the plants as they now are, and say what is new.

        The services follow the files by themselves.
        """
        before, now = self._fleet, self._newest
        if now is before:
            return []
        try:
            if "mosquitto" in self.children and self._access.update(now.plants.values()):
                self.children["mosquitto"].hang_up()
        except (InputError, OSError):  # such as a full disk, so it is tried again
            return []
        self._fleet = now
        added = [plant for name, plant in now.plants.items() if name not in before.plants]
        changed = [p for n, p in now.plants.items() if before.plants.get(n, p) is not p]
        removed = [plant for name, plant in before.plants.items() if name not in now.plants]
        groups = ("Added", added), ("Changed", changed), ("Removed", removed)
        lines = [
            f"{verb} {listed_few([p.id for p in plants])}." for verb, plants in groups if plants
        ]
        for plant in changed[:_MOST_DESCRIBED]:
            costs = Change(before.plants[plant.id], plant).consequences()
            lines += [f"{plant.id}: {' '.join(costs)}"] if costs else []
        errors = [f"Warning: {e.message}" for e in now.errors if e not in before.errors]
        return lines + self._described([*added, *changed]) + errors[:_MOST_OBJECTIONS]

    def rotate_logs(self) -> None:
        """Rotate each process's log if it has grown too large."""
        for child in self.children.values():
            child.rotate_log()

    def plant_lines(self) -> list[str]:
        """Return what the plant files imply and any objections to them, briefly for a fleet."""
        errors = [f"Warning: {error.message}" for error in self._fleet.errors]
        return self._described(self._fleet.plants.values()) + errors[:_MOST_OBJECTIONS]

    def _described(self, plants: Collection[Plant]) -> list[str]:
        log = self._state / "logs" / "gateway.log"
        lines = [f"{p.id}: {' '.join(implied)}" for p in plants if (implied := p.implications())]
        if len(lines) > _MOST_DESCRIBED:
            lines = [f"{log} says what each of the {len(plants):,} plant files implies."]
        objections = [f"Warning: {p.id}: {text}" for p in plants for text in p.objections()]
        if (more := len(objections) - _MOST_OBJECTIONS) > 0:
            objections[_MOST_OBJECTIONS:] = [f"Warning: {log} has {more:,} more like these."]
        return lines + objections

    def description(self) -> str:
        """Return the text that says where the running system can be reached."""
        state = shlex.quote(str(self._state))
        where = "" if self._state == Connections.state else f" --state {state}"
        rows = {
            "API": (self._state / "api-address").read_text(),
            "Broker": self._connections.broker("plant").url,
            "History": self._connections.influx_url or (self._state / "influx-url").read_text(),
            "Secrets": self._state / "secrets",
            "Logs": self._state / "logs",
            **{
                f"{name} metrics": f"http://127.0.0.1:{port}/metrics"
                for name, port in self.probes.items()
            },
        }
        table = "\n".join(f"  {name:20}{value}" for name, value in rows.items())
        return f"Clearwell is running.\n\n{table}\n\nTry clearwell status{where}. Ctrl-C stops it."

    def _not_ready(self) -> dict[str, str]:
        """Return the reason that each service gives for not being ready."""
        problems = {name: _readiness_problem(port) for name, port in self.probes.items()}
        return {name: problem for name, problem in problems.items() if problem}

    def _start_servers(self) -> None:
        if self._connections.influx_url is None:
            port = self._port("influx-url", "http://127.0.0.1:", 8086)
            secret(self._secrets, "influxdb")
            influxdb = servers.influxdb(self._state / "influxdb", port, "auth-enabled = true")
            self._run("influxdb", influxdb)
            with self._connections.history() as history:
                history.create_admin()
        else:
            (self._state / "influx-url").unlink(missing_ok=True)
        if self._connections.mqtt_url is None:
            port = self._port("mqtt-url", "mqtt://127.0.0.1:", 1883, self._mqtt_port)
            access = self._access.of(self._fleet.plants.values())
            self._run("mosquitto", servers.mosquitto(self._access.folder, port, *access))
        else:
            (self._state / "mqtt-url").unlink(missing_ok=True)

    def _api_listening(self) -> ListenerOptions:
        listening = self._listening
        if listening.listen is None:
            port = self._port("api-address", "127.0.0.1:", 50051)
            listening = replace(listening, listen=f"127.0.0.1:{port}")
        address = str(listening.listen).replace("0.0.0.0:", "127.0.0.1:").replace("[::]:", "[::1]:")
        (self._state / "api-address").write_text(address)
        if read_secret(listening.token_file, "CLEARWELL_TOKEN") is None:
            secret(self._secrets, "token")
            listening = replace(listening, token_file=self._state / "secrets" / "token")
        return listening

    def _serve(self, name: str, listening: ListenerOptions, *options: str) -> None:
        command = [sys.executable, "-m", "clearwell.cli", "serve", name, *options]
        command += ["--", *map(str, self._plant_files)]
        settings = environment(self._connections, self._tuning, listening, Sharding())
        settings.pop("CLEARWELL_DEMO", None)  # those are among the plant files already
        self._run(name, ChildProcess(command, self._state / "logs" / f"{name}.log", None, settings))

    def _run(self, name: str, child: ChildProcess) -> None:
        child.log = self._state / "logs" / f"{name}.log"
        self.children[name] = self._stack.enter_context(child)
        self._started[name] = time.monotonic()

    def _port(self, name: str, prefix: str, usual: int, given: int | None = None) -> int:
        """Choose a port and note it down. Once chosen it stays, since plants are set to it."""
        file = self._state / name
        last = file.read_text().rpartition(":")[2].strip() if file.is_file() else ""
        port = given or (int(last) if last.isdecimal() else usual)
        if not servers.is_free(port):
            if given or last:
                raise InputError(f"port {port} is in use; free it, or delete {file} to get another")
            port = servers.free_port()
        file.write_text(f"{prefix}{port}")
        return port


def _readiness_problem(port: int) -> str | None:
    connection = HTTPConnection("127.0.0.1", port, timeout=5)
    try:
        connection.request("GET", "/readyz")
        reply = connection.getresponse()
        return None if reply.status == 200 else reply.read().decode().strip()
    except (OSError, HTTPException):
        return "it has not started"
    finally:
        connection.close()
