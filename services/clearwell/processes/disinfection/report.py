"""A disinfection plant's part of a replay's report: dose advice, warnings, CT and demand.

The fields of the scores are keys of summary.json, and are read by the templates.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any

import numpy as np
import plotly.graph_objects as go
from google.protobuf.timestamp_pb2 import Timestamp
from numpy.typing import NDArray
from plotly.subplots import make_subplots

from clearwell.models.arrays import Floats
from clearwell.plant.clock import HOUR
from clearwell.plant.signals import Role
from clearwell.plant.units import conversion
from clearwell.processes.disinfection.config import DisinfectionPlant
from clearwell.processes.disinfection.contact_tank import Conditions
from clearwell.processes.disinfection.estimator import raw_water_prior
from clearwell.processes.disinfection.kinetics import ChlorineKinetics
from clearwell.processes.disinfection.segments import in_words
from clearwell.replay.path_scoring import breach_starts
from clearwell.replay.scoring import Scores, in_plant_unit
from clearwell.replay.trace import Trace
from clearwell.report import replay_charts as charts
from clearwell.report.kind import Figures, KindReport, ablation_cases
from clearwell.report.page import BLUE, FAULT, INK, ORANGE
from clearwell.tables.records import Records
from clearwell.v1.frame_pb2 import QUALITY_GOOD
from clearwell.v1.inputs_pb2 import LabResult

_Mask = NDArray[np.bool_]

_OFTEN = 0.2  # of the steps; a residual above the dose more often than this earns a caution
# Columns of forecasts.csv: the endings of a measure's, and the controller's other figures.
_INACTIVATION = ("", "_forecast", "_low", "_high")
_FIGURES = ("needed_residual", "tthm", "haa5", "tap_tthm", "tap_haa5", "tap_residual")
_NO_PROOF = (
    "History cannot prove a saving: the advice was not followed, so nothing measured shows what it "
    "would have left in the water."
)
_NO_COMPLIANCE = "This is not a compliance figure: clearwell compliance gives those."


@dataclass(frozen=True)
class _WarningScores:
    """How the warnings of one limit did.

    A warning is one step's. A breach is a spell of good readings beyond the limit.
    """

    breaches: int  # warned of before they began
    warnings: int  # whose time had a good reading
    false: int  # of those, the ones at whose time the reading was within the limit


@dataclass(frozen=True)
class _BreachScores:
    """The breaches of one limit, which is in the plant file's unit, and the warnings of them."""

    limit: float
    hours: float
    breaches: int
    likely: _WarningScores
    possible: _WarningScores  # with the likely ones


@dataclass(frozen=True)
class _DoseScores:
    """The mean dose advised and applied, over the steps that have both."""

    signal: str
    unit: str | None
    steps: int
    steps_without_advice: int
    mean_advised: float | None
    mean_applied: float | None


@dataclass(frozen=True)
class _CtScores:
    """The distribution of CT, the residual times t10, in mg min/L."""

    lowest: float
    percentile_5: float
    median: float
    t10_share: float  # of the mean residence time


@dataclass(frozen=True)
class AdviceScores:
    """What a replay's advice and warnings came to. A part is None if the plant has none."""

    dose: _DoseScores | None
    floor: _BreachScores | None
    ceiling: _BreachScores | None
    ct: _CtScores | None


def _doses(trace: Trace) -> tuple[Floats, Floats]:
    """Return each step's advice and what was dosed in the step after, in the dose's own unit."""
    plant = trace.plant
    (name,) = plant.actuators
    applied = np.append(trace.good_values[1:, plant.signal_index(name)], np.nan)
    scale = plant.signals[name].from_internal.scale
    return trace.setpoints.values[name] * scale, applied * scale


def score_advice(plant: DisinfectionPlant, trace: Trace, score_from: int) -> AdviceScores:
    """Score the advice issued from the time `score_from`, beside what was dosed and measured."""
    scored, limits = trace.issued >= score_from, trace.plant.limits
    ct = trace.setpoints.figures["ct"]
    ct, ct_scores = ct[scored & ~np.isnan(ct)], None
    if len(ct):
        lowest, low, median = float(ct.min()), float(np.quantile(ct, 0.05)), float(np.median(ct))
        ct_scores = _CtScores(lowest, low, median, _t10_share(plant, trace))
    return AdviceScores(
        dose=_score_doses(trace, scored) if trace.plant.actuators else None,
        floor=_score_breaches(trace, scored, limits.floor, trace.outputs.low, -1),
        ceiling=_score_breaches(trace, scored, limits.ceiling, trace.outputs.high, 1),
        ct=ct_scores,
    )


