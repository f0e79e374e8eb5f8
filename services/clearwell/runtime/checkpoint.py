"""Checkpoints of a service's state, and fingerprints of the settings under which it holds.

An object takes part by naming its state attributes in `checkpointed`. They may hold such objects,
arrays, messages, lists, tuples, dicts and plain values. The names are part of the format: renaming
one needs a new FORMAT and a step in `migrations`. Those also in `optional` keep their first value
if a checkpoint lacks them. A checkpoint is JSON and raw arrays, never code.
"""

import io
import json
import zipfile
import zlib
from typing import Any, TypeVar

import numpy as np
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.message import DecodeError, Message
from numpy.typing import NDArray

from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.runtime.migrations import MIGRATIONS
from clearwell.runtime.service import Service

FORMAT = 2

T = TypeVar("T")

# How a mismatch in these parts of a checkpoint's owner is worded.
_MISMATCH_WORDING = {
    "signals": "other signals",
    "control": "other actuators, limits, prices or strategy",
}


def snapshot(plant: Plant, service: Service) -> bytes:
    """Return a checkpoint: all that `service` needs to carry on as if it had never stopped."""
    arrays: list[NDArray[Any]] = []
    document = {
        "format": FORMAT,
        "owner": _owner(plant, service),
        "state": _encode(service, arrays),
    }
    buffer = io.BytesIO()
    np.savez(buffer, *arrays, document=np.frombuffer(json.dumps(document).encode(), np.uint8))
    return buffer.getvalue()


def restore(plant: Plant, service: Service, checkpoint: bytes) -> None:
    """Put a newly made `service` into the state that `snapshot` saved."""
    try:
        with np.load(io.BytesIO(checkpoint), allow_pickle=False) as archive:
            arrays = dict(archive)
            document = json.loads(arrays.pop("document").tobytes()) | {"arrays": arrays}
            while (migrate := MIGRATIONS.get(document["format"])) is not None:
                migrate(document)
                document["format"] += 1
            if document["format"] != FORMAT:
                raise InputError(
                    f"the checkpoint has format {document['format']} and this release reads "
                    f"format {FORMAT}; upgrade Clearwell"
                )
            for key, value in _owner(plant, service).items():
                if (saved := document["owner"][key]) != value:
                    mismatch = _MISMATCH_WORDING.get(key, f"{key} {saved}, not {value}")
                    raise InputError(f"the checkpoint was made with {mismatch}")
            _decode(document["state"], service, arrays)
    except InputError:
        raise
    except (zipfile.BadZipFile, DecodeError, EOFError, KeyError, ValueError) as error:
        raise InputError(f"the {service.name}'s checkpoint is damaged: {error}") from error


def carry_over(old: object, new: T) -> T:
    """Give a newly made object the state of `old`, which had other parameters."""
    arrays: list[NDArray[Any]] = []
    saved = _encode(old, arrays)
    _decode(saved, new, {f"arr_{number}": array for number, array in enumerate(arrays)})
    return new


def state_fingerprint(plant: Plant) -> int:
    """Return a hash of the settings whose change would make old state meaningless.

    Stamps and spools store it under the name `layout`.
    """
    return zlib.crc32(json.dumps(_state_settings(plant)).encode())


def forecast_fingerprint(plant: Plant) -> int:
    """Return a hash of the settings whose change would alter a forecast or advice."""
    # Keys that are newer than the first release count only where they are set.
    newer = {"checks", "inverted", "floor", "ceiling", "hold_for", "fitted"}
    signals = [
        signal.model_dump(exclude={"column", "outlook_column"} | (newer - signal.model_fields_set))
        for signal in plant.signals.values()
    ]
    added = plant.model_dump(include=plant.added_keys, exclude_defaults=True, warnings=False)
    additions = {key: value for key, value in added.items() if value or key in Plant.added_keys}
    if len(plant.targets) > 1:
        additions["targets"] = plant.targets
    units = {name: a.unit for name, a in plant.lab.analytes.items()} if plant.lab else {}
    models = (
        plant.model_section,
        plant.estimator,
        plant.corrector,
        plant.calibration,
        sorted(plant.values.items()),
        control_fingerprint(plant),
    )
    parts = _state_settings(plant), signals, sorted(units.items()), models
    return zlib.crc32(repr((*parts, additions) if additions else parts).encode())


