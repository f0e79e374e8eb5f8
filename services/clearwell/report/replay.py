"""A replay's outputs: forecasts.csv, paths.csv, alarms.csv, summary.json and report.html.

The summary has each target's verdict, and the cautions that a reader must know before trusting it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clearwell.corrector.blend import MEMBERS
from clearwell.models.arrays import Floats
from clearwell.plant.clock import DAY
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role
from clearwell.replay.checking import running_flow
from clearwell.replay.path_scoring import mean_contributions, score_crossings, score_leads
from clearwell.replay.scoring import Scores, in_plant_unit, score
from clearwell.replay.trace import Trace
from clearwell.report import replay_charts
from clearwell.report.alarms import alarm_totals, alarms_csv
from clearwell.report.kind import ablation_cases, kind_report
from clearwell.report.outputs import summary_header, summary_json
from clearwell.report.page import SEVERITY_COLOURS, render
from clearwell.report.replay_alarms import alarms_page, checks_made
from clearwell.report.verdict import duration_in_words, fixed_point, verdict
from clearwell.tables.records import Records
from clearwell.v1.frame_pb2 import (
    QUALITY_DOUBTED,
    QUALITY_FLAT,
    QUALITY_GOOD,
    QUALITY_RANGE,
    QUALITY_UNSPECIFIED,
    Quality,
)

OUTPUTS = ("forecasts.csv", "paths.csv", "alarms.csv", "summary.json", "report.html")
_FORMAT = 1  # of summary.json
_MOST_FLAGGED = 0.5  # the share of a signal's readings above which the plant file is suspect
_MOST_LATE = 0.2  # the same for rows stamped just after a step's end
_JUST_AFTER = 0.02  # of a step

_QUALITY_NAMES = {
    number: name.removeprefix("QUALITY_").lower()
    for name, number in Quality.items()
    if number != QUALITY_UNSPECIFIED
}


def score_targets(trace: Trace, score_from: int | None) -> dict[str, Scores]:
    """Return the scores of each of the plant's targets, by its name."""
    scores = {trace.target: score(trace, score_from, kind_report(trace).cases())}
    for view in map(trace.of_target, trace.plant.targets[1:]):
        scores[view.target] = score(view, score_from, ablation_cases(view))
    return scores


def replay_files(
    trace: Trace, records: Records, scores: Mapping[str, Scores], summary: dict[str, Any]
) -> dict[str, str]:
    """Return the text of each of a replay's outputs by its file name."""
    texts = (
        forecasts_csv(trace),
        paths_table(trace).to_csv(index=False, lineterminator="\n"),
        alarms_csv(trace.plant, trace.alarms),
        summary_json(summary),
        _report_html(trace, scores, records, summary),
    )
    return dict(zip(OUTPUTS, texts, strict=True))


def forecasts_table(trace: Trace) -> pd.DataFrame:
    """Return the rows of forecasts.csv, one for each step, with times as ISO 8601 text."""
    plant, outputs = trace.plant, trace.outputs
    ends = _iso_ends(trace)
    numbers = {
        "forecast": outputs.forecast,
        "low": outputs.low,
        "high": outputs.high,
        "observed": trace.at_horizon(trace.measured),
        "persistence": trace.measured,
    }
    # The only text from the user is a signal's name, which cannot begin as a formula does.
    table = pd.DataFrame(
        {
            "issued": ends[: len(trace.steps)],
            "time": ends[plant.horizon_steps :],
            "signal": plant.target,
            **{name: _rounded(trace, v) for name, v in numbers.items()},
            "observed_quality": pd.Series(trace.at_horizon(trace.target_quality)).map(
                _QUALITY_NAMES
            ),
            "correction_version": outputs.version,
            **({"parameter_version": outputs.parameter_version} if plant.recalibrates else {}),
            "simulated": str(plant.simulated).lower(),
        }
    )
    # A band is only where there is one: an empty column would leave `dropna` no rows.
    estimates = zip(("estimate", "estimate_low", "estimate_high"), outputs.estimates.T, strict=True)
    present = {
        name: _rounded(trace, values)
        for name, values in estimates
        if name == "estimate" or not np.isnan(values).all()
    }
    return table.assign(**kind_report(trace).columns(), **present)


def paths_table(trace: Trace) -> pd.DataFrame:
    """Return the rows of paths.csv, by step, target and lead time, with times as ISO 8601 text."""
    plant, leads = trace.plant, np.array(trace.plant.leads)
    ends = np.array([*_iso_ends(trace), None], object)  # the last stands for no time
    issued = np.repeat(np.arange(len(trace.steps)), len(leads))
    due = issued + np.tile(leads, len(trace.steps))
    tables = []
    for view in map(trace.of_target, plant.targets):
        log, observed = view.outputs, np.append(view.measured, np.full(leads[-1], np.nan))[due]
        numbers = {"forecast": log.paths, "low": log.lows, "high": log.highs, "observed": observed}
        columns = {"issued": ends[issued], "time": ends[due], "signal": view.target}
        columns |= {name: _rounded(view, values.ravel()) for name, values in numbers.items()}
        for limit in ("floor", "ceiling"):
            chances = log.chances.get(limit, np.full(len(issued), np.nan))
            steps = log.steps_to_crossing.get(limit, np.zeros(len(trace.steps), int))[issued]
            columns[f"{limit}_chance"] = chances.ravel().astype(np.float64).round(3)
            columns[f"{limit}_time"] = ends[np.where(steps, issued + steps, -1)]
        tables.append(pd.DataFrame(columns, index=issued))
    table = pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)
    return table.assign(simulated=str(plant.simulated).lower())


