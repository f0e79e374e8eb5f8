"""The files of `clearwell compliance`: daily.csv, segments.csv, summary.json and report.html."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from clearwell.plant.clock import DAY
from clearwell.plant.units import conversion
from clearwell.processes.disinfection.compliance.daily import Day
from clearwell.processes.disinfection.compliance.study import Study
from clearwell.processes.disinfection.compliance.summary import by_month, plain, summarise
from clearwell.processes.disinfection.segments import ORGANISMS, ContactSegment
from clearwell.report import page
from clearwell.report.outputs import summary_json
from clearwell.report.page import Chart, axis_from_zero, make_chart
from clearwell.wording import rounded_down

OUTPUTS = ("daily.csv", "segments.csv", "summary.json", "report.html")

_SEGMENT_COLUMNS = (
    *("date", "segment", "peak_hour", "flow", "residual", "ph", "temperature", "t10", "ct"),
    *("giardia_ct", "virus_ct", "giardia_log", "virus_log", "no_credit"),
)


def compliance_outputs(study: Study) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the summary, and the text of each of `OUTPUTS`."""
    plant, summary = study.plant, summarise(study)
    daily, segments = _daily_table(study), _segment_table(study)
    months: dict[str, dict[str, list[dict[str, Any]]]] = {}
    for name, table in (("days", daily), ("segments", segments)):
        for row in plain(table.to_dict("records")):
            months.setdefault(row["date"][:7], {}).setdefault(name, []).append(row)
    html = page.render(
        "compliance.html",
        _charts(study, daily, summary),
        {"at_most": _at_most, "month_name": _month_name},
        plant.kind,
        **summary,
        rows=months,
        notes={month: _notes(days) for month, days in by_month(study.days)},
        measures=plant.series.measures,
        flow_units={segment.name: _flow_unit(study, segment) for segment in plant.series.segments},
        has_hours=plant.clock.step < DAY,
    )
    tables = (table.to_csv(index=False, lineterminator="\n") for table in (daily, segments))
    return summary, dict(zip(OUTPUTS, (*tables, summary_json(summary), html), strict=True))


def _daily_table(study: Study) -> pd.DataFrame:
    rows = []
    for day in study.days:
        row: dict[str, Any] = {"date": day.date.isoformat()}
        row |= {measure: day.at_peak.get(measure, nan) for measure in ORGANISMS}
        row["lowest_residual"] = day.lowest_residual
        for measure in study.plant.series.measures:
            row[measure] = day.at_peak.get(measure, nan)
            row[f"lowest_{measure}"] = day.lowest.get(measure, nan)
        row["status"] = day.status
        for name, column in study.network.daily.items() if study.network else ():
            row[f"estimated_{name}"] = column.get(day.date, nan)
        rows.append(row | {"notes": " ".join(day.notes)})
    return pd.DataFrame(rows).round(6)


def _segment_table(study: Study) -> pd.DataFrame:
    rows = []
    for day in (day for day in study.days if day.segments):
        for segment, peak in zip(study.plant.series.segments, day.segments, strict=True):
            residual, t10, ph, temperature = map(float, peak.contact)
            rows.append(
                (
                    *(day.date.isoformat(), segment.name, study.local(peak.start)),
                    conversion("m3/h", _flow_unit(study, segment))(peak.flow),
                    *(residual, ph, temperature, t10, residual * t10),
                    *(float(segment.required_ct(o, peak.contact)) for o in ORGANISMS.values()),
                    *(peak.credits[measure] for measure in ORGANISMS),
                    "; ".join(dict.fromkeys(peak.why.values())),
                )
            )
    return pd.DataFrame(rows, columns=_SEGMENT_COLUMNS).round(6)


def _flow_unit(study: Study, segment: ContactSegment) -> str:
    return study.plant.signals[segment.flow.signal].unit if segment.flow.signal else "m3/h"


def _charts(study: Study, daily: pd.DataFrame, summary: dict[str, Any]) -> dict[str, Chart]:
    def line(values: "pd.Series[float]", name: str, colour: str) -> Chart:
        style = {"mode": "lines+markers", "marker": {"size": 3}, "line": {"color": colour}}
        return {"x": list(daily["date"]), "y": plain(list(values)), "name": name} | style

    def limit(value: float | None, name: str) -> list[Chart]:
        ends, style = list(daily["date"].iloc[[0, -1]]), {"color": page.FAULT, "dash": "dot"}
        level = {"x": ends, "y": [value] * 2, "name": name, "mode": "lines", "line": style}
        return [level] if value else []

    charts: dict[str, Chart] = {}
    dates, model = {"type": "date"}, study.plant.network_model
    for measure, title in zip(ORGANISMS, ("Log of Giardia", "Log of viruses"), strict=True):
        # A day on which only some segments earned credit would look like a shortfall.
        whole = np.array([measure in day.complete for day in study.days])
        data = [line(daily[f"lowest_{measure}"].where(whole), "Lowest", page.GREY)]
        data.append(line(daily[measure].where(whole), "At peak flow", page.BLUE))
        data += limit(study.rules.required.get(measure), "Required")
        charts[measure] = make_chart(data, dates, axis_from_zero(title))
    if (column := f"estimated_{model.sampled('TTHM')}") in daily:
        samples = [s for s in summary["network"]["samples"] if s["analyte"] == "TTHM"]
        dots = {"x": [s["sampled"][:10] for s in samples], "y": [s["result"] for s in samples]}
        lab = dots | {"name": "Lab", "mode": "markers", "marker": {"color": page.SAMPLE, "size": 9}}
        data = [line(daily[column], "Estimated", page.BLUE), lab]
        data += limit(model.tthm_limit, "Annual limit")
        charts["tthm"] = make_chart(data, dates, axis_from_zero("TTHM, ug/L"))
    return charts


def _notes(days: Sequence[Day]) -> list[tuple[str, str]]:
    """Return each of a month's notes once, after the days that have it, such as "3-5, 9"."""
    having: dict[str, list[int]] = {}
    for day in days:
        for note in day.notes:
            having.setdefault(note, []).append(day.date.day)
    found = []
    for note, numbers in having.items():
        # Days in a row keep the same distance from their place in the list.
        runs = groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
        spans = ([number for _, number in run] for _, run in runs)
        texts = (f"{s[0]}\N{EN DASH}{s[-1]}" if len(s) > 1 else str(s[0]) for s in spans)
        found.append((", ".join(texts), note))
    return found


def _month_name(month: str) -> str:
    return f"{date.fromisoformat(f'{month}-01'):%B %Y}"


def _at_most(value: float | None, limit: float | None = None, places: int = 2) -> str:
    """Return a figure as text, rounded down where rounding would lift it to its limit."""
    if value is None:
        return "\N{EN DASH}"
    if limit is not None and value < limit <= round(value, places):
        value = rounded_down(value, places)
    return f"{value:,.{places}f}"
