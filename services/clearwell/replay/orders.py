"""Shiba's comparison: how a settling tank's model does at each order, by his method and by ours."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from clearwell.models.arrays import Floats
from clearwell.models.settling.arx import MOST_ORDER, side_by_side
from clearwell.plant.plant import Plant
from clearwell.plant.settling import columns, paper_fit, tracking_fit
from clearwell.replay.scoring import Scores, in_plant_unit
from clearwell.replay.trace import Trace

ORDERS = range(1, MOST_ORDER + 1)


@dataclass(frozen=True)
class Trial:
    """How one model did alone, with no corrector. The errors are None if none was scored."""

    steps: int
    mae: float | None
    relative_error: float | None  # the mean of each error over its measurement
    negative: int  # of the scored forecasts
    negative_in_all: int  # of every forecast since the records began


@dataclass(frozen=True)
class Orders:
    paper: dict[int, Trial]
    tracking: dict[int, Trial]
    chosen: Trial  # ours, at the order that it chose at each step
    persistence: Trial


def compare_orders(trace: Trace, scores: Scores) -> Orders:
    """Score every order on the steps of the verdict, at the plant's horizon."""
    with threadpool_limits(1, user_api="blas"):  # as in the run itself
        paper, tracking, chosen = forecasts_by_order(trace.plant, trace.good_values)
    observed = in_plant_unit(trace, trace.at_horizon(trace.measured))

    def scored(forecasts: Floats) -> Trial:
        return trial(in_plant_unit(trace, forecasts), observed, scores.rows)

    return Orders(
        paper=dict(zip(ORDERS, map(scored, paper), strict=True)),
        tracking=dict(zip(ORDERS, map(scored, tracking), strict=True)),
        chosen=scored(chosen),
        persistence=scored(scores.unchanged),
    )


def forecasts_by_order(plant: Plant, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the estimator's fits each step in turn. The first two results have a row per order."""
    papers, ours = [paper_fit(plant, order) for order in ORDERS], tracking_fit(plant, None)
    paper, tracking = np.empty((2, len(ORDERS), len(values)))
    chosen = np.empty(len(values))
    for step, row in enumerate(values[:, columns(plant)]):
        for fit in papers:
            fit.take(row)
        ours.take(row)
        for forecasts, models in (
            (paper, [fit.model() for fit in papers]),
            (tracking, [ours.model(order) for order in ORDERS]),
        ):
            forecasts[:, step] = side_by_side(models).course(plant.horizon_steps)[-1]
        chosen[step] = tracking[ours.order - 1, step]
    return paper, tracking, chosen


def trial(forecasts: Floats, observed: Floats, rows: NDArray[np.int64]) -> Trial:
    rows = rows[~np.isnan(forecasts[rows])]
    errors, measured = np.abs(forecasts - observed)[rows], observed[rows]
    relative = errors[measured > 0] / measured[measured > 0]
    return Trial(
        steps=len(rows),
        mae=float(errors.mean()) if len(errors) else None,
        relative_error=float(relative.mean()) if len(relative) else None,
        negative=int(np.sum(forecasts[rows] < 0)),
        negative_in_all=int(np.sum(forecasts < 0)),
    )
