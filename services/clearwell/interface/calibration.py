"""Calibration: fitting a plant's model to its measurements."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property
from html import escape
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from clearwell.calibrator.fit import STAGES
from clearwell.calibrator.method import (
    CalibrationData,
    CalibrationInput,
    kind_calibration,
    only_the_last,
)
from clearwell.calibrator.result import Calibration
from clearwell.errors import ArgumentError, InputError, InputWarning
from clearwell.interface.plants import checked_plant
from clearwell.interface.records import Tables, as_records, signal_frame, table_sources
from clearwell.interface.result import Result
from clearwell.plant.clock import DAY, parse_time
from clearwell.plant.plant import CalibrationSettings, Plant
from clearwell.progress import progress as progress_of
from clearwell.replay.checking import gateway_frames
from clearwell.replay.feed import steps_of
from clearwell.report.calibration import calibration_files, decide, fit_charts, summarise
from clearwell.runtime.frames import good_values
from clearwell.tables.records import Records
from clearwell.v1.inputs_pb2 import LabResult
from clearwell.wording import count

# The gateway judges a reading by those before it, so it is shown this much more than is used.
_LEAD_IN = 7 * DAY
_MOST_DAYS = 36_500
_PANEL_HEIGHT = 260  # pixels


class CalibrationResult(Result):
    """The fitted parameters, and whether they validated. In a notebook it shows its report."""

    def __init__(
        self,
        plant: Plant,
        measured: CalibrationInput,
        calibration: Calibration,
        inputs: Iterable[object] = (),
    ) -> None:
        """Use `calibrate`."""
        self._plant, self._calibration = plant, calibration
        self._decision = decide(plant, calibration)
        super().__init__(summarise(plant, measured, calibration, self._decision), inputs)

    @property
    def values(self) -> dict[str, float]:
        """The values that parameters.toml puts into use: the fitted ones only if they passed."""
        return dict(self._decision.values)

    @cached_property
    def plant(self) -> Plant:
        """The plant with `values` in use, ready for `backtest` or `sludge.load`."""
        return self._plant.with_values(self.values)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """A row for each parameter that was fitted, with its prior, interval, unit and status."""
        table = pd.DataFrame.from_dict(self.summary["parameters"], orient="index")
        return table.rename_axis("parameter")

    def figure(self) -> go.Figure:
        """Return a Plotly chart of the measurements beside the model, before and after the fit."""
        charts = fit_charts(self._calibration, self.summary)
        titles = [escape(title, quote=False) for title in charts]  # Plotly reads tags
        figure = make_subplots(rows=len(charts), subplot_titles=titles)
        for row, chart in enumerate(charts.values(), start=1):
            for trace in chart["data"]:
                shared = {"legendgroup": trace["name"], "showlegend": row == 1}
                figure.add_trace(trace | shared, row=row, col=1)
            figure.update_xaxes(chart["layout"]["xaxis"], row=row, col=1)
            figure.update_yaxes(chart["layout"]["yaxis"], row=row, col=1)
        figure.update_layout(template="plotly_white", height=_PANEL_HEIGHT * (len(charts) + 0.5))
        return self._labelled(figure)

    def _render(self) -> dict[str, str]:
        return calibration_files(self._plant, self._calibration, self._decision, self.summary)


def calibrate(
    plant: Plant,
    records: Tables | Records,
    *,
    method: Literal["default", "paper"] | None = None,
    fit: Sequence[str] | None = None,
    data: Literal["auto", "steady", "dynamic", "filtered"] | None = None,
    days: float | None = None,
    until: str | date | None = None,
    progress: bool = False,
) -> CalibrationResult:
    """Fit a plant's model and validate it on held-out measurements, as `clearwell calibrate` does.

    `records` is what `read_tables` returns or takes, or for an activated-sludge plant a survey.
    `method`, `fit` (the parameters' names) and `data` override the plant's [calibration]. The last
    `days` are used: by default 28 of an activated-sludge plant, unless its fit is "filtered", and
    otherwise all. Records after the time `until` are left out first.
    """
    if not isinstance(days, Real | None):
        raise ArgumentError(f"`days` is a {type(days).__name__}; give a number")
    if days is not None and not 0 < days <= _MOST_DAYS:
        raise ArgumentError(f"`days` must be above 0, and {_MOST_DAYS:,} at most")
    if not isinstance(fit, Iterable | None):
        raise ArgumentError(f"`fit` is a {type(fit).__name__}; give a list of parameters' names")
    names = (fit,) if isinstance(fit, str) else tuple(() if fit is None else fit)
    plant = _overridden(checked_plant(plant), method=method, fit=names or None, data=data)
    if not plant.can_be_calibrated:
        raise InputError(
            f'{plant.id}: kind: a "{plant.kind}" plant has nothing to calibrate, since its model '
            "fits itself as it runs; use clearwell replay for its records"
        )
    calibration = kind_calibration(plant)

    sources = [] if isinstance(records, Records) else table_sources(records, "records")
    measured = None
    if not isinstance(records, Records):  # those of a history are for the period that was asked
        days = days or calibration.usual_days
        if sources and until is None and signal_frame(plant, sources) is None:
            measured = calibration.read_surveys(sources, days)
    warned: Sequence[str] = ()
    if measured is None:
        read = as_records(plant, records if isinstance(records, Records) else sources)
        measured, warned = calibration_input(plant, _until(plant, read, until), days), read.warnings
    for warning in measured.warnings:
        if warning not in warned:
            warnings.warn(warning, InputWarning, stacklevel=2)

    # The matrices are small, and a second thread would only spin.
    with progress_of("Calibrating", STAGES, progress) as advance, threadpool_limits(1, "blas"):
        fitted = calibration.fit(measured.measured, None, advance)
    return CalibrationResult(plant, measured, fitted, sources)


def calibration_input(plant: Plant, records: Records, days: float | None) -> CalibrationInput:
    """Return the last `days` of `records`, or all, without the values that the gateway flags."""
    steps, clock = steps_of(plant, records), plant.clock
    used = steps if days is None else steps[-max(round(days * DAY / clock.step), 1) :]
    recent = records.times > clock.end(used.start) - clock.step - _LEAD_IN
    shown = replace(records, times=records.times[recent], values=records.values[recent])

    values = np.full((len(used), len(plant.signals)), np.nan)
    lab: dict[tuple[str, int], LabResult] = {}
    flagged = 0
    for frame in gateway_frames(plant, shown):
        lab |= {(r.analyte, r.sampled.seconds): r for r in frame.lab_results}
        if frame.step in used:
            row = values[frame.step - used.start] = good_values(plant, frame)
            flagged += sum(s.HasField("value") for s in frame.samples) - np.isfinite(row).sum()

    first, last = (clock.local(clock.end(step)).isoformat() for step in (used[0], used[-1]))
    notes = [f"The records used run from {first}, which is day 0, to {last}."]
    if flagged:
        notes.append(f"Left out {count(int(flagged), 'value')} that the gateway flagged.")
    notes += [f"{file.name}: {note}" for file in records.files for note in file.notes]
    cautions = list(records.warnings)
    if days is not None and len(used) < len(steps):
        cautions.append(only_the_last(days, len(steps) * clock.step / DAY))
    files = list(dict.fromkeys(file.name for file in records.files))
    data = CalibrationData(used.start, values, list(lab.values()))
    return CalibrationInput(data, files, notes, cautions)


def _until(plant: Plant, records: Records, until: str | date | None) -> Records:
    """Return the readings up to a time. Frames end there, so no later lab result is seen."""
    if until is None:
        return records
    if not (kept := records.times <= parse_time("--to", until, plant.clock.zone)).any():
        raise InputError(f"there are no records up to {until}")
    return replace(records, times=records.times[kept], values=records.values[kept])


def _overridden(plant: Plant, **asked: object) -> Plant:
    """Return the plant with these keys of [calibration], where they are given."""
    given = {key: value for key, value in asked.items() if value is not None}
    try:
        CalibrationSettings.model_validate(given)
    except ValidationError as error:
        problem = error.errors()[0]
        raise ArgumentError(
            f"`{problem['loc'][0]}` {problem['msg'].removeprefix('Input ')}"
        ) from None
    return plant.model_copy(update={"calibration": plant.calibration.model_copy(update=given)})
