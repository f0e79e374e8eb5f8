"""The chart of dose advice."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from clearwell.replay.advice import doses
from clearwell.replay.scoring import in_plant_unit
from clearwell.replay.trace import Trace
from clearwell.report import charts


def advice_chart(trace: Trace) -> go.Figure:
    """The advice and the dose, above the residual that the dose left."""
    plant, every = trace.plant, charts.thinning(trace)
    times = charts.time_axis(trace, trace.issued)[::every]
    (name,), (advised, applied) = plant.actuators, doses(trace)
    residual = trace.good_values[:, list(plant.signals).index(plant.target)]
    figure = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.05, row_heights=[3, 2])
    for panel, label, values, line in (
        (1, "Dosed", applied, {"color": charts.RIDGE, "shape": "hv"}),
        (1, "Advised", advised, {"color": charts.TWIN, "shape": "hv", "width": 1.4}),
        (2, "Measured", in_plant_unit(trace, residual), {"color": charts.INK, "width": 1}),
    ):
        drawn = values[::every].astype(np.float32)
        series = go.Scatter(x=times, y=drawn, name=label, line=line, yhoverformat=".2f")
        figure.add_trace(series, row=panel, col=1)
    for label, limit in plant.limits:
        if limit is not None:
            level = plant.signals[plant.target].from_internal(limit)
            dotted = {"color": charts.FAULT, "dash": "dot"}
            figure.add_hline(level, line=dotted, annotation_text=label, row=2, col=1)
    for panel, (label, signal) in enumerate((("Dose", name), ("Residual", plant.target)), start=1):
        title = f"{label}<br>{plant.signals[signal].unit}"
        figure.update_yaxes(title_text=title, rangemode="tozero", row=panel, col=1)
    figure.update_xaxes(type="date", range=[times[-charts.FIRST_VIEW_STEPS :][0], times[-1]])
    spans = [{"label": "Week", "count": 7, "step": "day"}, {"label": "All", "step": "all"}]
    figure.update_xaxes(rangeselector={"buttons": spans}, row=1, col=1)
    return charts.styled(figure, None, height=440)
