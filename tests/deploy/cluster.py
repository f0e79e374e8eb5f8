"""Plays the part of Kubernetes, for the chart as the real Helm renders it."""

import json
import os
import shutil
import threading
from base64 import b64decode, b64encode
from contextlib import contextmanager, suppress
from functools import partial
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise

from tests.deploy.containers import Container, stop
from tests.deploy.tools import CHART, objects, run, workloads

_KINDS = {"secrets": "Secret", "configmaps": "ConfigMap", "statefulsets": "StatefulSet"}


class RefusedError(Exception):
    """By Helm."""


class Release:
    """What Helm finds when it looks things up, and renders from that."""

    def __init__(self, folder):
        self.objects, self._config = {}, folder / "kubeconfig"

    @contextmanager
    def serving(self):
        release = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                found = release._get(self.path.partition("?")[0].split("/"))
                missing = {"kind": "Status", "apiVersion": "v1", "reason": "NotFound", "code": 404}
                self.send_response(200 if found else 404)
                self.send_header("Content-Type", "application/json")
                self.end_headers()
                self.wfile.write(json.dumps(found or missing).encode())

            def log_message(self, *_):
                pass

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            address = {"server": f"http://127.0.0.1:{server.server_port}"}
            config = {
                "clusters": [{"name": "it", "cluster": address}],
                "contexts": [{"name": "it", "context": {"cluster": "it"}}],
                "current-context": "it",
            }
            self._config.touch(0o600)
            self._config.write_text(json.dumps(config))
            threading.Thread(target=server.serve_forever, args=(0.05,)).start()
            try:
                yield self
            finally:
                server.shutdown()

    def _get(self, path):
        if path[-1] == "v1":
            kinds = [{"name": n, "kind": kind, "namespaced": True} for n, kind in _KINDS.items()]
            return {"kind": "APIResourceList", "groupVersion": "v1", "resources": kinds}
        return self.objects.get((_KINDS.get(path[-2]), path[-1]))

    def upgrade(self, *options):
        arguments = "template", "clearwell", CHART, "--dry-run=server", *options
        done = run("helm3", *arguments, env={"KUBECONFIG": str(self._config)})
        if done.returncode:
            raise RefusedError(done.stderr)
        self.objects |= (rendered := objects(done.stdout))
        return rendered

    def add(self, kind, name, **data):
        if kind == "Secret":
            data = {key: b64encode(value).decode() for key, value in data.items()}
        metadata = {"name": name}
        self.objects[kind, name] = {"apiVersion": "v1", "kind": kind, "metadata": metadata}
        self.objects[kind, name]["data"] = data

    def data(self, kind, name):
        decode = b64decode if kind == "Secret" else str.encode
        return {key: decode(value) for key, value in self.objects[kind, name]["data"].items()}


class Cluster:
    """Runs every pod but Grafana's, whose server is not to be had."""

    def __init__(self, machine, release):
        self.machine, self.release = machine, release
        self.pods, self._values = {}, {}

    def helm(self, arguments, _streams=None):
        verb, name, chart, *options = arguments
        assert (verb, name, CHART.samefile(chart)) == ("upgrade", "clearwell", True)
        self._values = self._values if "--reuse-values" in options else {}
        for flag, value in pairwise(options):
            if flag in ("--values", "--set", "--set-json", "--set-file"):
                self._values[value.partition("=")[0]] = flag, value
        rendered = self.release.upgrade(*(part for pair in self._values.values() for part in pair))
        wanted = {
            f"clearwell-{component}-{index}": (index, workload["spec"]["template"])
            for component, workload in workloads(rendered).items()
            for index in range(workload["spec"]["replicas"])
            if component != "grafana"
        }
        self.delete([n for n, pod in self.pods.items() if wanted.get(n) != pod.identity])
        for pod in self.pods.values():
            pod.update_plants()
        for name in wanted.keys() - self.pods.keys():
            self.pods[name] = Pod(self, name, *wanted[name])
            self.pods[name].start()
        for pod in self.pods.values():
            pod.wait_until_ready()

    def kubectl(self, arguments, streams):
        match [word for word in arguments if word != "--stdin"]:
            case ["get", "pods", "--selector", labels, "--output", "name"]:
                os.write(streams[1], "".join(f"pod/{n}\n" for n in self._pods(labels)).encode())
            case ["get", "statefulsets", "--selector", labels, "--output", path]:
                assert path == "jsonpath={.items[0].spec.replicas}"
                (key,) = self._statefulsets(labels)
                os.write(streams[1], b"%d" % self.release.objects[key]["spec"]["replicas"])
            case ["exec", pod, "--container", container, "--", *command]:
                given = streams if "--stdin" in arguments else (None, *streams[1:])
                pod = self.pods[pod.removeprefix("pod/")]
                return pod.containers[container].run(command, given)[0]
            case ["delete", "statefulsets", "--selector", labels, "--cascade=foreground"]:
                for key in self._statefulsets(labels):
                    del self.release.objects[key]
                self.delete(self._pods(labels))
            case _:
                raise NotImplementedError(arguments)
        return 0

    def delete(self, names):
        stop([one for name in names for one in self.pods.pop(name).containers.values()])

    def port(self, service, number):
        """Follow a Service to its first pod."""
        spec = self.release.objects["Service", service]["spec"]
        (target,) = (port["targetPort"] for port in spec["ports"] if port["port"] == number)
        ((component, template),) = (
            (component, workload["spec"]["template"])
            for component, workload in workloads(self.release.objects).items()
            if spec["selector"].items()
            <= workload["spec"]["template"]["metadata"]["labels"].items()
        )
        return self.machine.port(f"clearwell-{component}-0", _ports(template)[target])

    def _pods(self, labels):
        return sorted(name for name, pod in self.pods.items() if _has(pod.template, labels))

    def _statefulsets(self, labels):
        found = self.release.objects.items()
        return [key for key, one in found if key[0] == "StatefulSet" and _has(one, labels)]


