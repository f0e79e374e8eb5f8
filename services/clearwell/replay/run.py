"""The walk-forward backtest: a plant's records go through the services in order of time."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from math import inf

from threadpoolctl import threadpool_limits

from clearwell.corrector.service import Corrector
from clearwell.corrector.trainer import Trainer
from clearwell.plant.plant import Plant
from clearwell.replay.compare import Versions
from clearwell.replay.feed import feed, steps_of
from clearwell.replay.pipeline import Pipeline
from clearwell.replay.subprocess_job import run_in_subprocess
from clearwell.replay.trace import ForecastLogs, Trace, forecast_logs
from clearwell.tables.records import Records
from clearwell.v1.forecast_pb2 import Prediction

_WORTH_A_PROCESS = 1500  # steps; for fewer, loading and compiling twice costs more than it saves
RUN_IN_HORIZONS = 200  # four times as long as the blend remembers

Runner = Callable[[Plant, Records, Callable[[], None]], Trace]


def run_in_process(
    plant: Plant,
    records: Records,
    on_step: Callable[[], None],
    versions: Versions | None = None,
) -> Trace:
    """Replay `records` through a pipeline in this process, and return the trace."""
    pipeline = Pipeline(plant, versions)
    trace = Trace(plant, steps_of(plant, records), pipeline)
    send_through(pipeline, plant, records, on_step)
    return trace


def send_through(
    pipeline: Pipeline,
    plant: Plant,
    records: Records,
    on_step: Callable[[], None],
    until: float = inf,
) -> None:
    """Send every step's readings, and close those steps that have ended by `until`."""
    # The matrices are small: more threads only wait on each other, and change the last digits.
    with threadpool_limits(1, user_api="blas"):
        for readings, tick in feed(plant, records):
            if tick.time.seconds <= until:
                pipeline.send(readings, tick)
            else:
                pipeline.send(readings)
            on_step()


def replay(
    plant: Plant,
    records: Records,
    on_step: Callable[[], None] = lambda: None,
    run: Runner = run_in_process,
    score_from: int | None = None,
) -> Trace:
    """Replay `records` with `run`, and again for the ablation if the plant's kind has one.

    The ablation has the estimator off or held, which shows what the model adds. Only its scored
    forecasts are ever seen, so it is spared the trainings that come long before `score_from`.
    """
    method = plant.ablation
    if method is None or plant.estimator.method in (method, "off"):
        return run(plant, records, on_step)
    first_training = -inf
    if score_from is not None:
        first_training = plant.clock.index(score_from) - RUN_IN_HORIZONS * plant.horizon_steps
    job = partial(_ablations, plant.ablated(method), records, first_training)
    is_long = len(steps_of(plant, records)) >= _WORTH_A_PROCESS
    with run_in_subprocess(job) if is_long else nullcontext(job) as ablations:
        trace = run(plant, records, on_step)
        trace.ablations = ablations()
    return trace


def _ablations(plant: Plant, records: Records, first_training: float) -> dict[str, ForecastLogs]:
    """Return the forecasts with the plant's own estimator, and with none, by their methods."""
    pipeline, steps = Pipeline(plant, first_training=first_training), steps_of(plant, records)
    logs: dict[str, ForecastLogs] = {plant.estimator.method: forecast_logs(plant, steps, pipeline)}
    if "off" not in logs:
        # A twin without estimates gives the frame and the drivers, so only learning is repeated.
        learning = Pipeline(plant, services=(Corrector, Trainer), first_training=first_training)
        logs["off"] = forecast_logs(plant, steps, learning)
        pipeline.listen(
            Prediction,
            lambda made: learning.send(Prediction(frame=made.frame, drivers=made.drivers)),
        )
    send_through(pipeline, plant, records, lambda: None)
    return logs