def _iso_ends(trace: Trace) -> list[str]:
    return [trace.plant.clock.local(time).isoformat() for time in trace.ends.tolist()]


def _rounded(trace: Trace, values: Floats) -> Floats:
    """Return values in the plant file's unit, to six decimals or else six significant digits."""
    values = in_plant_unit(trace, values)
    rounded = np.round(values, 6)
    is_tiny = (np.abs(values) < 1e-4) & (values != 0)
    if trace.signal.role is Role.OTHER and trace.signal.measures is None:  # of any size at all
        rounded[is_tiny] = [float(f"{value:.6g}") for value in values[is_tiny]]
    return rounded


def forecasts_csv(trace: Trace) -> str:
    """Return the text of forecasts.csv."""
    return forecasts_table(trace).to_csv(index=False, lineterminator="\n")


def summarise(trace: Trace, records: Records, by_target: Mapping[str, Scores]) -> dict[str, Any]:
    """Return the summary. It holds no timing and no path, so equal runs give equal files."""
    plant, scores = trace.plant, by_target[trace.target]

    def iso(time: int) -> str:
        return plant.clock.local(int(time)).isoformat()

    quality = {
        name: {word: int(np.sum(column == number)) for number, word in _QUALITY_NAMES.items()}
        for name, column in zip(plant.signals, trace.quality.T, strict=True)
    }
    return {
        **summary_header(_FORMAT, plant, plant.simulated),
        "step_seconds": plant.clock.step,
        "horizon_seconds": plant.clock.step * plant.horizon_steps,
        "kinetics": plant.model_name,
        "first": iso(trace.issued[0]),
        "last": iso(trace.issued[-1]),
        "score_from": iso(scores.score_from),
        **_target_summary(trace, scores),
        "further_targets": [
            _target_summary(trace.of_target(name), by_target[name]) for name in plant.targets[1:]
        ],
        "trainings": int(trace.outputs.version.max()),
        "advice": None,  # unless the kind gives dose advice
        **kind_report(trace).summary(scores),
        "alarms": alarm_totals(trace.alarms, int(trace.issued[-1])),
        "blind_spots": plant.blind_spots(),
        "implications": plant.implications(_running_flow(trace)),
        "objections": plant.objections(_running_flow(trace)),
        "quality": quality,
        "files": [
            asdict(file) | {"first": iso(file.first), "last": iso(file.last)}
            for file in records.files
        ],
        "warnings": cautions(trace, records),
    }


def _target_summary(trace: Trace, scores: Scores) -> dict[str, Any]:
    """Return the keys of the summary that each target has."""
    scored, crossings = len(scores.rows), score_crossings(trace, scores.score_from)
    return {
        "signal": trace.target,
        "unit": trace.signal.unit,
        "verdict": asdict(verdict(trace.plant, trace.target, scores)),
        "scorable_steps": scores.scorable,
        "forecast_share": scored / scores.scorable if scores.scorable else None,
        "persistence_carried": scores.carried,
        "skill": scores.skill,
        "skill_range": scores.skill_range,
        "overall": asdict(scores.overall),
        "unflagged": asdict(scores.unflagged),
        "varying": asdict(scores.varying),
        "upsets": asdict(scores.upsets),
        "months": {month: asdict(period) for month, period in scores.months.items()},
        "leads": [asdict(lead) for lead in score_leads(trace, scores)],
        "crossings": {limit: asdict(found) for limit, found in crossings.items()},
        "contributions": mean_contributions(trace, scores),
    }


def _running_flow(trace: Trace) -> float | None:
    return running_flow(trace.plant, trace.plant.in_file_units(trace.good_values))


