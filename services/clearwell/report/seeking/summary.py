"""summary.json: a trial's figures, for programs and for the page."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from clearwell.models.arrays import Floats
from clearwell.plant.control import Strategy
from clearwell.replay.closed_loop import ClosedLoop
from clearwell.replay.judging import judge, last_quarter
from clearwell.replay.sweep import Sweep
from clearwell.replay.trial import Trial
from clearwell.report.seeking import verdict
from clearwell.report.seeking.columns import Column, columns
from clearwell.report.summaries import heading

FORMAT = 1


def summarise(trial: Trial, swept: Sweep, loops: Mapping[Strategy, ClosedLoop]) -> dict[str, Any]:
    """Return the summary. It holds no timing and no path, so equal runs give equal files."""
    plant, tuned = trial.plant, trial.tuning
    actuators, terms = columns(plant, swept.tariff)
    main = plant.control.strategy if plant.control.strategy in loops else list(loops)[-1]
    days = len(loops[main].terms)
    summary: dict[str, Any] = {
        **heading(FORMAT, plant, True),
        "strategy": main,
        "days": days,
        "judged_from_day": last_quarter(days).start + 1,
        "diurnal": bool(trial.swing),
        "noise": trial.noise,
        "twin_error": trial.twin_error,
        "twin_factors": trial.factors,
        "seed": trial.seed,
        "calibrated": dict(plant.values),
        "units": {column.name: column.unit for column in (*actuators, *terms)},
        "limits": _named(terms[:-1], swept.tariff.limits),
        "start": _named(actuators, trial.start),
        "sweep": _sweep(swept, actuators, terms),
        "strategies": {
            name: {"file": "trajectory.csv" if name == main else f"trajectory-{name}.csv"}
            | _strategy(loop, swept, actuators, terms)
            for name, loop in loops.items()
        },
        "tuning": {
            "time_constant_days": tuned.time_constant,
            "window_days": tuned.window,
            "first_gradient_days": tuned.least_days,
            "lead_days": tuned.lead_days,
            "actuators": {
                column.name: {
                    "range": [column.number(end) for end in axis[[0, -1]]],
                    "dither": float(amplitude * np.ptp(axis) * column.scale),
                    "period_days": float(period),
                    "most_per_day": float(speed * np.ptp(axis) * column.scale),
                }
                for column, axis, amplitude, period, speed in zip(
                    actuators,
                    swept.axes,
                    tuned.amplitudes,
                    tuned.periods,
                    tuned.speeds,
                    strict=True,
                )
            },
        },
    }
    for own in summary["strategies"].values():
        own["verdict"] = verdict.of_strategy(summary, own)
    summary["verdict"] = verdict.overall(summary)
    summary["warnings"] = verdict.warnings(summary, trial.usual_days(swept))
    return summary


def _sweep(swept: Sweep, actuators: list[Column], terms: list[Column]) -> dict[str, Any]:
    (place, best), (points, fine), limits = swept.best(), swept.refined(), swept.tariff.limits
    feasible = points[(fine[:, :-1] <= limits).all(axis=1) & ~np.isnan(fine[:, -1])]
    extent = {
        column.name: [column.number(values.min()), column.number(values.max())]
        for column, values in zip(actuators, feasible.T, strict=True)
        if len(values)
    }
    return {
        "points": swept.terms[..., -1].size,
        "unsolved": int(np.isnan(swept.terms[..., -1]).sum()),
        "feasible": extent or None,
        "best": {
            "actuators": _named(actuators, place),
            "limited": _named(terms[:-1], best[:-1]),
            "cost": float(best[-1]),
            "unmet": [
                c.name for c, over in zip(terms[:-1], best[:-1] > limits, strict=True) if over
            ],
        },
    }


def _strategy(
    loop: ClosedLoop, swept: Sweep, actuators: list[Column], terms: list[Column]
) -> dict[str, Any]:
    judged = judge(loop, swept)
    spells = [list(days) for _, days in groupby(enumerate(loop.pursuits, 1), lambda day: day[1])]
    return {
        "settled_day": judged.settled,
        "actuators": _named(actuators, judged.positions),
        "cost": float(judged.means[-1]),
        "cost_over_best": judged.excess,
        "limits": {
            column.name: {
                "mean": column.number(judged.means[index]),
                "peak": column.number(judged.peaks[index]),
                "days_over": judged.days_over[index],
            }
            for index, column in enumerate(terms[:-1])
        },
        "pursued": [
            {"term": spell[0][1] or None, "from_day": spell[0][0], "to_day": spell[-1][0]}
            for spell in spells
        ],
        "trips": [
            {"day": day, "actuator": entry.actuator, "event": entry.event, "why": entry.detail}
            for day, entry in loop.trips
        ],
    }


def _named(shown: Sequence[Column], values: Floats) -> dict[str, float]:
    return {c.name: c.number(value) for c, value in zip(shown, values.tolist(), strict=True)}
