"""Reading a window of a plant's history: from InfluxDB when live, and from memory in a replay."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from math import isnan, nan
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np
from google.protobuf.message import Message

from clearwell.errors import InputError, UnavailableError
from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.plant.units import conversion
from clearwell.runtime.frames import good_values
from clearwell.v1.frame_pb2 import QUALITY_GOOD, Frame
from clearwell.v1.inputs_pb2 import Accepted, LabResult

if TYPE_CHECKING:
    from clearwell.runtime.history import History


FORMAT = "1"  # every point's `format` tag; raise it when a name, a unit or a time changes meaning
NANOSECONDS = 10**9
QUERY_SPAN = 2 * DAY  # InfluxDB 3 Core answers for about three days at a time
LAB_LOOK_BACK = 400 * DAY  # so that a yearly analysis is found

_PAGE_ROWS = 2000  # of each series
_SPARE_STEPS = 1000  # frames can pass before the predictions of earlier ones are handled

# A row is the time in nanoseconds, and then the fields that were asked for.
Rows = list[list[Any]]


def pages(
    history: "History",
    subject: str,
    measurement: str,
    tag: str,
    fields: tuple[str, ...],
    start: int,
    end: int,
) -> Iterator[tuple[str, Rows]]:
    """Yield a subject's points from InfluxDB a page at a time, as a value of `tag` and rows.

    They are those in (start, end], in seconds since 1970 UTC, and in order of time for each value.
    """
    columns = ", ".join(f'"{field}"' for field in fields)
    points, bound = _from_clause(subject, measurement)
    influxql = (
        f"SELECT {columns} FROM {points} AND time > $after AND time <= $until "
        f'GROUP BY "format", "{tag}" LIMIT {_PAGE_ROWS}'
    )
    after = start * NANOSECONDS
    while after < end * NANOSECONDS:
        until = min(after + QUERY_SPAN * NANOSECONDS, end * NANOSECONDS)
        page = history.query(influxql, after=after, until=until, **bound)
        # The page is whole only as far as the first series that reached the limit.
        cut_at = (series["values"][-1][0] for series in page if len(series["values"]) == _PAGE_ROWS)
        after = min(cut_at, default=until)
        for series in page:
            if (found := series["tags"].get("format")) != FORMAT:
                raise InputError(
                    f"the database {history.database} has {measurement} points of format "
                    f"{found or 'unknown'}, and this release reads format {FORMAT}"
                )
            yield series["tags"][tag], [row for row in series["values"] if row[0] <= after]


def _from_clause(subject: str, measurement: str) -> tuple[str, dict[str, str]]:
    """Return what follows FROM to pick out a subject's points, and the values to bind."""
    plant, is_replay, run = subject.partition("/")
    if is_replay:
        points = f'"replay_{measurement}" WHERE "plant" = $plant AND "run" = $run'
        return points, {"plant": plant, "run": run}
    return f'"{measurement}" WHERE "plant" = $plant', {"plant": plant}


class BehindError(UnavailableError):
    """The recorder has not yet written the steps that were asked for."""


class HistoryWindow(NamedTuple):
    """The signals and lab results of consecutive steps, in the units of a frame."""

    first_step: int  # the first with a good value
    values: Floats  # a row for every step, and a column per signal; NaN unless good
    # As known at the last step: each sample since the first, and each analyte's last before it.
    lab: list[LabResult]


class HistoryReader(Protocol):
    """A source of one plant's history, which the runtime hands to the calibrator."""

    def read_window(self, first: int, last: int) -> HistoryWindow:
        """Return the steps `first` to `last`. Raise UnavailableError if it cannot yet."""
        ...


def window_steps(plant: Plant) -> int:
    """Return the length of the history that a plant is calibrated on, in steps."""
    return plant.clock.steps(plant.calibration.window or plant.calibration_window)


def _assemble_window(
    plant: Plant,
    first: int,
    last: int,
    rows: Mapping[int, Sequence[float]],
    reports: Iterable[LabResult],
) -> HistoryWindow:
    """Build a window from rows by step, and lab `reports` in the plant file's units.

    Both readers end here, so that they give the same.
    """
    steps = [
        step for step, row in rows.items() if first <= step <= last and not all(map(isnan, row))
    ]
    start = min(steps, default=last)
    values = np.full((last - start + 1, len(plant.signals)), np.nan)
    for step in steps:
        values[step - start] = rows[step]

    analytes = plant.lab.analytes if plant.lab else {}
    before, end = plant.clock.end(first - 1), plant.clock.end(last)
    kept: dict[tuple[str, int], LabResult] = {}
    last_values: dict[str, float] = {}
    for report in sorted(reports, key=lambda r: (r.sampled.seconds, r.reported.seconds)):
        sampled, reported = report.sampled.seconds, report.reported.seconds
        if report.analyte in analytes and sampled > before - LAB_LOOK_BACK and reported <= end:
            value = conversion(analytes[report.analyte].unit, "mg/L")(report.value)
            if (
                plant.lab_query(report.analyte, value, last_values.get(report.analyte))
                and not report.confirmed
            ):
                continue  # as the gateway leaves it out of the frames
            last_values[report.analyte] = value
            # A corrected report takes its sample's place, and all the old samples share one.
            kept[report.analyte, max(sampled, before)] = LabResult(
                analyte=report.analyte,
                sampled={"seconds": sampled},
                reported={"seconds": reported},
                value=value,
                below_detection=report.below_detection,
            )
    lab = sorted(kept.values(), key=lambda result: (result.sampled.seconds, result.analyte))
    return HistoryWindow(start, values, lab)