def _score_inactivation(
    plant: DisinfectionPlant, trace: Trace, score_from: int
) -> list[dict[str, Any]]:
    """Score each required measure: its steps, its forecast, and how often it set the dose."""
    scored, found = trace.issued >= score_from, []
    binding = np.array(trace.setpoints.priorities)[scored]
    for measure, required in plant.compliance.required.items() if plant.compliance else ():
        measured, forecast, low, high = trace.setpoints.inactivation[measure].T
        later = trace.at_horizon(measured)
        known, paired = measured[scored & ~np.isnan(measured)], scored & ~np.isnan(later + forecast)
        paired &= ~np.isnan(measured)
        means = {
            "mae": np.abs(forecast - later),
            "persistence_mae": np.abs(measured - later),
            "coverage": (low <= later) & (later <= high),
        }
        found.append(
            {
                "measure": measure,
                "required": required,
                "requirement": in_words(measure, required),
                "lowest": float(known.min()) if len(known) else None,
                "hours_short": float(np.sum(known < required) * plant.clock.step / HOUR),
                "share_binding": float(np.mean(binding == measure)) if plant.actuators else None,
            }
            | {name: float(v[paired].mean()) if paired.any() else None for name, v in means.items()}
        )
    return found


def _t10_share(plant: DisinfectionPlant, trace: Trace) -> float:
    """Return the median of t10 over the residence time, up to the analyser."""
    t10, minutes = plant.series.times_to_target(trace.good_values)
    return round(float(np.nanmedian(t10 / np.where(minutes > 0, minutes, np.nan))), 6)


def _score_doses(trace: Trace, scored: _Mask) -> _DoseScores:
    (name,) = trace.plant.actuators
    advised, applied = _doses(trace)
    both = scored & ~np.isnan(advised + applied)
    return _DoseScores(
        signal=name,
        unit=trace.plant.signals[name].unit,
        steps=int(both.sum()),
        steps_without_advice=int(np.isnan(advised[scored]).sum()),
        mean_advised=float(advised[both].mean()) if both.any() else None,
        mean_applied=float(applied[both].mean()) if both.any() else None,
    )


def _score_breaches(
    trace: Trace, scored: _Mask, limit: float | None, edge: Floats, sign: int
) -> _BreachScores | None:
    if limit is None:
        return None
    plant = trace.plant
    measured = np.where(trace.target_quality == QUALITY_GOOD, trace.measured, np.nan)
    beyond, later = sign * (measured - limit) > 0, trace.at_horizon(measured)
    starts = breach_starts(measured, beyond, scored)

    def score_warnings(values: Floats) -> _WarningScores:
        given = sign * (values - limit) > 0
        # One given during the spell before is about that spell, and no warning of this one.
        ahead = given & ~beyond
        checked = given & scored & ~np.isnan(later)
        return _WarningScores(
            breaches=sum(bool(ahead[max(s - plant.horizon_steps, 0) : s].any()) for s in starts),
            warnings=int(checked.sum()),
            false=int(np.sum(checked & (sign * (later - limit) <= 0))),
        )

    return _BreachScores(
        limit=plant.signals[plant.target].from_internal(limit),
        hours=float(np.sum(beyond & scored) * plant.clock.step / HOUR),
        breaches=len(starts),
        likely=score_warnings(trace.outputs.forecast),
        possible=score_warnings(edge),
    )


