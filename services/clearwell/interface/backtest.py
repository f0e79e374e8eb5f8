"""The back-test: a plant's records through the services, scored against the baselines."""

from collections.abc import Iterable
from dataclasses import asdict
from datetime import date
from functools import cached_property

import pandas as pd
import plotly.graph_objects as go

from clearwell.errors import ArgumentError
from clearwell.interface.plants import checked_plant
from clearwell.interface.records import Tables, as_records, table_sources
from clearwell.interface.result import Result
from clearwell.plant.clock import parse_time
from clearwell.plant.plant import Plant
from clearwell.progress import progress as progress_of
from clearwell.replay import run
from clearwell.replay.feed import steps_of
from clearwell.replay.scoring import local_times
from clearwell.replay.trace import Trace
from clearwell.report.alarms import alarms_table
from clearwell.report.replay import (
    forecasts_table,
    paths_table,
    replay_files,
    score_targets,
    summarise,
)
from clearwell.report.replay_charts import forecast_chart
from clearwell.tables.records import Records


class BacktestResult(Result):
    """The forecasts of a back-test, and how they scored. In a notebook it shows its report."""

    def __init__(
        self, trace: Trace, records: Records, score_from: int | None, inputs: Iterable[object] = ()
    ) -> None:
        """Use `backtest`."""
        self._trace, self._records = trace, records
        self._by_target = score_targets(trace, score_from)
        self._scores = self._by_target[trace.target]
        super().__init__(summarise(trace, records, self._by_target), inputs)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The rows and columns of forecasts.csv, with `issued` and `time` as timestamps."""
        trace = self._trace
        return forecasts_table(trace).assign(
            issued=local_times(trace, trace.issued),
            time=local_times(trace, trace.due),
            simulated=trace.plant.simulated,
        )

    @cached_property
    def alarms(self) -> pd.DataFrame:
        """The rows and columns of alarms.csv, with `raised` and `cleared` as timestamps.

        `cleared` is NaT for an alarm that was still active at the end.
        """
        table = alarms_table(self._trace.plant, self._trace.alarms)
        return self._typed(table, "raised", "cleared")

    @cached_property
    def paths(self) -> pd.DataFrame:
        """The rows and columns of paths.csv, with its times as timestamps, and NaT for none."""
        return self._typed(paths_table(self._trace), "issued", "time", "floor_time", "ceiling_time")

    def _typed(self, table: pd.DataFrame, *times: str) -> pd.DataFrame:
        plant = self._trace.plant
        for column in times:
            parsed = pd.to_datetime(table[column], utc=True, format="ISO8601")
            table[column] = parsed.dt.tz_convert(plant.clock.zone)
        return table.assign(simulated=plant.simulated)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The errors of the twin, the baselines and the ablations, in the target's unit.

        There is a row for each method, with its `steps`, `mae`, `rmse` and `bias`. The twin's also
        has `coverage`, the share of measurements inside its 90% interval. `twin_mae` is the twin's
        error on the method's steps. These are the first target's; `summary` has the others'.
        """
        overall = self._scores.overall
        rows = {method: asdict(errors) for method, errors in overall.errors.items()}
        rows["twin"]["coverage"] = overall.coverage
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
        return table.astype(float).astype({"steps": int})

    def figure(self) -> go.Figure:
        """Return a Plotly chart of the forecast and its interval, beside the measurement."""
        return self._labelled(forecast_chart(self._trace, self._scores))

    def _render(self) -> dict[str, str]:
        return replay_files(self._trace, self._records, self._by_target, self.summary)


def backtest(
    plant: Plant,
    records: Tables | Records,
    *,
    score_from: str | date | None = None,
    progress: bool = False,
    _runner: run.Runner = run.run_in_process,
) -> BacktestResult:
    """Forecast through a plant's records, learning only from the past, as `clearwell replay` does.

    `records` is what `read_tables` returns, or anything that it takes. Forecasts issued from
    `score_from` on are scored; it is in the plant's zone unless it has an offset. With `progress`,
    standard error shows how far the run has got.
    """
    plant = checked_plant(plant)
    start = None if score_from is None else parse_time("`score_from`", score_from, plant.clock.zone)
    sources = [] if isinstance(records, Records) else table_sources(records, "records")
    read = as_records(plant, records if isinstance(records, Records) else sources)
    steps = steps_of(plant, read)
    last = plant.clock.end(steps[-1] - plant.horizon_steps)
    if start is not None and start > last:
        raise ArgumentError(
            f"`score_from` {score_from} leaves nothing to score: the last forecast with an outcome "
            f"in the records is issued at {plant.clock.local(last).isoformat()}"
        )
    with progress_of(f"Replaying {len(steps):,} steps", len(steps), progress) as advance:
        trace = run.replay(plant, read, advance, _runner, start)
    return BacktestResult(trace, read, start, sources)
