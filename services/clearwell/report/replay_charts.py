"""The charts of a replay's report as Plotly figures, and the parts that kinds use for theirs."""

from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray

from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY, HOUR
from clearwell.replay.scoring import Scores, in_plant_unit, local_times
from clearwell.replay.trace import Trace
from clearwell.report.alarms import SEVERITIES, occurrences
from clearwell.report.page import (
    BLUE,
    FAULT,
    GREY,
    INK,
    ORANGE,
    SEVERITY_COLOURS,
    Chart,
    make_chart,
    shared_layout,
    titled_axis,
)
from clearwell.v1.frame_pb2 import QUALITY_GOOD

_MOST_POINTS = 100_000  # per line; more makes a browser crawl
_MANY_GAPS = 0.2  # of the steps
FIRST_VIEW_STEPS = 400


def plot_stride(trace: Trace) -> int:
    """Return n, where the time charts draw every n-th step."""
    return -(-len(trace.steps) // _MOST_POINTS)


def forecast_chart(trace: Trace, scores: Scores) -> go.Figure:
    """Return the chart of the forecast, its 90% band and the measurement over time."""
    plant, outputs, stride = trace.plant, trace.outputs, plot_stride(trace)
    due, issued = time_axis(trace, trace.due), time_axis(trace, trace.issued)

    def line(times: Floats, values: Floats, **style: Any) -> go.Scatter:
        values = in_plant_unit(trace, values[::stride]).astype(np.float32)
        return go.Scatter(x=times[::stride], y=values, yhoverformat=".3f", **style)

    edge = {"mode": "lines", "line": {"width": 0}, "legendgroup": "band"}
    filled = {"name": "90% band", "fillcolor": "#bcdcee", **edge}
    band = [line(due, outputs.low, name="Low", showlegend=False, **edge)]
    segments = _segments(outputs.low[::stride])
    if len(segments) < 2:
        band.append(line(due, outputs.high, fill="tonexty", **filled))
    else:  # Plotly would fill across a gap to the wrong edge, so each segment is its own shape
        low, high = (in_plant_unit(trace, side[::stride]) for side in (outputs.low, outputs.high))
        times, values = (
            _outlines(due[::stride], due[::stride], segments),
            _outlines(low, high, segments),
        )
        band.append(line(due, outputs.high, name="High", showlegend=False, **edge))
        band.append(go.Scatter(x=times, y=values, fill="toself", hoverinfo="skip", **filled))
    ink, cross = {"color": INK, "width": 1}, {"width": 1.5, "color": FAULT}
    measured = line(issued, trace.measured, name="Measured", line=ink, **sparse_markers(trace))
    forecast = line(due, outputs.forecast, name="Forecast", line={"color": BLUE, "width": 1.6})
    is_flagged = (trace.target_quality != QUALITY_GOOD) & ~np.isnan(trace.measured)
    flagged = go.Scatter(
        x=issued[is_flagged],
        y=in_plant_unit(trace, trace.measured[is_flagged]),
        name="Flagged",
        mode="markers",
        marker={"color": FAULT, "symbol": "x-thin", "line": cross},
    )
    figure = go.Figure([*band, measured, forecast, flagged])
    for name, limit in plant.limits_on(trace.target).items():
        level = trace.signal.from_internal(limit)
        figure.add_hline(level, line={"color": FAULT, "dash": "dot"}, annotation_text=name)
    if scores.score_from > trace.issued[0]:
        until = time_axis(trace, np.array([scores.score_from]))[0]
        figure.add_vrect(issued[0], until, fillcolor=GREY, opacity=0.15, line_width=0)

    view = slice(-FIRST_VIEW_STEPS * stride, None)
    spans = [("Day", 1, "day"), ("Week", 7, "day"), ("Month", 1, "month")]
    figure.update_xaxes(
        type="date",
        range=[due[view][0], due[-1]],
        rangeslider={"visible": True, "thickness": 0.1},
        rangeselector={
            "buttons": [{"label": label, "count": n, "step": step} for label, n, step in spans]
            + [{"label": "All", "step": "all"}]
        },
    )
    figure.update_yaxes(range=_value_range(trace), fixedrange=False)
    styled(figure, trace.signal.unit, height=480)
    _mark_alarms(figure, trace)
    return figure


def _value_range(trace: Trace) -> tuple[float, float]:
    """Return an axis that fits nearly every value, so that a few spikes do not flatten the rest.

    It starts at zero, unless the values go below that or, like a pH, keep far above it.
    """
    shown = in_plant_unit(trace, np.concatenate([trace.outputs.forecast, trace.measured]))
    if np.isnan(shown).all():
        return 0.0, 1.0
    lowest, highest = np.nanquantile(shown, [0.005, 0.995]).tolist()
    margin = 0.3 * (highest - lowest) or abs(highest) or 1.0
    if 0 <= lowest <= 0.7 * highest or trace.signal.is_analyser:
        return 0.0, highest + max(margin, 0.3 * highest)
    return lowest - margin, highest + margin


def _mark_alarms(figure: go.Figure, trace: Trace) -> None:
    """Draw each alarm as a bar along the top of a time chart, in a lane for its severity."""
    found, end = occurrences(trace.alarms), int(trace.issued[-1])
    for lane, severity in enumerate(SEVERITIES):
        if not (group := [one for one in found if one.severity == severity]):
            continue
        # One line for them all, broken after each: thousands of shapes would make a browser crawl.
        times = np.array([(one.raised, one.until(end), one.until(end)) for one in group])
        colour = SEVERITY_COLOURS[severity]
        figure.add_scatter(
            x=time_axis(trace, times.ravel()),
            y=np.tile([-lane, -lane, np.nan], len(group)),
            text=[text for one in group for text in (one.name, f"end of {one.name}", "")],
            hovertemplate="%{text}<extra></extra>",
            name=f"Alarm, {severity}",
            showlegend=False,
            yaxis="y2",
            mode="lines+markers",
            line={"color": colour, "width": 6},
            marker={"symbol": "line-ns", "size": 5, "line": {"color": colour, "width": 2}},
        )
    if found:
        lanes = {"overlaying": "y", "range": [-34, 1], "visible": False, "fixedrange": True}
        figure.update_layout(yaxis2=lanes)


def _segments(values: Floats) -> list[slice]:
    """Return the runs of values between the gaps."""
    edges = np.flatnonzero(np.diff(np.isnan(values), prepend=True, append=True))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2)]