def _advice_chart(trace: Trace) -> go.Figure:
    """Return a chart of the advice and the dose, above the residual that the dose left."""
    plant, every = trace.plant, charts.plot_stride(trace)
    times = charts.time_axis(trace, trace.issued)[::every]
    (name,) = plant.actuators
    advised, applied = _doses(trace)
    residual = trace.good_values[:, plant.signal_index(plant.target)]
    figure = make_subplots(rows=2, shared_xaxes=True, vertical_spacing=0.05, row_heights=[3, 2])
    for panel, label, values, line in (
        (1, "Dosed", applied, {"color": ORANGE, "shape": "hv"}),
        (1, "Advised", advised, {"color": BLUE, "shape": "hv", "width": 1.4}),
        (2, "Measured", in_plant_unit(trace, residual), {"color": INK, "width": 1}),
    ):
        drawn = values[::every].astype(np.float32)
        series = go.Scatter(x=times, y=drawn, name=label, line=line, yhoverformat=".2f")
        figure.add_trace(series, row=panel, col=1)
    for label, limit in plant.limits:
        if limit is not None:
            level = plant.signals[plant.target].from_internal(limit)
            dotted = {"color": FAULT, "dash": "dot"}
            figure.add_hline(level, line=dotted, annotation_text=label, row=2, col=1)
    for panel, (label, signal) in enumerate((("Dose", name), ("Residual", plant.target)), start=1):
        title = f"{label}<br>{plant.signals[signal].unit}"
        figure.update_yaxes(title_text=title, rangemode="tozero", row=panel, col=1)
    figure.update_xaxes(type="date", range=[times[-charts.FIRST_VIEW_STEPS :][0], times[-1]])
    spans = [{"label": "Week", "count": 7, "step": "day"}, {"label": "All", "step": "all"}]
    figure.update_xaxes(rangeselector={"buttons": spans}, row=1, col=1)
    return charts.styled(figure, None, height=440)


@dataclass(frozen=True)
class _LabSample:
    """A laboratory sample, to set beside what the estimator made of the same water."""

    row: int  # the step at which the sampled water reached the analyser
    results: dict[str, LabResult]  # in mg/L
    demand: float  # mg/L that the kinetics give for this water, under that step's conditions


def _lab_samples(plant: DisinfectionPlant, trace: Trace, records: Records) -> list[_LabSample]:
    """Return the samples that fall in the replay and that the plant's kinetics can use."""
    if plant.lab is None:
        return []
    kinetics = ChlorineKinetics(plant)
    hours = trace.conditions["hours"]
    usable = sorted(
        (r for r in records.lab if r.analyte in trace.state_names), key=lambda r: r.sampled
    )
    samples = []
    for sampled, group in groupby(usable, key=lambda result: result.sampled):
        row = plant.clock.index(sampled) - trace.steps.start
        if not 0 <= row < len(hours) or np.isnan(hours[row]):
            continue
        row = plant.clock.index(sampled + float(hours[row]) * HOUR) - trace.steps.start
        if row >= len(hours):
            continue
        results = {
            result.analyte: LabResult(
                analyte=result.analyte,
                sampled=Timestamp(seconds=sampled),
                value=conversion(plant.lab.analytes[result.analyte].unit, "mg/L")(result.value),
                below_detection=result.below_detection,
            )
            for result in group
        }
        conditions = Conditions(*(float(trace.conditions[n][row]) for n in Conditions._fields))
        prior = raw_water_prior(trace.state_names, results.values(), conditions.hours, plant.values)
        residual, _ = kinetics.react([conditions], prior.mean)
        samples.append(_LabSample(row, results, conditions.dose - float(residual[0])))
    return samples


def kinetics_fit(trace: Trace) -> bool:
    """Return whether the estimated water explained the residual, to a tenth, at most steps."""
    implied = trace.conditions["dose"] - trace.demand
    known = ~np.isnan(implied)
    close = np.abs(implied - trace.measured)[known] <= 0.1 * trace.measured[known] + 0.02
    return bool(close.sum() >= 0.8 * known.sum())


def _demand_chart(trace: Trace, samples: list[_LabSample]) -> go.Figure:
    """Return a chart of total demand, and below it each analyte that the laboratory found."""
    found = [
        name
        for name in trace.state_names
        if any(name in s.results and not s.results[name].below_detection for s in samples)
    ]
    figure = make_subplots(
        rows=1 + len(found),
        shared_xaxes=True,
        vertical_spacing=0.03,
        row_heights=[2.5, *[1] * len(found)],
    )
    times, every = charts.time_axis(trace, trace.issued), charts.plot_stride(trace)
    panels = [("Demand", trace.demand, [(s.row, s.demand, False) for s in samples])]
    for name in found:
        results = [(s.row, s.results[name]) for s in samples if name in s.results]
        points = [(row, result.value, result.below_detection) for row, result in results]
        panels.append((name, trace.states[:, trace.state_names.index(name)], points))
    for panel, (name, estimate, points) in enumerate(panels, start=1):
        estimated = go.Scatter(
            x=times[::every],
            y=estimate[::every].astype(np.float32),
            name="Estimated",
            line={"color": BLUE, "width": 1},
            **charts.sparse_markers(trace),
        )
        symbols = ["triangle-down-open" if below else "circle" for _, _, below in points]
        sampled = go.Scatter(
            x=[times[row] for row, _, _ in points],
            y=[value for _, value, _ in points],
            name="From the lab sample",
            mode="markers",
            marker={"color": FAULT, "size": 8, "symbol": symbols},
        )
        for series in (estimated, sampled):
            series.update(showlegend=panel == 1, legendgroup=series.name, yhoverformat=".3f")
            figure.add_trace(series, row=panel, col=1)
        figure.update_yaxes(title_text=f"{name}<br>mg/L", rangemode="tozero", row=panel, col=1)
    figure.update_xaxes(type="date")
    return charts.styled(figure, None, height=300 + 110 * len(found))