def calibration_fingerprint(plant: Plant) -> int:
    """Return a hash of the settings whose change would outdate calibrated values."""
    # Without the defaults, so that a release which adds a key outdates nothing.
    model = plant.model_section.model_dump(
        exclude=plant.uncalibrated_keys, exclude_defaults=True, warnings=False
    )
    parts = plant.model_name, model, dict(plant.values), plant.recalibrates
    return zlib.crc32(json.dumps(parts, sort_keys=True, default=str).encode())


def _owner(plant: Plant, service: Service) -> dict[str, Any]:
    """Return the service and the settings that a checkpoint is valid for."""
    # The controller's alone, so that a new limit does not restart the others' learning.
    control = {"control": control_fingerprint(plant)} if service.name == "controller" else {}
    return {"service": service.name, **_state_settings(plant), **control}


def control_fingerprint(plant: Plant) -> str:
    """Return a hash of the settings whose change would void the controller's state."""
    # Without the defaults, so that a release which adds a key outdates nothing.
    configured = plant.model_dump(include=plant.control_keys, exclude_defaults=True, warnings=False)
    parts = {key: configured[key] for key in plant.control_keys if key in configured}
    # Not sorted: the order of the limits is their rank, and state follows that of the actuators.
    return f"{zlib.crc32(json.dumps(parts, default=str).encode()):08x}"


def _state_settings(plant: Plant) -> dict[str, Any]:
    return {
        "plant": plant.id,
        "step": f"{plant.step} from {plant.step_offset} in {plant.time_zone}",
        "horizon": str(plant.horizon),
        "kinetics": plant.model_name,
        "signals": [f"{name} ({s.role}, {s.internal_unit})" for name, s in plant.signals.items()],
        **plant.state_shape(),
    }


def _encode(value: Any, arrays: list[NDArray[Any]]) -> Any:
    """Return a value as JSON data. Its arrays are appended to `arrays`, and referred to."""
    if hasattr(value, "checkpointed"):
        return {"object": {k: _encode(getattr(value, k), arrays) for k in value.checkpointed}}
    if isinstance(value, Message):
        payload = np.frombuffer(value.SerializeToString(), np.uint8)
        return {"message": [value.DESCRIPTOR.full_name, _encode(payload, arrays)]}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"arr_{len(arrays) - 1}"}
    if isinstance(value, dict):
        return {"dict": [_encode(item, arrays) for item in value.items()]}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [_encode(v, arrays) for v in value]}
    return value.item() if isinstance(value, np.generic) else value


def _is_object(saved: Any) -> bool:
    return isinstance(saved, dict) and "object" in saved


def _decode(saved: Any, fresh: Any, arrays: Any) -> Any:
    """Rebuild a value. Objects are filled in place, so `fresh` is the newly made counterpart."""
    match saved:
        case {"object": attributes}:
            for name in fresh.checkpointed:
                if name in attributes or name not in getattr(fresh, "optional", ()):
                    setattr(fresh, name, _decode(attributes[name], getattr(fresh, name), arrays))
            return fresh
        case {"message": [name, payload]}:
            descriptor = descriptor_pool.Default().FindMessageTypeByName(name)
            message = message_factory.GetMessageClass(descriptor)
            return message.FromString(_decode(payload, None, arrays).tobytes())
        case {"array": name}:
            return arrays[name]
        case {"dict": items}:
            pairs = (item["tuple"] for item in items)
            keyed = ((_decode(key, None, arrays), value) for key, value in pairs)
            if fresh and all(hasattr(value, "checkpointed") for value in fresh.values()):
                # The plant file says which there are, and may have gained or lost one.
                return fresh | {k: _decode(v, fresh[k], arrays) for k, v in keyed if k in fresh}
            return {k: _decode(v, None, arrays) for k, v in keyed if not _is_object(v)}
        case {"list": items}:
            return [_decode(item, None, arrays) for item in items]
        case {"tuple": items}:
            return tuple(_decode(item, None, arrays) for item in items)
    return saved
