"""An activated-sludge plant's part of the replay's report."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from clearwell.models.sludge.layout import EFFLUENT, INFLUENT
from clearwell.plant.clock import DAY
from clearwell.processes.activated_sludge.config import ActivatedSludgePlant
from clearwell.processes.activated_sludge.model_inputs import PLAUSIBLE_FACTOR, plausible_ranges
from clearwell.processes.activated_sludge.probes import Probes
from clearwell.processes.activated_sludge.signal_map import reported_outputs
from clearwell.replay.scoring import Scores, in_plant_unit
from clearwell.replay.trace import Trace
from clearwell.report.kind import Figures, KindReport
from clearwell.report.page import BLUE, INK
from clearwell.report.replay_charts import plot_stride, styled, time_axis
from clearwell.tables.records import Records
from clearwell.wording import listed


class SludgeReport(KindReport[ActivatedSludgePlant]):
    """Adds the virtual sensors, the estimated states, and cautions about the model's inputs."""

    template = "replay-activated-sludge.html"

    def cautions(self) -> list[str]:
        return [*_solver_failures(self.trace), *_implausible_inputs(self.plant, self.trace)]

    def checks_made(self) -> Iterator[str]:
        probes = Probes(self.plant, self.plant.signal_map().observers).checked
        if probes and self.plant.estimator.method == "tracking":
            yield f"{listed(probes)} for drift, against the twin."

    def summary(self, scores: Scores) -> dict[str, Any]:
        views = map(self.trace.of_target, self.plant.targets)
        return {"virtual_sensors": [_virtual_sensor(view) for view in views if _was_virtual(view)]}

    def page(self, records: Records, summary: dict[str, Any]) -> tuple[Figures, dict[str, Any]]:
        if np.isnan(self.trace.states).all():
            return {}, {}
        figures = {"states": _states_chart(self.plant, self.trace)}
        for number, sensor in enumerate(summary["virtual_sensors"]):
            figures[f"virtual-{number}"] = _virtual_chart(self.trace.of_target(sensor["signal"]))
        return figures, {}


def _was_virtual(trace: Trace) -> bool:
    """Say whether the target's probe was silent for a day, or for all the time, beside others."""
    unmeasured = trace.outputs.unmeasured & ~np.isnan(trace.outputs.estimates[:, 1])
    edges = np.flatnonzero(np.diff(unmeasured, prepend=False, append=False)).reshape(-1, 2)
    longest = int(np.diff(edges).max(initial=0))
    return longest >= min(DAY / trace.plant.clock.step, len(unmeasured))


def _virtual_sensor(trace: Trace) -> dict[str, Any]:
    """Return for how long the target was estimated without its probe, and how wide the band was."""
    log = trace.outputs
    widths = np.ptp(in_plant_unit(trace, log.estimates[log.unmeasured]), axis=1)
    return {
        "signal": trace.target,
        "unit": trace.signal.unit,
        "steps": int(log.unmeasured.sum()),
        "scored_steps": int(log.scored.sum()),
        "mean_width": float(np.nanmean(widths)),
    }


def _virtual_chart(trace: Trace) -> go.Figure:
    """Return the chart of the target's readings, and of its estimate where it had none."""
    log, every = trace.outputs, plot_stride(trace)
    shown = np.where(log.unmeasured[:, None], log.estimates, np.nan)[::every]
    times, (value, low, high) = (
        time_axis(trace, trace.issued)[::every],
        in_plant_unit(trace, shown).T,
    )
    figure = go.Figure()
    # A filled band cannot have gaps, so where the probe works it is closed up.
    for series in _band(times, np.nan_to_num(low), np.nan_to_num(high)):
        figure.add_trace(series)
    measured = in_plant_unit(trace, trace.measured)[::every]
    marker = {"color": INK, "size": 3}
    figure.add_scatter(x=times, y=measured, name="Measured", mode="markers", marker=marker)
    figure.add_scatter(x=times, y=value, name="Estimated", line={"color": BLUE, "width": 1})
    figure.update_xaxes(type="date")
    figure.update_yaxes(rangemode="tozero")
    return styled(figure, trace.signal.unit, height=300)


def _band(times: Any, low: Any, high: Any) -> list[go.Scatter]:
    edge = {"x": times, "mode": "lines", "line": {"width": 0}, "hoverinfo": "skip"}
    fill = {"fill": "tonexty", "fillcolor": "#bcdcee"}
    return [
        go.Scatter(y=y, showlegend=False, **edge, **more) for y, more in ((low, {}), (high, fill))
    ]


def _solver_failures(trace: Trace) -> Iterator[str]:
    plant = trace.plant
    failed = np.isnan(trace.outputs.prediction).mean()
    if plant.estimator.method != "off" and failed > 0.01:
        yield (
            f"The model could not be solved at {failed:.0%} of the steps, where the forecast rests "
            "on the signals alone. Check the units of the flows, and try clearwell simulate."
        )


def _implausible_inputs(plant: ActivatedSludgePlant, trace: Trace) -> Iterator[str]:
    signal_map = plant.signal_map()
    ranges = plausible_ranges(plant.flowsheet, signal_map)
    for signal, (least, most) in zip(signal_map.drivers, ranges, strict=True):
        values = trace.good_values[:, plant.signal_index(signal.name)]
        if count := np.count_nonzero(values < least):
            yield (
                f"{signal.name} was at or near zero in {count:,} steps, which the model took as a "
                "stop. If that is the meter dropping out, set its zero_is_missing or range."
            )
        if count := np.count_nonzero(values > most):
            yield (
                f"{signal.name} was over {PLAUSIBLE_FACTOR} times the plant file's value in "
                f"{count:,} steps, which the model left out. Check its unit."
            )


def _states_chart(plant: ActivatedSludgePlant, trace: Trace) -> go.Figure:
    """Return a chart of the estimates of unmeasured states, within two standard deviations."""
    layout, every = plant.flowsheet.layout, plot_stride(trace)
    measured = {signal.measures for signal in plant.signals.values()}
    outputs = reported_outputs(layout)  # the trace's states, under the model's own names
    names = [
        name
        for name in outputs
        if name not in measured
        and (name.startswith(INFLUENT) or name in (f"{EFFLUENT} NH4-N", f"{EFFLUENT} NO3-N"))
    ] + [f"{layout.tanks[-1]} {name}" for name in layout.model.nitrifiers]
    names += [f"{t} alpha" for t in layout.tanks if layout.diffusers and f"{t} DO" in measured]
    figure = make_subplots(rows=len(names), shared_xaxes=True, vertical_spacing=0.03)
    times = time_axis(trace, trace.issued)[::every]
    for panel, name in enumerate(names, start=1):
        column = outputs.index(name)
        value, sd = trace.states[::every, column], trace.standard_deviations[::every, column]
        for series in (
            *_band(times, np.maximum(value - 2 * sd, 0), value + 2 * sd),
            go.Scatter(x=times, y=value, name=name, line={"color": BLUE, "width": 1}),
        ):
            figure.add_trace(series.update(showlegend=False), row=panel, col=1)
        title = name.replace(" ", "<br>") + ("" if name.endswith(" alpha") else "<br>g/m3")
        figure.update_yaxes(title_text=title, rangemode="tozero", row=panel, col=1)
    figure.update_xaxes(type="date")
    return styled(figure, None, height=80 + 130 * len(names))


REPORT = SludgeReport