def _outlines(lower: Floats, upper: Floats, segments: list[slice]) -> Floats:
    """Return a closed outline for each segment: along `lower`, back along `upper`, then NaN."""
    return np.concatenate(
        [[*lower[segment], *upper[segment][::-1], np.nan] for segment in segments]
    )


def monthly_error_chart(trace: Trace, scores: Scores) -> go.Figure:
    """Return the chart of each month's mean absolute error, for the twin and the baselines."""
    figure, months = go.Figure(), list(scores.months)
    for method, name, colour in (
        ("persistence", "No change", GREY),
        ("ridge", "Ridge", ORANGE),
        ("twin", "Twin", BLUE),
    ):
        errors = [period.errors[method].mae for period in scores.months.values()]
        figure.add_bar(x=months, y=errors, name=name, marker_color=colour, yhoverformat=".3f")
    figure.update_xaxes(type="category")
    return styled(figure, _error_title(trace))


def lead_chart(trace: Trace, leads: list[dict[str, Any]]) -> Chart:
    """Return the chart of the mean absolute error against lead time, from the summary's `leads`."""
    horizon = leads[-1]["lead_seconds"]
    unit, size = ("minutes", 60) if horizon <= 2 * HOUR else ("hours", HOUR)
    unit, size = ("days", DAY) if horizon > 3 * DAY else (unit, size)
    times = [lead["lead_seconds"] / size for lead in leads]
    lines = [
        {"x": times, "y": [lead[key] for lead in leads], "name": name, "line": {"color": colour}}
        | {"mode": "lines+markers", "yhoverformat": ".3g"}
        for key, name, colour in (("persistence_mae", "No change", GREY), ("mae", "Twin", BLUE))
    ]
    x = titled_axis(f"Lead time, {unit}") | {"rangemode": "tozero"}
    y = titled_axis(_error_title(trace)) | {"rangemode": "tozero"}
    return make_chart(lines, x, y, height=300)


def _error_title(trace: Trace) -> str:
    return ", ".join(filter(None, ("Mean error", trace.signal.unit)))


def coverage_chart(scores: Scores) -> go.Figure:
    """Return the chart of each month's share of measurements inside the 90% band."""
    coverage = [period.coverage or 0.0 for period in scores.months.values()]
    months = list(scores.months)
    line = go.Scatter(x=months, y=coverage, mode="lines+markers", line_color=BLUE, name="")
    figure = go.Figure(line)
    figure.add_hline(0.9, line={"color": INK, "dash": "dot", "width": 1})
    figure.update_xaxes(type="category")
    figure.update_yaxes(tickformat=".0%", range=[min([0.75, *coverage]) - 0.02, 1.01])
    return styled(figure, "Inside the band", height=240)


def sparse_markers(trace: Trace) -> dict[str, Any]:
    """Return markers for long steps or many gaps, since a value between two gaps draws no line."""
    is_sparse = trace.plant.clock.step > HOUR or np.isnan(trace.measured).mean() > _MANY_GAPS
    return {"mode": "lines+markers", "marker": {"size": 4}} if is_sparse else {}


def time_axis(trace: Trace, times: NDArray[np.int64]) -> Floats:
    """Return times as the plant's wall clock shows them, in the milliseconds that Plotly takes."""
    wall = local_times(trace, times).tz_localize(None)
    return wall.to_numpy("datetime64[ms]").astype(np.float64)


def styled(figure: go.Figure, y_title: str | None, height: int = 300) -> go.Figure:
    """Return `figure` in the reports' style, `height` pixels high."""
    margin = {"l": 60, "r": 10, "t": 36, "b": 30}
    figure.update_layout(template="plotly_white", height=height, margin=margin, **shared_layout())
    if y_title is not None:
        figure.update_yaxes(title_text=escape(y_title, quote=False))  # Plotly reads tags
    return figure
