"""A plant's past, read from InfluxDB."""

from collections import defaultdict
from collections.abc import Iterator
from math import nan
from typing import TYPE_CHECKING

from clearwell.errors import UnavailableError
from clearwell.plant.plant import Plant
from clearwell.runtime.pages import LAB_LOOK_BACK, NANOSECONDS, WINDOW, pages, source
from clearwell.runtime.past import Stretch, stretch_of
from clearwell.v1.inputs_pb2 import LabResult

if TYPE_CHECKING:
    from clearwell.runtime.history import History


class BehindError(UnavailableError):
    """The recorder has not got that far."""


class RecordedPast:
    def __init__(self, history: "History", plant: Plant, subject: str) -> None:
        self._history, self._plant, self._subject = history, plant, subject

    def stretch(self, first: int, last: int) -> Stretch:
        plant = self._plant
        start, end = plant.clock.end(first - 1), plant.clock.end(last)
        self._check_reaches(end)
        columns = {name: column for column, name in enumerate(plant.signals)}
        steps: defaultdict[int, list[float]] = defaultdict(lambda: [nan] * len(columns))
        fields = "quality", "value"
        for name, rows in pages(
            self._history, self._subject, "frame", "signal", fields, start, end
        ):
            for time, quality, value in rows:
                if name in columns and quality == "good" and value is not None:
                    steps[plant.clock.index(time // NANOSECONDS)][columns[name]] = value
        return stretch_of(plant, first, last, steps, self._reports(start, end))

    def _check_reaches(self, end: int) -> None:
        """Frames are recorded in order, so one at or after `end` vouches for those before."""
        points, whose = source(self._subject, "frame")
        influxql = f'SELECT "quality" FROM {points} AND time >= $since GROUP BY "signal" LIMIT 1'
        series = self._history.query(influxql, since=end * NANOSECONDS, **whose)
        if self._plant.signals.keys() - {one["tags"]["signal"] for one in series}:
            time = self._plant.clock.local(end).isoformat()
            raise BehindError(f"the recorder has not yet written the frames up to {time}")

    def _reports(self, start: int, end: int) -> Iterator[LabResult]:
        """Newest samples first, until every analyte has one from before `start`."""
        lacking = set(self._plant.lab.analytes if self._plant.lab else ())
        fields = "sampled", "reported", "value", "below_detection"
        for until in range(end + 1, start - LAB_LOOK_BACK, -WINDOW):
            if not lacking:
                return
            for analyte, rows in pages(
                self._history, self._subject, "lab", "analyte", fields, until - WINDOW, until
            ):
                for _, sampled, reported, value, below in rows:
                    if value is None or reported > end:
                        continue
                    if sampled <= start:
                        lacking.discard(analyte)
                    yield LabResult(
                        analyte=analyte,
                        sampled={"seconds": int(sampled)},
                        reported={"seconds": int(reported)},
                        value=value,
                        below_detection=below,
                    )
