"""A settling plant's part of the replay's report."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import plotly.graph_objects as go

from clearwell.models.settling.arx import MOST_ORDER
from clearwell.replay.orders import compare_orders
from clearwell.replay.scoring import Scores
from clearwell.replay.tables import Records
from clearwell.replay.trace import Trace
from clearwell.report import charts

_OFTEN = 0.2


def page(trace: Trace, _: Records) -> tuple[dict[str, Any], dict[str, Any]]:
    return {} if np.isnan(trace.states).all() else {"order": _order_chart(trace)}, {}


def summary(trace: Trace, scores: Scores) -> dict[str, Any]:
    return {"orders": asdict(compare_orders(trace, scores))}


def cautions(trace: Trace) -> Iterator[str]:
    idle = np.isnan(trace.outputs.prediction).mean()
    if trace.plant.estimator.method == "paper" and idle > _OFTEN:
        yield (
            f"The paper's method gave no forecast at {idle:.0%} of the steps, where the forecast "
            "rests on learning alone. It needs the inlet and the flow to be measured and to vary. "
            'Try estimator.method = "tracking".'
        )


def _order_chart(trace: Trace) -> go.Figure:
    every = charts.thinning(trace)
    figure = go.Figure(
        go.Scatter(
            x=charts.time_axis(trace, trace.issued)[::every],
            y=trace.states[::every, trace.unknowns.index("order")],
            name="",
            line={"color": charts.TWIN, "shape": "hv", "width": 1.4},
        )
    )
    figure.update_xaxes(type="date")
    figure.update_yaxes(range=[0.5, MOST_ORDER + 0.5], dtick=1)
    return charts.styled(figure, "Order in use", height=240)
