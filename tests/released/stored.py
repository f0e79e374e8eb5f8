"""The layout of a release's folder, and how its recordings are read, played and compared."""

import io
import json
import zipfile
from base64 import b64decode, b64encode
from functools import cache
from math import isclose
from pathlib import Path

import numpy as np
import pytest
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from clearwell.v1.questions_pb2 import Question
from tests.released import internals

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
BACKED_UP = Path("checkpoints/disinfection-calibrated.zip")  # where the backup carries on
RELEASES = sorted(path.parent for path in HERE.glob("*/messages.binpb"))
# Processors and compiler settings differ in the last digits, and solvers and fits magnify that.
RELATIVE, ABSOLUTE = 1e-6, 1e-9


def in_every_release(pattern):
    """Return the matching files of all releases, as pytest parameters."""
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    return [pytest.param(path, id=path.relative_to(HERE).as_posix()) for path in paths]


def pack(message):
    """Return a message as its type's name and its bytes in base64."""
    return [message.DESCRIPTOR.full_name, b64encode(message.SerializeToString()).decode()]


def unpack(packed, pool=None):
    name, payload = packed
    descriptor = (pool or descriptor_pool.Default()).FindMessageTypeByName(name)
    return message_factory.GetMessageClass(descriptor).FromString(b64decode(payload))


def deliver(service, message):
    """Return what a service makes of a message or a question."""
    return [service.answer(message)] if isinstance(message, Question) else service.handle(message)


def without_questions(deliveries):
    return [d for d in deliveries if d["input"][0] != Question.DESCRIPTOR.full_name]


def forecasts_in(deliveries):
    """Return the value and the two ends of each forecast that the corrector issued."""
    outputs = (packed for d in deliveries if d["service"] == "corrector" for packed in d["outputs"])
    issued = (unpack(packed) for packed in outputs if packed[0] == "clearwell.v1.Forecast")
    return [[forecast.value, forecast.low, forecast.high] for forecast in issued]


def live_services(stack, state, plant, services):
    """Return the services with their state in a folder, but for the in-memory history."""
    return {
        name: service if name == "recorder" else internals.hosted(stack, state, plant, service)
        for name, service in services.items()
    }


def document_of(checkpoint):
    """Return the JSON part of a checkpoint."""
    with np.load(io.BytesIO(checkpoint)) as arrays:
        return json.loads(arrays["document"].tobytes())


def hashes_of(plant):
    """Return the configuration hashes, and the owner that each service's checkpoint names."""
    owners = {
        name: document_of(internals.snapshot(plant, service))["owner"]
        for name, service in internals.new_services(plant).items()
    }
    return {name: of(plant) for name, of in internals.HASHES.items()} | {"owners": owners}


class Recording:
    """A plant file, its services' checkpoints, and the deliveries that came after them.

    A delivery is a dict of a `service`, its `input` and its `outputs`. Each service is given its
    recorded inputs, so a difference shows in the service that causes it and in no other.
    """

    def __init__(self, path):
        self.path, self.release = path, path.parents[1]
        self.plant = internals.load_plant(path.with_suffix(".toml"))
        with zipfile.ZipFile(path) as archive:
            files = {name: archive.read(name) for name in archive.namelist()}
        document = json.loads(files.pop("deliveries.json"))
        self.repeats = document["repeats"]  # each service's last input before its checkpoint
        self.deliveries = document["deliveries"]
        self.checkpoints = {name.removesuffix(".npz"): saved for name, saved in files.items()}

    @staticmethod
    def write(path, checkpoints, repeats, deliveries):
        files = {f"{name}.npz": saved for name, saved in checkpoints.items()}
        files["deliveries.json"] = json.dumps({"repeats": repeats, "deliveries": deliveries})
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in files.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 9)

    def restored(self, but=None):
        """Return the services as they were at their checkpoints, but for one that starts afresh."""
        services = internals.new_services(self.plant)
        for name, saved in self.checkpoints.items():
            if name != but:
                internals.restore(self.plant, services[name], saved)
        return services

    def play(self, services, deliveries):
        """Return the deliveries with the outputs that `services` give."""
        played = []
        for delivery in deliveries:
            outputs = deliver(services[delivery["service"]], unpack(delivery["input"]))
            played.append(delivery | {"outputs": [pack(output) for output in outputs]})
        return played

    def outputs(self, deliveries):
        """Return every field of the outputs by its path, but for what the release did not have."""
        fields = {}
        for number, delivery in enumerate(deliveries):
            released = (p for p in delivery["outputs"] if _has_type(self.release, p[0]))
            for index, packed in enumerate(released):
                message = unpack(packed, _message_types(self.release))
                path = f"{delivery['service']} {number}.{index} {message.DESCRIPTOR.name}"
                fields |= _flatten(json_format.MessageToDict(message), path)
        return fields

    def differences(self, played, recorded):
        """Return the fields in which two lists of deliveries differ, each with both values."""
        new, old = self.outputs(played), self.outputs(recorded)
        return {
            path: (new.get(path), old.get(path))
            for path in old | new
            if not _agree(new.get(path), old.get(path))
        }


def _agree(new, old):
    numbers = isinstance(new, float) and isinstance(old, float)
    return isclose(new, old, rel_tol=RELATIVE, abs_tol=ABSOLUTE) if numbers else new == old


@cache
def _message_types(release):
    pool, image = descriptor_pool.DescriptorPool(), (release / "messages.binpb").read_bytes()
    for file in descriptor_pb2.FileDescriptorSet.FromString(image).file:
        pool.Add(file)
    return pool


def _has_type(release, name):
    try:
        _message_types(release).FindMessageTypeByName(name)
    except KeyError:
        return False
    return True


def _flatten(value, path):
    if not isinstance(value, dict | list):
        return {path: value}
    fields = {}
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        fields |= _flatten(item, f"{path}.{key}")
    return fields
