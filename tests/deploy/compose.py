"""Plays the part of `docker compose`, from the file as the real one renders it."""

import shutil
import time
from pathlib import Path

from tests.deploy.containers import Container, stop
from tests.deploy.tools import compose_file


class Compose:
    def __init__(self, machine, **variables):
        self.machine, self.running = machine, {}
        self.configure(**variables)

    def configure(self, **variables):
        self.services = compose_file(**variables)["services"]

    def __call__(self, arguments, streams):
        match arguments:
            case ["compose", "up", "--detach", "--wait", *names]:
                self.up(*names)
            case ["compose", "stop", *names]:
                stop([self.running.pop(name) for name in names if name in self.running])
            case ["compose", "down", "--volumes"]:
                self.stop()
                shutil.rmtree(self.machine.folder / "volumes")
            case ["compose", "exec", "-T", name, *command] | ["compose", "exec", name, *command]:
                return self.running[name].run(command, streams)[0]
            case ["compose", "run", "--rm", "--no-deps", "-T", "--entrypoint", first, name, *rest]:
                return self.container(name).run([first, *rest], streams)[0]
            case ["compose", "run", "--rm", "--no-deps", "-T", name, *command]:
                container = self.container(name)
                return container.run([*container.entrypoint, *command], streams)[0]
            case _:
                raise NotImplementedError(arguments)
        return 0

    def container(self, name):
        service = self.services[name]
        mounts = {target: self.machine.volume(f"{name}-tmp") for target in service["tmpfs"]}
        for mount in service["volumes"]:
            named = mount["type"] == "volume"
            mounts[mount["target"]] = (self.machine.volume if named else Path)(mount["source"])
        env = service.get("environment", {})
        return Container(self.machine, name, name, service["image"], mounts, env, self.machine.port)

    def up(self, *names):
        """All but Grafana, whose server is not to be had."""
        names = names or [n for n, s in self.services.items() if s.get("scale", 1)]
        self._finished, self._healthy = set(), set()
        for name in sorted(set(names) - {"grafana"}):
            self._start(name)
        for name in self.running:
            self._wait_until_healthy(name)

    def stop(self):
        servers = [self.running.pop(n) for n in ("mosquitto", "influxdb") if n in self.running]
        try:
            stop(self.running.values())
        finally:
            self.running = {}
            stop(servers)

    def _start(self, name):
        service = self.services[name]
        if name in self.running or name in self._finished:
            return
        for other, need in service.get("depends_on", {}).items():
            self._start(other)
            if need["condition"] == "service_healthy":
                self._wait_until_healthy(other)
            else:
                assert other in self._finished
        container = self.container(name)
        command = [*(service["entrypoint"] or container.entrypoint), *(service["command"] or [])]
        if service["restart"] == "no":
            status, said = container.run(command)
            assert status == 0, said
            self._finished.add(name)
        else:
            container.start(command)
            self.running[name] = container

    def _wait_until_healthy(self, name):
        _, *command = self.services[name]["healthcheck"]["test"]
        container = self.running[name]
        if name not in self._healthy:
            # Each try is a process, so they are spaced out.
            container.wait_until(lambda: container.run(command)[0] == 0 or time.sleep(1))
            self._healthy.add(name)
