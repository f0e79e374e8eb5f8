"""The real Helm and Compose, and what they make of the shipped files."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
CHART = ROOT / "helm/clearwell"
GRAFANA = CHART / "files/grafana"
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


def program(name):
    if not (path := shutil.which(name, path=PATH)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is missing: make peers")
    return path


def run(name, *arguments, env=(), **how):
    """None of the user's own settings reach it, so no cluster or daemon of theirs does."""
    settings = {"PATH": PATH, "KUBECONFIG": os.devnull, **dict(env)}
    command = [program(name), *map(str, arguments)]
    return subprocess.run(command, env=settings, capture_output=True, text=True, cwd=ROOT, **how)


def output(name, *arguments, **how):
    done = run(name, *arguments, **how)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def objects(manifest):
    """By kind and name."""
    found = filter(None, yaml.load_all(manifest, yaml.CSafeLoader))
    return {(one["kind"], one["metadata"]["name"]): one for one in found}


def render(*options, helm="helm3"):
    return objects(output(helm, "template", "clearwell", CHART, *options))


def workloads(rendered):
    """Each StatefulSet and Deployment, by component."""
    return {
        name.removeprefix("clearwell-"): one
        for (kind, name), one in rendered.items()
        if kind in ("StatefulSet", "Deployment")
    }


def compose_file(**variables):
    options = "--env-file", os.devnull, "--file", "docker-compose.yml", "config", "--format", "json"
    return json.loads(output("docker-compose", *options, env=variables))


def dockerfile(instruction):
    text = (ROOT / "infra/Dockerfile").read_text().replace("\\\n", "")
    return re.findall(rf"(?m)^{instruction} (.*)", text)


def documented(words):
    """Return the one block of shell in the operations page that has these words."""
    blocks = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs/operations.md").read_text())
    (block,) = (block for block in blocks if words in block)
    return block
