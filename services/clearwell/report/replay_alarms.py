"""The alarms' part of a replay's report: what was raised, what was checked, and grab samples."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.plant.plant import Plant
from clearwell.plant.signals import STATUS_ROLES
from clearwell.plant.units import conversion
from clearwell.replay.checking import lab_queries
from clearwell.replay.scoring import in_plant_unit
from clearwell.replay.trace import Trace
from clearwell.report import replay_charts as charts
from clearwell.report.alarms import Occurrence, by_name, occurrences
from clearwell.report.page import INK, SAMPLE
from clearwell.safety.references import tolerance
from clearwell.tables.records import Records
from clearwell.wording import listed

_STRIP_CELLS = 200  # across the strip that shows when an alarm was active


class _GrabSamples(NamedTuple):
    """Grab samples beside what the analyser read in the same steps, in mg/L."""

    times: NDArray[np.int64]
    sampled: Floats
    analyser: Floats  # NaN where it had no reading


def alarms_page(trace: Trace, records: Records) -> tuple[dict[str, go.Figure], dict[str, Any]]:
    """Return the charts of replay-alarms.html, and what else it needs beside the summary."""
    first, end = trace.issued[[0, -1]].tolist()
    details = {
        name: {
            "signals": list(dict.fromkeys(one.signal for one in group)),
            "longest": (longest := max(group, key=lambda one: one.until(end) - one.raised)),
            "longest_from": f"{trace.plant.clock.local(longest.raised):%Y-%m-%d %H:%M}",
            "action": trace.plant.alarm_type(name).action,
            "strip": _strip(group, first, end),
        }
        for name, group in by_name(occurrences(trace.alarms)).items()
    }
    grabs = _grab_samples(trace, records)
    context = {"alarm_details": details, "strip_cells": _STRIP_CELLS}
    figures = {"grabs": _grab_chart(trace, grabs)} if len(grabs.times) else {}
    return figures, context | {"grabs": _grab_figures(trace, grabs)}


def checks_made(plant: Plant) -> Iterator[str]:
    """Yield what the gateway checks at this plant, in words."""
    target = plant.target
    fitted = [
        name for name in dict.fromkeys((target, *plant.signals)) if plant.signals[name].fitted
    ]
    if probed := [name for name in plant.targets if name in fitted]:
        yield f"{listed(probed)} for silence, and for readings out of range."
    for signal in fitted:
        for side, limit in plant.limits_on(signal).items():
            yield f"{signal} against its {side} of {plant.shown(signal, limit)}."
    if references := [*plant.second_analysers, *plant.grab_samples]:
        yield f"{target} against {listed(references)}, wherever both had a value."
    if switches := [name for name, s in plant.signals.items() if s.role in STATUS_ROLES]:
        yield f"The state of {listed(switches)}."


def _strip(group: Sequence[Occurrence], first: int, end: int) -> list[tuple[int, int]]:
    """Return the start and width of each run of the strip's cells in which an alarm was active."""
    active = np.zeros(_STRIP_CELLS, bool)
    for one in group:
        start, stop = (
            (time - first) * _STRIP_CELLS // (end + 1 - first)
            for time in (one.raised, one.until(end))
        )
        active[start : stop + 1] = True
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False)).reshape(-1, 2)
    return [(start, stop - start) for start, stop in edges.tolist()]


def _grab_samples(trace: Trace, records: Records) -> _GrabSamples:
    """Return the samples that were taken during the replay, less any that were queried."""
    plant, names = trace.plant, trace.plant.grab_samples
    analytes = plant.lab.analytes if plant.lab else {}
    queried = lab_queries(plant, records) if names else {}
    # A corrected report takes its sample's place.
    values = {
        (result.sampled, result.analyte): result.value
        for result in records.lab
        if result.analyte in names
        and result not in queried
        and plant.clock.index(result.sampled) in trace.steps
    }
    keys = sorted(values)
    sampled = [conversion(analytes[name].unit, "mg/L")(values[time, name]) for time, name in keys]
    rows = [plant.clock.index(time) - trace.steps.start for time, _ in keys]
    times = np.array([time for time, _ in keys], np.int64)
    return _GrabSamples(times, np.array(sampled), trace.measured[np.array(rows, np.intp)])


def _grab_figures(trace: Trace, grabs: _GrabSamples) -> dict[str, float]:
    """Return how many samples had a reading beside them, how many disagreed, and the mean error."""
    differences = grabs.analyser - grabs.sampled
    compared = differences[~np.isnan(differences)]
    allowed = np.array([tolerance(value) for value in grabs.sampled])
    return {
        "compared": len(compared),
        "outside": int(np.sum(np.abs(differences) > allowed)),
        "bias": trace.signal.from_internal.scale * float(compared.mean()) if len(compared) else 0.0,
    }


def _grab_chart(trace: Trace, grabs: _GrabSamples) -> go.Figure:
    """Return the chart of each grab sample, and the analyser's reading at its time."""
    figure, times = go.Figure(), charts.time_axis(trace, grabs.times)
    for name, values, marker in (
        ("Analyser", grabs.analyser, {"color": INK, "symbol": "circle-open"}),
        ("Grab sample", grabs.sampled, {"color": SAMPLE, "symbol": "diamond"}),
    ):
        shown = in_plant_unit(trace, values)
        figure.add_scatter(
            x=times, y=shown, name=name, mode="markers", marker=marker, yhoverformat=".3f"
        )
    figure.update_xaxes(type="date")
    figure.update_yaxes(rangemode="tozero")
    return charts.styled(figure, trace.signal.unit, height=260)
