"""Sends a plant's records through the services, step by step."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from clearwell.plant.plant import EstimatorSettings, Plant
from clearwell.plant.signals import Role
from clearwell.replay.feed import feed, steps_of
from clearwell.replay.pipeline import Pipeline
from clearwell.replay.tables import Records
from clearwell.replay.trace import Outputs, Trace
from clearwell.v1.frame_pb2 import Frame


def replay(plant: Plant, records: Records, on_step: Callable[[], None] = lambda: None) -> Trace:
    steps = steps_of(plant, records)
    pipeline = Pipeline(plant)
    trace = Trace(plant, steps, pipeline)
    if plant.estimator.method != "held" and plant.named(Role.DOSE):
        # What the estimator is worth shows only beside the same services run without it.
        held = Pipeline(plant.model_copy(update={"estimator": EstimatorSettings(method="held")}))
        trace.held = Outputs(steps, held)
        pipeline.listen(Frame, held.send)
    # The matrices are small: more threads only wait on each other, and change the last digits.
    with threadpool_limits(1, user_api="blas"):
        for readings, tick in feed(plant, records):
            pipeline.send(readings, tick)
            on_step()
    return trace
