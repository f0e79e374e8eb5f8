"""Gives a deployment the state that it would have if it had been running all along."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice
from math import isnan
from pathlib import Path

from clearwell.errors import InputError
from clearwell.gateway.watermarks import read_watermark, write_watermark
from clearwell.plant.plant import Plant
from clearwell.recorder.points import lines
from clearwell.replay.feed import expectation_message, lab_message
from clearwell.replay.pipeline import SERVICES, Pipeline
from clearwell.replay.run import send_through
from clearwell.runtime import wall
from clearwell.runtime.history import History
from clearwell.runtime.live.service_cache import save_checkpoint
from clearwell.runtime.live.shards import partition_of
from clearwell.runtime.live.store import InUseError, Store, is_in_use, partition_file
from clearwell.runtime.live.versions import forget_versions
from clearwell.runtime.topics import serves
from clearwell.tables.records import Records
from clearwell.v1.inputs_pb2 import Accepted, Reading, Readings

_BATCH = 400  # items, which stay within the API's largest request however long their names


def learn(plant: Plant, records: Records, on_step: Callable[[], None]) -> tuple[Pipeline, int]:
    """Replay `records` in process, and return the services and the last step that they closed."""
    if records.times[-1] > wall.now():
        end = plant.clock.local(int(records.times[-1])).isoformat()
        raise InputError(f"the records run into the future, to {end}; check their time zone")
    pipeline, now = Pipeline(plant), wall.now()
    # A step that is still running stays open, for the live readings that will complete it.
    send_through(pipeline, plant, records, on_step, until=now)
    pipeline.forget_alarms()  # they are of the past, and the history has none of their events
    return pipeline, min(plant.clock.index(int(records.times[-1])), plant.clock.index(now) - 1)


def is_running(plant: Plant, state: Path) -> bool:
    """Say whether a running service has the file that holds a plant's state."""
    files = (partition_file(state / service.name, partition_of(plant.id)) for service in SERVICES)
    return any(file.exists() and is_in_use(file) for file in files)


def batches(plant: Plant, records: Records) -> Iterator[Readings]:
    """Yield all the records as small messages."""
    readings = (
        Reading(signal=name, time={"seconds": time}, value=value)
        for time, row in zip(records.times.tolist(), records.values, strict=True)
        for name, value in zip(plant.signals, row.tolist(), strict=True)
        if not isnan(value)
    )
    results, outlook = map(lab_message, records.lab), map(expectation_message, records.outlook)
    while some := list(islice(readings, _BATCH)):
        yield Readings(plant=plant.id, readings=some)
    while some_results := list(islice(results, _BATCH)):
        yield Readings(plant=plant.id, lab_results=some_results)
    while some_outlook := list(islice(outlook, _BATCH)):
        yield Readings(plant=plant.id, expectations=some_outlook)


def write_records(history: History, plant: Plant, records: Records) -> None:
    """Write records to the history as back-fill, as a running gateway would have them written."""
    for batch in batches(plant, records):
        accepted = Accepted(late=batch.readings, readings=batch)
        del accepted.readings.readings[:]
        history.write(lines(plant.id, accepted))


def warm_start(
    plant: Plant, records: Records, state: Path, replace: bool, on_step: Callable[[], None]
) -> None:
    """Replay `records` in process, and save each service's checkpoint where `serve` finds it."""
    names = [service.name for service in SERVICES]
    names += ["calibrator", "controller"]
    with ExitStack() as stack:
        try:
            stores = [stack.enter_context(Store(state, name, [plant.id])) for name in names]
        except InUseError as error:
            raise InputError(f"{error}; stop the services first") from error
        gateway = stores[0]
        watermark = read_watermark(gateway, plant.id)
        if watermark is not None and not replace:
            raise InputError(f"{plant.id} has state in {state} already; --replace overwrites it")
        pipeline, last = learn(plant, records, on_step)
        checkpoints = pipeline.snapshot()
        for store, name in zip(stores, names, strict=True):
            forget_versions(store, plant.id)
            if serves(name, plant):
                save_checkpoint(store, plant.id, checkpoints[name])
        # A watermark in the future is from a clock that was wrong, and would keep the plant silent.
        kept = watermark if watermark is not None and watermark <= wall.now() else 0
        write_watermark(gateway, plant.id, max(plant.clock.end(last), kept))
        for store in stores:
            store.commit()
