"""A replay of a live plant's history up to the present, for its services to go on from."""

import os
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from functools import partial

from google.protobuf.message import Message

from clearwell.corrector.features import example_stride
from clearwell.corrector.trainer import WINDOW
from clearwell.errors import InputError, UnavailableError
from clearwell.gateway.service import Gateway
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.replay.history import NoReadingsError, automatic_steps, read_history
from clearwell.replay.pipeline import SERVICES, Pipeline
from clearwell.replay.run import RUN_IN_HORIZONS, send_through
from clearwell.replay.subprocess_job import run_in_subprocess
from clearwell.runtime import wall
from clearwell.runtime.checkpoint import state_fingerprint
from clearwell.runtime.endpoints import Endpoint
from clearwell.runtime.history import History
from clearwell.runtime.topics import LEARNERS
from clearwell.v1.calibration_pb2 import Parameters
from clearwell.v1.control_pb2 import MODE_AUTOMATIC
from clearwell.v1.frame_pb2 import Frame
from clearwell.v1.training_pb2 import Handover

_STEPS_AT_ONCE = 5000  # that are read from the history, which bounds the memory
_LONGEST = 3650 * DAY
_RECORDED_SECONDS = 5  # after which a reading is taken to be in the history
_QUERY_SECONDS = 60
_RENEWED = (*LEARNERS, "calibrator")


class _RecordedGateway(Gateway):
    """A gateway whose frames say that an actuator was in automatic when it had been.

    The corrector would otherwise learn the controller's feedback as if it were the plant's.
    """

    def __init__(self, plant: Plant, automatic: Container[tuple[str, int]]) -> None:
        super().__init__(plant)
        self._automatic = automatic

    def handle(self, message: Message) -> list[Message]:
        outputs = super().handle(message)
        for frame in (output for output in outputs if isinstance(output, Frame)):
            for state in frame.actuators:
                if (state.actuator, frame.step) in self._automatic:
                    state.mode = MODE_AUTOMATIC
        return outputs


def handover_from(plant: Plant, pipeline: Pipeline, step: int) -> Handover:
    """Return what a pipeline has learned by the end of `step`."""
    checkpoints = {name: saved for name, saved in pipeline.snapshot().items() if name in _RENEWED}
    return Handover(step=step, checkpoints=checkpoints, layout=state_fingerprint(plant))


def retrain(history: History, plant: Plant, parameters: Parameters) -> Handover:
    """Replay as much of the history as a trainer can hold, back-fill included, and catch up.

    The calibrated values stay `parameters` throughout, so that it learns the errors of the model
    that will run.
    """
    clock, automatic = plant.clock, set[tuple[str, int]]()

    def last_ended() -> int:
        return clock.index(wall.now() - _RECORDED_SECONDS) - 1

    # The earlier trainings would be out of use before they had shaped the blend or the interval.
    first_training = last_ended() - RUN_IN_HORIZONS * plant.horizon_steps
    services = (partial(_RecordedGateway, automatic=automatic), *SERVICES[1:])
    pipeline = Pipeline(plant, services=services, first_training=first_training, calibrates=False)
    pipeline.send(parameters)
    step = last_ended() - min(WINDOW * example_stride(plant), _LONGEST // clock.step)
    reached = None
    while step < (last := last_ended()):
        start, step = clock.end(step), min(step + _STEPS_AT_ONCE, last)
        try:
            records = read_history(history, plant, start, clock.end(step), backfill=True)
        except NoReadingsError:
            continue
        automatic.clear()
        automatic.update(automatic_steps(history, plant, start, clock.end(step)))
        send_through(pipeline, plant, records, lambda: None)
        reached = clock.index(int(records.times[-1]))
    if reached is None:
        return Handover(layout=state_fingerprint(plant))
    return handover_from(plant, pipeline, reached)


@contextmanager
def retraining_in_subprocess(
    endpoint: Endpoint, database: str, plant: Plant, parameters: Parameters
) -> Iterator[Callable[[], Handover]]:
    """Start `retrain` in a child process, and yield a function that waits for its result."""
    job = partial(_job, endpoint, database, plant, parameters.SerializeToString())
    with run_in_subprocess(job, if_it_dies=lambda: "its process ended") as result:

        def handover() -> Handover:
            if isinstance(outcome := result(), str):
                raise UnavailableError(outcome)
            return Handover.FromString(outcome)

        yield handover


def _job(endpoint: Endpoint, database: str, plant: Plant, parameters: bytes) -> bytes | str:
    """Return a serialised Handover, or why there is none."""
    os.nice(10)  # the forecasts come first
    try:
        with History(endpoint, database, _QUERY_SECONDS) as history:
            return retrain(history, plant, Parameters.FromString(parameters)).SerializeToString()
    except Exception as error:
        return str(error) if isinstance(error, InputError | UnavailableError) else repr(error)
