"""The summary.json of `clearwell compliance`: the counts, the verdict, and what both rest on."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import groupby
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from clearwell.plant.clock import DAY, HOUR
from clearwell.processes.disinfection.compliance.analysers import LONGEST_SPELL
from clearwell.processes.disinfection.compliance.by_products import NetworkRecord
from clearwell.processes.disinfection.compliance.daily import (
    STATUSES,
    Day,
    benchmark,
    monthly_means,
)
from clearwell.processes.disinfection.compliance.study import Study
from clearwell.processes.disinfection.sections import Measure
from clearwell.processes.disinfection.segments import ORGANISMS, in_words
from clearwell.replay.checking import running_flow
from clearwell.report.outputs import summary_header
from clearwell.wording import count, listed, stated

_FORMAT = 1
_APPROVAL = (
    "The regulator approves the method, the baffling factors and the required inactivation. "
    "This report does the arithmetic, and takes the place of no official form."
)
_TESTED_SHARE = 0.91  # of the greatest flow, which a tracer study must reach
_LONGEST_RESIDENCE = 14 * DAY / 60  # minutes; in one segment, more is likely a slip of unit
_METHODS = {
    "step": "The tables are read at the next colder row, and the next higher pH and residual.",
    "linear": "The tables are interpolated linearly.",
    "regression": (
        "CT for Giardia in free chlorine is from the regression of Smith et al. (1995). The other "
        "tables are read at the next colder row."
    ),
}


def summarise(study: Study) -> dict[str, Any]:
    """Return the contents of summary.json."""
    plant, rules, days = study.plant, study.rules, study.days
    analysers = study.analysers.values()
    profile = {measure: _profile(days, measure) for measure in ORGANISMS}
    summary = summary_header(_FORMAT, plant, plant.simulated) | {
        "time_zone": plant.time_zone,
        "first": days[0].date.isoformat(),
        "last": days[-1].date.isoformat(),
        "rule": rules.rule,
        "ct_method": rules.ct_method,
        "required": rules.required,
        "entry_signal": plant.series.last.residual.signal,
        "entry_floor": plant.entry_floor,
        "days": _counts(days),
        "months": [
            {"month": month, "days": _counts(its_days)}
            | {measure: profile[measure].get(month) for measure in ORGANISMS}
            for month, its_days in by_month(days)
        ],
        "spells": _dated(study, study.entry.spells()),
        "gaps": _dated(study, (gap for record in analysers for gap in record.gaps())),
        "grab_samples": _dated(study, (c for record in analysers for c in record.grab_checks())),
        "benchmark": {
            measure: found._asdict() if (found := benchmark(means)) else None
            for measure, means in profile.items()
        },
        "network": _network(study, study.network) if study.network else None,
        "assumptions": list(_assumptions(study)),
        "approval": _APPROVAL,
        "warnings": [*study.warnings, *_warnings(study), *_hydraulic_warnings(study)],
    }
    return dict(plain(summary | {"verdict": _verdict(study, summary)}))


def by_month(days: Sequence[Day]) -> Iterator[tuple[str, list[Day]]]:
    """Yield each month, as "2025-01", with its days."""
    return ((month, list(group)) for month, group in groupby(days, lambda d: f"{d.date:%Y-%m}"))


def plain(value: Any) -> Any:
    """Return a structure with its floats rounded, and None in place of each NaN, as JSON needs."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return round(float(value), 6) if isfinite(value) else None
    return value


def _counts(days: Sequence[Day]) -> dict[str, int]:
    found = Counter(day.status for day in days)
    return {status: found[status] for status in STATUSES}


def _profile(days: Sequence[Day], measure: Measure) -> dict[str, float]:
    shown = (day for day in days if measure in day.complete and day.status != "doubted")
    return monthly_means({day.date: day.at_peak[measure] for day in shown})


def _dated(study: Study, entries: Iterable[Any]) -> list[dict[str, Any]]:
    """Return dataclasses as dictionaries, with their times in ISO 8601."""
    times = ("start", "end", "sampled")
    return [
        {key: study.local(value) if key in times else value for key, value in asdict(e).items()}
        for e in entries
    ]


def _network(study: Study, record: NetworkRecord) -> dict[str, Any]:
    model, formation = study.plant.network_model, study.plant.by_products
    taps = np.asarray(record.daily.get("tap_residual", ()))
    return {
        "model": formation.model if formation else None,
        "sampled_at": "tap" if model.is_sampled_at_tap else "outlet",
        "water_age_hours": model.age / HOUR or None,
        "limits": {"TTHM": model.tthm_limit, "HAA5": model.haa5_limit},
        "tap_floor": model.tap_floor,
        "days_under_tap_floor": int(np.sum(taps < (model.tap_floor or 0.0))),
        "estimates": {
            name: {"lowest": daily.min(), "mean": daily.mean(), "highest": daily.max()}
            for name, daily in record.daily.items()
        },
        "site_factors": record.factors,
        "samples": _dated(study, record.samples),
        "quarters": {
            group: [{"quarter": str(at), **row} for at, row in record.quarters(group).iterrows()]
            for group in (("TTHM", "HAA5") if formation else ())
        },
        "warnings": record.warnings(),
    }