class DisinfectionReport(KindReport[DisinfectionPlant]):
    """The report of a disinfection plant, which adds estimated demand and dose advice."""

    template = "replay-disinfection.html"

    def cases(self) -> dict[str, Floats]:
        """Return Matsumoto's four cases, lab values held or estimated, and learning alone."""
        outputs, held = self.trace.outputs, self.trace.ablation("held")
        if held is None:
            return {"A": outputs.prediction, "B": outputs.forecast} if self.plant.ablation else {}
        cases = {"A": held.prediction, "B": held.forecast, "C": outputs.prediction}
        return cases | {"D": outputs.forecast, "learning": ablation_cases(self.trace)["learning"]}

    def columns(self) -> dict[str, Any]:
        if not self.plant.is_advised:
            return {}
        setpoints, columns = self.trace.setpoints, dict[str, Any]()
        for name in self.plant.actuators:  # one at most
            columns["dose_advised"], columns["dose_applied"] = np.round(_doses(self.trace), 6)
            columns["reason"] = setpoints.reasons[name]
        ct = setpoints.figures["ct"].round(2)
        columns |= {"warnings": setpoints.warnings, "ct_estimate": ct}
        for measure in self.plant.series.measures if self.plant.compliance else ():
            due = setpoints.inactivation[measure].round(4)
            columns |= dict(zip((measure + end for end in _INACTIVATION), due.T, strict=True))
        if self.plant.has_ranked_limits:
            figures = setpoints.figures
            columns |= {name: figures[name].round(4) for name in _FIGURES if name in figures}
            columns["binding_limit"], columns["notes"] = setpoints.priorities, setpoints.notes
        return columns

    def summary(self, scores: Scores) -> dict[str, Any]:
        if not self.plant.is_advised:
            return {}
        advice = asdict(score_advice(self.plant, self.trace, scores.score_from))
        if self.plant.compliance:
            advice["inactivation"] = _score_inactivation(self.plant, self.trace, scores.score_from)
        return {"advice": advice | {"caution": _NO_PROOF, "ct_caution": _NO_COMPLIANCE}}

    def cautions(self) -> Iterator[str]:
        dose, measured = self.trace.conditions["dose"], self.trace.measured
        known = ~np.isnan(dose + measured)
        if known.any() and (share := np.mean(measured[known] > dose[known])) > _OFTEN:
            yield (
                f"The residual was above the dose at {share:.0%} of the steps, which no chemistry "
                "explains. Check the units, and whether there is a second dosing point."
            )

    def checks_made(self) -> Iterator[str]:
        target, dose = self.plant.target, self.plant.named(Role.DOSE)
        if not np.isnan(self.trace.conditions["dose"]).all():
            yield f"{target} against the twin, for a frozen, dead or unresponsive analyser."
        if dose and self.plant.limits.floor is not None:
            yield f"{dose} for a pump that delivers nothing."

    def page(self, records: Records, summary: dict[str, Any]) -> tuple[Figures, dict[str, Any]]:
        trace, figures = self.trace, {}
        samples = _lab_samples(self.plant, trace, records)
        if (advice := summary["advice"]) and advice["dose"] and advice["dose"]["steps"]:
            figures["advice"] = _advice_chart(trace)
        if not np.isnan(trace.demand).all():
            figures["demand"] = _demand_chart(trace, samples)
        return figures, {"samples": len(samples), "fits": kinetics_fit(trace)}


REPORT = DisinfectionReport