def _report_html(
    trace: Trace, by_target: Mapping[str, Scores], records: Records, summary: dict[str, Any]
) -> str:
    """Return the text of report.html."""
    scores, figures = by_target[trace.target], {}
    for number, part in enumerate((summary, *summary["further_targets"])):
        view, suffix = trace.of_target(part["signal"]), f"-{number}" if number else ""
        figures[f"forecast{suffix}"] = replay_charts.forecast_chart(view, by_target[view.target])
        if part["months"] and len(part["leads"]) > 1:
            figures[f"leads{suffix}"] = replay_charts.lead_chart(view, part["leads"])
    if scores.months:
        figures["months"] = replay_charts.monthly_error_chart(trace, scores)
        figures["coverage"] = replay_charts.coverage_chart(scores)
    kind = kind_report(trace)
    kind_figures, kind_context = kind.page(records, summary)
    alarm_figures, alarm_context = alarms_page(trace, records)
    weights = trace.outputs.weights[trace.issued >= scores.score_from]
    weights = weights[~np.isnan(weights[:, 0])]
    typical = scores.overall.errors["twin"].mae or 0.0

    return render(
        kind.template,
        figures | alarm_figures | kind_figures,
        filters={
            "fixed_point": lambda value, size=typical: fixed_point(value, size),
            "duration": lambda seconds: duration_in_words(timedelta(minutes=round(seconds / 60))),
        },
        kind_of_plant=trace.plant.kind,
        **summary,
        first_target=summary,
        plant_file=trace.plant,
        horizon=duration_in_words(trace.plant.horizon),
        step=duration_in_words(trace.plant.step),
        thinning=replay_charts.plot_stride(trace),
        checks_made=[*checks_made(trace.plant), *kind.checks_made()],
        severity_colours=SEVERITY_COLOURS,
        **alarm_context,
        **kind_context,
        weights=dict(zip(MEMBERS, weights.mean(axis=0), strict=True)) if len(weights) else None,
    )


def cautions(trace: Trace, records: Records) -> list[str]:
    """Return what a reader must know about the records before trusting the verdict."""
    return [
        *plausibility_warnings(trace.plant, _running_flow(trace)),
        *records.warnings,
        *_frequent_faults(trace),
        *_outages(trace),
        *_zeros_read_as_missing(trace, records),
        *_late_timestamps(trace, records),
        *kind_report(trace).cautions(),
    ]


def plausibility_warnings(plant: Plant, flow: float | None = None) -> list[str]:
    """Return the objections to the plant file as warnings. `flow` is the usual one, in m3/h."""
    return [f"The plant file is implausible. {objection}" for objection in plant.objections(flow)]


def _frequent_faults(trace: Trace) -> Iterator[str]:
    """Yield faults so frequent that they more likely lie in the plant file than in the plant."""
    names = trace.plant.signals
    for name, values, quality in zip(names, trace.values.T, trace.quality.T, strict=True):
        read = np.count_nonzero(~np.isnan(values))
        for flag, fault, fix in (
            (QUALITY_RANGE, "out of range", "unit and range"),
            (QUALITY_FLAT, "a flat line", "flat_after"),
        ):
            if (count := np.count_nonzero(quality == flag)) > _MOST_FLAGGED * read:
                yield (
                    f"{count / read:.0%} of the readings of {name} were flagged as {fault} and "
                    f"not used. Check its {fix} in the plant file."
                )


def _outages(trace: Trace) -> Iterator[str]:
    """Yield the longest outage of each target, and of the dose, if it is out of the usual."""
    plant = trace.plant
    for name, consequence in (
        *((target, "That spell is not scored.") for target in plant.targets),
        (plant.named(Role.DOSE), "The twin took the dose to be unchanged."),
    ):
        if name is None:
            continue
        quality = trace.quality[:, plant.signal_index(name)]
        good = np.flatnonzero(quality == QUALITY_GOOD)
        if len(good) < 2:
            continue
        edges = np.array([-1, *good, len(quality)])
        gaps = np.diff(edges)
        longest = int(np.argmax(gaps))
        least = max(DAY // plant.clock.step, 6 * plant.horizon_steps, 10 * np.median(gaps))
        if gaps[longest] > least:
            outage = slice(edges[longest] + 1, edges[longest + 1])
            first, last = (plant.clock.local(int(t)).date() for t in trace.issued[outage][[0, -1]])
            yield f"{name} {_fault(quality[outage])} from {first} to {last}. {consequence}"


def _fault(quality: NDArray[np.int8]) -> str:
    faults: dict[int, str] = {
        QUALITY_FLAT: "was stuck",
        QUALITY_RANGE: "was out of range",
        QUALITY_DOUBTED: "was out of service",
    }
    return faults.get(int(np.bincount(quality).argmax()), "had no reading")


def _zeros_read_as_missing(trace: Trace, records: Records) -> Iterator[str]:
    plant = trace.plant
    zeros = np.count_nonzero(records.values[:, plant.signal_index(plant.target)] == 0)
    if zeros and plant.signals[plant.target].zero_is_missing:
        yield (
            f"{zeros:,} zeros of {plant.target} were read as “not measured”, as zero_is_missing "
            "asks. A real zero would look the same."
        )


def _late_timestamps(trace: Trace, records: Records) -> Iterator[str]:
    """Yield a caution if many readings come just after a step's end, and so count in the next."""
    ended = trace.issued[np.maximum(np.searchsorted(trace.issued, records.times, "right") - 1, 0)]
    after = records.times - ended
    just_after = after[(after > 0) & (after <= _JUST_AFTER * trace.plant.clock.step)]
    if len(just_after) > _MOST_LATE * len(after):
        offset = int(trace.plant.step_offset.total_seconds() + just_after.max())
        yield (
            f"{len(just_after) / len(after):.0%} of the rows are stamped just after a step ends, "
            f'and so count a step late. Set step_offset = "{offset} s" in the plant file.'
        )
