"""Mosquitto and InfluxDB as child processes on loopback, for one machine and for the tests."""

import os
import shutil
import signal
import socket
import subprocess
import time
from base64 import b64encode
from collections.abc import Mapping, Sequence
from contextlib import suppress
from hashlib import pbkdf2_hmac
from json import dumps
from pathlib import Path
from typing import Self

from clearwell.errors import InputError
from clearwell.runtime.mqtt import LARGEST_PACKET, MOST_UNACKNOWLEDGED

_START_SECONDS = 30
_STOP_SECONDS = 30
_LOG_BYTES = 16 * 2**20  # and one older file as large
_SETPRIV = shutil.which("setpriv")
# On Linux a child then ends even if we are killed, and leaves no port or lock behind.
_DIE_WITH_PARENT = [_SETPRIV, "--pdeathsig", "TERM"] if _SETPRIV else []


def free_port() -> int:
    """Return a TCP port on loopback that nothing is using at this moment."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def is_free(port: int) -> bool:
    """Say whether a TCP port on loopback can be bound."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True


def find_program(name: str, package: str) -> str:
    """Return a program's path. Raise InputError, naming its Debian package, if it is missing."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        raise InputError(
            f"{name} is not installed. On Debian or Ubuntu: sudo apt-get install {package}"
        )
    return path


class ChildProcess:
    """A child process that can be restarted, with its output appended to a log file."""

    def __init__(
        self,
        command: Sequence[str | Path],
        log: Path,
        port: int | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.command, self.log, self.port = command, log, port
        self._environment = environment
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def running(self) -> bool:
        """Whether it has been started and has not exited."""
        return self.process is not None and self.process.poll() is None

    def start(self) -> None:
        """Start it, and wait until it listens if it has a port."""
        name = Path(self.command[0]).name
        if self.port is not None and not is_free(self.port):
            raise InputError(f"cannot start {name}: port {self.port} is in use")
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") as log:
            # In a session of its own, so that Ctrl-C reaches only us and we choose the order.
            self.process = subprocess.Popen(
                [*_DIE_WITH_PARENT, *self.command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                start_new_session=True,
            )
        deadline = time.monotonic() + _START_SECONDS
        while self.port is not None and not _listens(self.port):
            if not self.running or time.monotonic() > deadline:
                self.stop()
                raise InputError(f"{name} did not start; see {self.log}")
            time.sleep(0.05)

    def rotate_log(self) -> None:
        """Move a long log's content to a `.1` file.

        The process keeps its file open, so a line written just as it is emptied is lost.
        """
        with suppress(OSError):  # a full disk is no reason to stop the others
            if self.log.stat().st_size > _LOG_BYTES:
                shutil.copyfile(self.log, f"{self.log}.1")
                os.truncate(self.log, 0)

    def hang_up(self) -> None:
        """Send SIGHUP, on which Mosquitto reads its passwords and access list again."""
        if self.process is not None:
            self.process.send_signal(signal.SIGHUP)

    def stop(self) -> None:
        """Send SIGTERM and wait. Kill it if it does not exit in time."""
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self.kill()

    def kill(self) -> None:
        """Send SIGKILL and wait."""
        if self.process is not None:
            self.process.kill()
            self.process.wait()


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def mosquitto(
    folder: Path,
    port: int,
    passwords: Mapping[str, str] | None = None,
    acl: str | None = None,
    more: str = "",
) -> ChildProcess:
    """Return a broker. Without `passwords` it admits anyone. `more` ends its configuration."""
    program = find_program("mosquitto", "mosquitto")
    folder = _private_folder(folder)
    lines = [f"listener {port} 127.0.0.1", mosquitto_settings(folder, passwords, acl), more, ""]
    configuration = folder / "mosquitto.conf"
    configuration.write_text("\n".join(lines), encoding="utf-8")
    return ChildProcess([program, "-c", configuration], folder / "mosquitto.log", port)


def mosquitto_settings(folder: Path, passwords: Mapping[str, str] | None, acl: str | None) -> str:
    """Return all of a broker's configuration but its listeners, and write the files it names."""
    folder = _private_folder(folder)
    lines = [
        f"allow_anonymous {str(passwords is None).lower()}",
        "persistence true",
        f"persistence_location {folder}/",
        "autosave_interval 60",
        "set_tcp_nodelay true",
        # Beyond this it drops messages without telling anyone. The default is 1,000.
        "max_queued_messages 100000",
        f"max_inflight_messages {MOST_UNACKNOWLEDGED}",
        f"max_packet_size {LARGEST_PACKET}",
    ]
    if os.geteuid() == 0:
        lines.append("user root")  # or it becomes a user who cannot read the folder
    if passwords is not None:
        text = "".join(f"{user}:{_password_hash(secret)}\n" for user, secret in passwords.items())
        lines.append(f"password_file {_write_private(folder / 'passwords', text)}")
    if acl is not None:
        lines.append(f"acl_file {_write_private(folder / 'acl', acl)}")
    return "\n".join([*lines, ""])


def _password_hash(password: str) -> str:
    """Hash a password as mosquitto_passwd 2.0 does, which is not in Clearwell's image."""
    salt, rounds = os.urandom(12), 101
    digest = pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"$7${rounds}${b64encode(salt).decode()}${b64encode(digest).decode()}"


class _InfluxProcess(ChildProcess):
    """An InfluxDB that begins a new segment of each write-ahead log whenever it starts.

    A full disk or a power cut can tear a segment's last entry. InfluxDB 1.6 then goes on writing
    behind a hole, and at its next start drops all of that. It never appends to an earlier segment.
    """

    def start(self) -> None:
        segments = sorted(self.log.parent.glob("wal/*/*/*/_*.wal"), key=_segment_number)
        for last in {segment.parent: segment for segment in segments}.values():
            with suppress(OSError):  # the disk may still be full
                if last.stat().st_size:
                    last.with_name(f"_{_segment_number(last) + 1:05}.wal").touch()
        super().start()


def _segment_number(segment: Path) -> int:
    return int(segment.stem.removeprefix("_"))


def influxdb(folder: Path, port: int, more: str = "") -> ChildProcess:
    """Return an InfluxDB 1. `more` ends the [http] section of its configuration."""
    program = find_program("influxd", "influxdb")
    folder = _private_folder(folder)
    meta, data, wal = (
        dumps(str(folder / part), ensure_ascii=False) for part in ("meta", "data", "wal")
    )
    configuration = folder / "influxdb.conf"
    configuration.write_text(
        f"""reporting-enabled = false
reporting-disabled = true
bind-address = "127.0.0.1:{free_port()}"
[meta]
dir = {meta}
[data]
dir = {data}
wal-dir = {wal}
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{port}"
log-enabled = false
{more}
""",
        encoding="utf-8",
    )
    return _InfluxProcess([program, "run", "-config", configuration], folder / "influxdb.log", port)


def _private_folder(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder.resolve()


def _write_private(file: Path, text: str) -> Path:
    """Write a file in one step, since a running broker may read it again at any moment."""
    staged = file.with_suffix(".new")
    staged.touch(0o600)
    staged.write_text(text, encoding="utf-8")
    return staged.replace(file)