def _verdict(study: Study, summary: dict[str, Any]) -> dict[str, Any]:
    days, title = summary["days"], study.rules.regulation.title
    running, unshown = len(study.days) - days["stopped"], days["gap"] + days["doubted"]
    headline = f"Disinfection met {title} on {days['met']:,} of {count(running, 'day')}"
    others = {"fell short": days["short"], "cannot be shown": unshown}
    if rest := [f"{number:,} {text}" for text, number in others.items() if number]:
        headline += f": {listed(rest)}"
    details = ["These records are simulated."] if study.plant.simulated else []
    for measure, required in study.rules.required.items():
        known = {day.date: day.at_peak[measure] for day in study.days if measure in day.complete}
        if worst := min(known, key=known.__getitem__, default=None):
            least = in_words(measure, known[worst])
            details.append(
                f"At peak flow the least was {least}, on {worst}. It needs {stated(required)}."
            )
    if (limit := study.plant.entry_floor) is not None:
        spells = [spell for spell in summary["spells"] if spell["hours"]]
        under = f"under {stated(limit)} mg/L"
        if longest := max((spell["hours"] for spell in spells), default=0):
            number = count(len(spells), "spell")
            details.append(f"The entry residual had {number} {under}, of up to {longest:.3g} h.")
        else:
            details.append(f"The entry residual was never measured {under} while water flowed.")
    details += _network_sentences(summary["network"]) if summary["network"] else ()
    outcome = "worse" if days["short"] else "unclear" if unshown or not running else "better"
    return {"outcome": outcome, "headline": f"{headline}.", "details": [*details, _APPROVAL]}


def _network_sentences(network: dict[str, Any]) -> Iterator[str]:
    for group, quarters in network["quarters"].items():
        limit, means = network["limits"][group], [q["lab_annual_mean"] for q in quarters]
        if limit and (highest := np.fmax.reduce(means, initial=0.0)) > limit:
            yield (
                f"The lab's running annual mean of {group} reached {highest:.1f} ug/L, which is "
                f"over its limit of {limit:g}."
            )
    name, place = ("tap_tthm", "far tap") if network["water_age_hours"] else ("tthm", "outlet")
    if estimate := network["estimates"].get(name):
        yield f"TTHM is estimated to have averaged {estimate['mean']:.0f} ug/L at the {place}."
    if days := network["days_under_tap_floor"]:
        floor = f"{stated(network['tap_floor'])} mg/L"
        yield f"The far tap is estimated to have had under {floor} on {count(days, 'day')}."


def _assumptions(study: Study) -> Iterator[str]:
    rules, plant = study.rules, study.plant
    if needs := [in_words(measure, amount) for measure, amount in rules.required.items()]:
        when = "at each day's peak hourly flow" if rules.is_judged_at_peak else "at all times"
        yield f"The water must have {listed(needs)}, {when}."
    names = [segment.section.disinfectant for segment in plant.series.segments]
    yield f"The disinfectant is {' and then '.join(name for name, _ in groupby(names))}."
    yield from plant.series.assumptions()
    yield _METHODS[rules.ct_method]
    if rules.peak_factor > 1:
        yield f"The peak hourly flow is taken as {stated(rules.peak_factor)} times the logged one."
    for name, signal in plant.signals.items():
        if signal.hold_for:
            hours = stated(signal.hold_for.total_seconds() / HOUR)
            yield f"A reading of {name} stands for up to {hours} h."
    yield from rules.assumptions
    yield "Only disinfection is judged: not filtration, turbidity or the network's samples."


def _warnings(study: Study) -> Iterator[str]:
    plant, rules = study.plant, study.rules
    is_unstated = not rules.model_fields_set & {"filtration", "giardia_log", "virus_log"}
    if rules.rule == "us-swtr" and is_unstated:
        lack = "no filtration or giardia_log" if study.is_rule_stated else "no [compliance]"
        yield (
            f"The plant file has {lack}, so the US rule's whole 3 and 4 log are asked of "
            "disinfection, as at a plant without filters."
        )
    if study.readings.interval > 1.5 * HOUR and "peak_factor" not in rules.model_fields_set:
        yield (
            "The readings are over an hour apart, so the highest flow logged is taken as the peak "
            "hourly flow. If it is a mean, the credit is too high: set compliance.peak_factor."
        )
    if highest := plant.entry_ceiling:
        entry = pd.Series(plant.series.last.residual.read(study.hours.values)[study.hours.running])
        means = entry.groupby(study.hours.days[study.hours.running]).mean()
        if days := int((means > highest).sum()):
            yield (
                f"The entry residual averaged over {stated(highest)} mg/L on {count(days, 'day')}. "
                "That is the rule's maximum, which this report does not judge."
            )
    if study.entry.interval > LONGEST_SPELL:
        yield "The residual is logged less often than every 4 h, so a dip can go unseen."
    flow = running_flow(plant, plant.in_file_units(study.readings.good))
    yield from (f"The plant file is implausible. {text}" for text in plant.objections(flow))


def _hydraulic_warnings(study: Study) -> Iterator[str]:
    running, segments = study.hours.values[study.hours.running], study.plant.series.segments
    for segment in segments:
        name = segment.name if len(segments) > 1 else "the basin"
        if segment.has_hydraulics and not (segment.tests or segment.section.baffling_factor):
            yield f"With no baffling_factor or tracer, {name} is credited as an unbaffled tank."
        greatest = np.fmax.reduce(segment.flow.read(running), initial=0.0)
        if segment.tests and (tested := segment.tests[-1][0]) < _TESTED_SHARE * greatest:
            yield (
                f"The tracer in {name} was tested up to {stated(tested)} m3/h. The flow reached "
                f"{stated(greatest)} m3/h, and the US EPA asks for a test at 91% of that."
            )
        shortest = np.fmin.reduce(segment.residence_minutes(running), initial=np.inf)
        if _LONGEST_RESIDENCE < shortest < np.inf:
            yield f"Water would stay in {name} for over 14 days. Check its volume and flow."
