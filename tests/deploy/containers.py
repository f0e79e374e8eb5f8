"""Containers as plain processes. Their paths lead into a folder, and their ports to free ones."""

import json
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from clearwell.runtime import servers
from tests.deploy.tools import PATH, ROOT, dockerfile
from tests.live.faults import eventually

PATIENCE = 400  # seconds; some twenty processes start at once, beside the other tests

_PATHS = re.compile(r"(?<![\w/.])/(?:etc|var|run|tmp|mosquitto)/")
_ADDRESSES = re.compile(r"(?<![\w.-])([a-z][a-z-]+|0\.0\.0\.0|127\.0\.0\.1)([:\0])(\d{4,5})\b")
# Hands its arguments and streams to the test, which plays the daemon or the cluster.
_CLIENT = """#!{python} -IS
import json, socket, sys
with socket.socket(socket.AF_UNIX) as door:
    door.connect({door!r})
    socket.send_fds(door, [json.dumps(sys.argv).encode()], [0, 1, 2])
    sys.exit(door.recv(1)[0])
"""


class Machine:
    def __init__(self, folder, wheel):
        self.folder, self.wheel = folder, wheel
        self._ports = {}

    def port(self, host, number):
        """From below the range of outgoing connections, since it is taken only later."""
        while (host, int(number)) not in self._ports:
            port = random.SystemRandom().randrange(10_000, 30_000)
            if servers.is_free(port) and port not in self._ports.values():
                self._ports[host, int(number)] = port
        return self._ports[host, int(number)]

    def volume(self, name):
        (path := self.folder / "volumes" / name).mkdir(parents=True, exist_ok=True)
        return path

    def shell(self, script, **clients):
        """Run it as if in a checkout, with each of `clients` as a command. Return its output."""
        with TemporaryDirectory() as short, socket.socket(socket.AF_UNIX) as door:
            door.bind(path := f"{short}/door")
            door.listen()
            for name in clients:
                Path(short, name).touch(0o700)
                Path(short, name).write_text(_CLIENT.format(python=sys.executable, door=path))
            for name in ("infra", "helm"):
                with suppress(FileExistsError):
                    (self.folder / name).symlink_to(ROOT / name)
            (answering := threading.Thread(target=_answer, args=(door, clients))).start()
            try:
                done = subprocess.run(
                    ["bash", "-ec", script],
                    cwd=self.folder,
                    env={"PATH": f"{short}:{PATH}"},
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    text=True,
                )
            finally:
                door.shutdown(socket.SHUT_RDWR)
                answering.join()
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


def _answer(door, clients):
    with suppress(OSError):
        while True:
            with door.accept()[0] as caller:
                message, streams, *_ = socket.recv_fds(caller, 65536, 3)
                path, *arguments = json.loads(message)
                try:
                    status = clients[path.rpartition("/")[2]](arguments, streams) or 0
                except Exception:
                    os.write(streams[2], traceback.format_exc().encode())
                    status = 125
                for stream in streams:
                    os.close(stream)
                caller.send(bytes([status % 256]))


class Container:
    """`host` is whose loopback it has. `resolve` finds another host's port, by name and number."""

    def __init__(self, machine, name, host, image, mounts, env, resolve):
        self.name, self._host, self._machine, self._resolve = name, host, machine, resolve
        self.root = machine.folder / "roots" / name
        self._log, self._process = machine.folder / f"{name}.log", None
        shutil.rmtree(self.root, ignore_errors=True)
        for target, source in mounts.items():
            (place := self.root / target[1:]).parent.mkdir(parents=True, exist_ok=True)
            if source.suffix == ".conf":
                place.write_text(self._local(source.read_text()))
            elif any(source.glob("*.conf")) and "volumes" not in source.parts:
                place.mkdir()
                for file in source.iterdir():
                    (place / file.name).write_text(self._local(file.read_text()))
            else:
                place.symlink_to(source)
        self._mounted = self._files()
        self.entrypoint, self._folder = [], self.root
        if image.startswith("clearwell:"):
            env = dict(pair.split("=") for pair in dockerfile("ENV")[-1].split()) | env
            self.entrypoint = json.loads(dockerfile("ENTRYPOINT")[0])
            self._folder = self.root / dockerfile("WORKDIR")[-1][1:]
            self._folder.mkdir(parents=True, exist_ok=True)
        self._env = {name: self._local(f"{value}/")[:-1] for name, value in env.items()} | {
            "PATH": f"{machine.wheel / 'bin'}:{PATH}",
            "PYTHONPATH": str(machine.wheel),
            "HOME": str(self.root),
            "CLEARWELL_CACHE": os.environ["CLEARWELL_CACHE"],
        }

    def run(self, command, streams=None):
        """Run a command in it, to the end."""
        stdin, stdout, stderr = streams or (subprocess.DEVNULL, subprocess.PIPE, subprocess.STDOUT)
        with self._spawn(command, stdin=stdin, stdout=stdout, stderr=stderr) as process:
            said, _ = process.communicate()
        return process.returncode, (said or b"").decode()

    def start(self, command):
        with self._log.open("ab") as log:
            self._process = self._spawn(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def wait_until(self, check):
        def passes():
            assert self._process.poll() is None, f"{self.name} ended:\n{self._log.read_text()}"
            return check()

        try:
            eventually(passes, PATIENCE)
        except AssertionError as error:
            raise AssertionError(f"{self.name}: {self._log.read_text()[-3000:]}") from error

    def listens(self, port):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._machine.port(self._host, port))) == 0

    def _spawn(self, command, **streams):
        command = self._local("\0".join(command)).split("\0")
        return subprocess.Popen(
            command, env=self._env, cwd=self._folder, start_new_session=True, **streams
        )

    def _local(self, text):
        def address(match):
            host, colon, port = match.groups()
            own = host[0].isdigit()
            found = self._machine.port(self._host, port) if own else self._resolve(host, int(port))
            return f"127.0.0.1{colon}{found}"

        text = _ADDRESSES.sub(address, text)
        text = re.sub(
            r"(?m)^listener (\d+)$",
            lambda match: f"listener {self._machine.port(self._host, match[1])} 127.0.0.1",
            text,
        )
        return _PATHS.sub(lambda match: f"{self.root}{match[0]}", text)

    def _files(self):
        return {f"{folder}/{name}" for folder, _, names in os.walk(self.root) for name in names}


def stop(containers):
    """Each must end by itself on SIGTERM, and have written to its volumes alone."""
    started = [one for one in containers if one._process]
    for one in started:
        one._process.terminate()
    ends = {}
    for one in started:
        with suppress(subprocess.TimeoutExpired):
            one._process.wait(120)
        ends[one.name] = one._process.returncode, one._files() - one._mounted
        with suppress(ProcessLookupError):  # what the end of a container takes with it
            os.killpg(one._process.pid, signal.SIGKILL)
        one._process.wait()
        one._process = None
    assert ends == dict.fromkeys(ends, (0, set()))