class Pod:
    def __init__(self, cluster, name, index, template):
        self.name, self.template, self.identity = name, template, (index, template)
        self._cluster, self._machine, self.containers = cluster, cluster.machine, {}
        self._fields = {"metadata.labels['apps.kubernetes.io/pod-index']": str(index)}
        self._volumes = {"data": self._machine.volume(name)}
        shutil.rmtree(own := self._machine.folder / "pods" / name, ignore_errors=True)
        for volume in template["spec"]["volumes"]:
            folder = self._volumes[volume["name"]] = own / volume["name"]
            folder.mkdir(parents=True)
            for path, content in files_of(cluster.release, volume).items():
                (folder / path).write_bytes(content)

    def update_plants(self):
        """As the kubelet does, some time after a ConfigMap has changed."""
        for volume in (v for v in self.template["spec"]["volumes"] if v["name"] == "plants"):
            for path, content in files_of(self._cluster.release, volume).items():
                (self._volumes["plants"] / path).write_bytes(content)

    def start(self):
        for spec in self.template["spec"].get("initContainers", ()):
            container, command = self._container(spec)
            status, said = container.run(command)
            assert status == 0, said
        for spec in self.template["spec"]["containers"]:
            self.containers[spec["name"]], command = self._container(spec)
            self.containers[spec["name"]].start(command)

    def wait_until_ready(self):
        for spec in self.template["spec"]["containers"]:
            container = self.containers[spec["name"]]
            for kind in ("startupProbe", "livenessProbe", "readinessProbe"):
                if kind in spec:
                    container.wait_until(partial(self._passes, container, spec[kind]))

    def get(self, port, path):
        port = self._machine.port(self.name, _ports(self.template)[port])
        connection = HTTPConnection("127.0.0.1", port, timeout=30)
        try:
            connection.request("GET", path)
            reply = connection.getresponse()
            return reply.status, reply.read().decode()
        finally:
            connection.close()

    def _passes(self, container, probe):
        if "exec" in probe:
            return container.run(probe["exec"]["command"])[0] == 0
        if "tcpSocket" in probe:
            return container.listens(_ports(self.template)[probe["tcpSocket"]["port"]])
        with suppress(OSError):
            return self.get(**probe["httpGet"])[0] < 400
        return False

    def _container(self, spec):
        mounts = {m["mountPath"]: self._volumes[m["name"]] for m in spec["volumeMounts"]}
        env = {
            one["name"]: one["value"]
            if "value" in one
            else self._fields[one["valueFrom"]["fieldRef"]["fieldPath"]]
            for one in spec.get("env", ())
        }
        name, resolve = f"{self.name}.{spec['name']}", self._cluster.port
        container = Container(self._machine, name, self.name, spec["image"], mounts, env, resolve)
        return container, [*spec.get("command", container.entrypoint), *spec.get("args", ())]


def files_of(release, volume):
    """Return what a pod finds in one of its volumes, by path."""
    files = {}
    for source in volume.get("projected", {}).get("sources", [volume]):
        for key, kind, name in (
            ("secret", "Secret", "secretName"),
            ("configMap", "ConfigMap", "name"),
        ):
            if key in source:
                data = release.data(kind, source[key][name])
                items = source[key].get("items") or [{"key": k, "path": k} for k in data]
                files |= {item["path"]: data[item["key"]] for item in items}
    return files


def _ports(template):
    containers = template["spec"]["containers"]
    return {port["name"]: port["containerPort"] for c in containers for port in c.get("ports", ())}


def _has(thing, labels):
    wanted = dict(label.split("=") for label in labels.split(","))
    return wanted.items() <= thing["metadata"]["labels"].items()