class InMemoryHistory:
    """A replay's history reader, which takes the recorder's place on the in-process bus."""

    name: ClassVar[str] = "recorder"
    checkpointed: ClassVar[tuple[str, ...]] = ("rows", "reports")

    def __init__(self, plant: Plant) -> None:
        self._plant, self._capacity = plant, window_steps(plant) + _SPARE_STEPS
        self.rows: dict[int, list[float]] = {}
        # Not from the frames: they have only each analyte's newest, and the history has them all.
        self.reports: list[LabResult] = []

    def handle(self, message: Message) -> list[Message]:
        """Keep a frame's good values, or the lab results that the gateway accepted."""
        if isinstance(message, Accepted):
            self.reports.extend(message.readings.lab_results)
        elif isinstance(message, Frame):
            self.rows[message.step] = good_values(self._plant, message).tolist()
            if len(self.rows) > self._capacity + _SPARE_STEPS:
                self.rows = dict(list(self.rows.items())[-self._capacity :])
        return []

    def read_window(self, first: int, last: int) -> HistoryWindow:
        """Return the steps `first` to `last`."""
        return _assemble_window(self._plant, first, last, self.rows, self.reports)


class InfluxHistoryReader:
    """The history reader of a live plant, or of a replay on the live bus.

    With `check`, which makes a signal's quality check, back-filled readings fill the frames' gaps.
    """

    def __init__(
        self,
        history: "History",
        plant: Plant,
        subject: str,
        check: Callable[[Plant, str], Any] | None = None,
    ) -> None:
        self._history, self._plant, self._subject, self._check = history, plant, subject, check
        self._pages = partial(pages, history, subject)

    def read_window(self, first: int, last: int) -> HistoryWindow:
        """Return the steps `first` to `last`. Raise BehindError if not all are recorded yet."""
        plant = self._plant
        start, end = plant.clock.end(first - 1), plant.clock.end(last)
        self._check_recorded(end)
        columns = {name: column for column, name in enumerate(plant.signals)}
        steps: defaultdict[int, list[float]] = defaultdict(lambda: [nan] * len(columns))
        flagged: set[tuple[str, int]] = set()
        for name, rows in self._pages("frame", "signal", ("quality", "value"), start, end):
            for time, quality, value in rows:
                if name in columns and value is not None:
                    step = plant.clock.index(time // NANOSECONDS)
                    if quality == "good":
                        steps[step][columns[name]] = value
                    else:
                        flagged.add((name, step))
        for name, step, value in self._backfill(start, end):
            if (name, step) not in flagged and isnan(steps[step][columns[name]]):
                steps[step][columns[name]] = value
        return _assemble_window(plant, first, last, steps, self._reports(start, end))

    def _backfill(self, start: int, end: int) -> Iterator[tuple[str, int, float]]:
        """Yield the signal, step and mean of the late readings that pass the quality checks."""
        if self._check is None:
            return
        plant, late = self._plant, defaultdict[str, dict[int, list[float]]](dict)
        for name, rows in self._pages("late_reading", "signal", ("value",), start, end):
            signal = plant.signals.get(name)
            for time, value in rows:
                if signal and value is not None and (value or not signal.zero_is_missing):
                    step = plant.clock.index(time / NANOSECONDS)
                    late[name].setdefault(step, []).append(signal.to_internal(value))
        for name, by_step in late.items():
            check = self._check(plant, name)
            for step in range(min(by_step), max(by_step) + 1):
                mean, quality = check.check(by_step.get(step, []))
                if quality == QUALITY_GOOD and step in by_step:
                    yield name, step, mean

    def _check_recorded(self, end: int) -> None:
        """Raise BehindError unless every signal has a frame at or after `end`.

        Frames are recorded in order, so that one vouches for those before.
        """
        points, bound = _from_clause(self._subject, "frame")
        influxql = f'SELECT "quality" FROM {points} AND time >= $since GROUP BY "signal" LIMIT 1'
        found = self._history.query(influxql, since=end * NANOSECONDS, **bound)
        if self._plant.signals.keys() - {series["tags"]["signal"] for series in found}:
            time = self._plant.clock.local(end).isoformat()
            raise BehindError(f"the recorder has not yet written the frames up to {time}")

    def _reports(self, start: int, end: int) -> Iterator[LabResult]:
        """Yield lab results, newest first, until every analyte has one from before `start`."""
        lacking = set(self._plant.lab.analytes if self._plant.lab else ())
        fields = "sampled", "reported", "value", "below_detection", "confirmed"
        for until in range(end + 1, start - LAB_LOOK_BACK, -QUERY_SPAN):
            if not lacking:
                return
            for analyte, rows in self._pages("lab", "analyte", fields, until - QUERY_SPAN, until):
                for _, sampled, reported, value, below_detection, confirmed in rows:
                    if value is None or reported > end:
                        continue
                    if sampled <= start:
                        lacking.discard(analyte)
                    yield LabResult(
                        analyte=analyte,
                        sampled={"seconds": int(sampled)},
                        reported={"seconds": int(reported)},
                        value=value,
                        below_detection=below_detection,
                        confirmed=bool(confirmed),
                    )
