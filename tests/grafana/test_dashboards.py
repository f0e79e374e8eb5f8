import re

import numpy as np
import pytest

from clearwell.v1.control_pb2 import Setpoint
from clearwell.v1.forecast_pb2 import Forecast
from tests.grafana import plants
from tests.grafana.plants import END
from tests.grafana.stand_in import DASHBOARDS, RULES
from tests.support import HOUR, values

WAVE = 0.8 + 0.02 * np.sin(np.arange(16))


def of(kind, run):
    return [message for message in run[1] if isinstance(message, kind)]


def named_columns(panel):
    """Those that its overrides and transformations rely on."""
    names = {o["matcher"]["options"] for o in panel["fieldConfig"].get("overrides", ())}
    return {"time" if name == "Time" else name for name in names}


def test_every_query_gives_rows_with_a_value_in_each_column(filled):
    grafana, _ = filled(
        *(plants.demo(), plants.basin(), plants.ageing()),
        plants.dosed("low", [*np.tile(WAVE - 0.6, 5), 0, *WAVE[:6] - 0.6]),
        plants.dosed("near", WAVE - 0.385),
        plants.dosed("deaf", [*WAVE, *[99] * 3], automatic_after=10),
        plants.credited("own", "30 mg min/L", WAVE),
    )
    assert grafana.options("wastewater", "plant") == ["basin"]
    waterworks = ["deaf", "demo", "low", "near", "own", "works"]
    assert grafana.options("disinfection", "plant") == waterworks
    assert len(grafana.options("model-health", "plant")) == 7
    shown = {
        "disinfection": ["demo", "own"],
        "wastewater": ["basin"],
        "model-health": ["works", "demo", "basin"],
    }
    for name, page in DASHBOARDS.items():
        listed = page["templating"].get("list", ())
        cases = [
            {"plant": plant}
            | {
                variable["name"]: (grafana.options(name, variable["name"], plant=plant) or [""])[0]
                for variable in listed[1:]
            }
            for plant in shown.get(name, [""])
        ]
        marks = [{"targets": [a["target"]]} for a in page["annotations"].get("list", ())]
        for panel in page["panels"] + marks:
            columns = set()
            for query in (target["query"] for target in panel["targets"]):
                # The plants above are well, and so have no alarm or time of crossing to show.
                asked = (
                    [{"plant": "low"}]
                    if re.search('FROM "(alarm|annunciator|crossing)"', query)
                    else cases
                )
                rows = [r for case in asked for r in grafana.rows(query, page["time"], **case)]
                found = {key for row in rows for key, value in row.items() if value is not None}
                lacking = {"Floor"} if name == "wastewater" else set()  # sludge has only ceilings
                assert rows, query
                assert found >= set(rows[0]) - lacking, query
                columns |= set(rows[0])
            assert panel in marks or named_columns(panel) <= columns, panel["title"]
    for rule in RULES.values():
        assert grafana.rows(rule["data"][0]["model"]["query"]), rule["title"]

    counts = ("Plants", "Likely breach", "Possible breach", "Stale", "Interlock alarms")
    assert [grafana.figure("fleet", title) for title in counts] == [7, 1, 1, 1, 1]
    attention = grafana.panel("fleet", "Plants that need attention")
    assert {row["plant"]: row["status"] for row in attention} == {"deaf": 0, "near": 3, "low": 4}
    totals = ("Replicas", "Silent replicas", "Backlog")
    assert [grafana.figure("pipeline", title) for title in totals] == [9, 0, 27]


def test_an_operator_sees_what_the_services_said(filled):
    grafana, _ = filled(demo := plants.demo(), basin := plants.basin())
    newest = of(Forecast, demo)[-1]
    chart = grafana.panel("disinfection", "Residual and its forecast [mg/L]", plant="demo")
    band, limits = ([row for row in chart if key in row][-1] for key in ("High", "Floor"))
    assert band["time"] == limits["time"] == (END + 4 * HOUR) * 10**9
    assert (band["Low"], band["Forecast"], band["High"]) == (newest.low, newest.value, newest.high)
    assert (limits["Floor"], limits["Ceiling"]) == (0.3, 2)
    assert grafana.figure("disinfection", "Forecast", plant="demo") == newest.value
    assert grafana.figure("disinfection", "For", plant="demo") == 1000 * (END + 4 * HOUR)
    (advice,) = of(Setpoint, demo)[-1].advice
    (row,) = grafana.panel("disinfection", "Advice now", plant="demo")
    assert row["advice"] == f"chlorine_dose: {advice.value:.3g} mg/L ({advice.reason})"

    limits = grafana.panel("wastewater", "Limits", plant="basin")
    assert {row["signal"]: (row["rank"], row["ceiling"], row["unit"]) for row in limits} == {
        "solids": (1, pytest.approx(5000), "mg/L"),
        "ammonia": (2, pytest.approx(40), "mg/L"),
    }
    setpoint = of(Setpoint, basin)[-1]
    (row,) = grafana.panel("wastewater", "Active priority", plant="basin")
    assert row["priority"] == setpoint.priority != ""
    costs = grafana.panel("wastewater", "Cost of a day", plant="basin")
    assert costs[-1]["Cost"] == setpoint.figures["cost"]


def test_a_stale_forecast_is_not_shown_though_the_time_it_is_for_is_yet_to_come(filled):
    grafana, _ = filled(plants.dosed("fine", WAVE), plants.dosed("blind", [*WAVE, *[99] * 3]))

    def shown(plant):
        (row,) = (row for row in grafana.panel("fleet", "All plants") if row["plant"] == plant)
        numbers = [row[key] for key in ("standing", "forecast", "low", "high", "due")]
        titles = "Status", "Forecast", "For", "Measured"
        numbers += [grafana.figure("disinfection", title, plant=plant) for title in titles]
        return {number is not None for number in numbers}

    assert (shown("fine"), shown("blind")) == ({True}, {False})
    grafana.now = END + HOUR + 180  # the next is on its way
    assert shown("fine") == {True}
    assert grafana.panel("disinfection", "Advice now", plant="fine")
    grafana.now += 10
    assert shown("fine") == {False}
    assert not grafana.panel("disinfection", "Advice now", plant="fine")
    assert grafana.figure("fleet", "Silent replicas") is None


def test_scores_match_a_calculation_from_the_readings(filled):
    plant, messages = run = plants.ageing()
    grafana, rig = filled((plant, messages[::-1]))  # order does not matter, and nor do repeats
    rig.record(plant.id, messages)
    rig.turn(grafana.now)

    measured = plants.ageing_measurements().values[:, 0]
    measured[measured > 20] = np.nan
    forecast, low, high = (values(of(Forecast, run), key)[:-4] for key in ("value", "low", "high"))
    outcome = measured[4:]
    twin, naive = abs(forecast - outcome), abs(measured[:-4] - outcome)
    kept = ~np.isnan(twin + naive)
    expected = {
        "Steps scored": 130 - 4 - 2 * 3,
        "Twin's error": twin[kept].mean(),
        "Persistence's error": naive[kept].mean(),
        "Skill against persistence": 1 - twin[kept].sum() / naive[kept].sum(),
        "Coverage": ((low <= outcome) & (outcome <= high))[kept].mean(),
    }
    assert 0.5 < expected["Coverage"] < 1
    found = {title: grafana.figure("model-health", title, plant="works") for title in expected}
    assert found == pytest.approx(expected)
    hourly = grafana.panel("model-health", "Mean absolute error", plant="works")
    assert [row["Twin"] for row in hourly] == pytest.approx(twin[kept])


def test_a_plant_of_another_kind_is_in_the_fleet_and_is_scored(filled):
    grafana, _ = filled(settler := plants.settler())
    (row,) = grafana.panel("fleet", "All plants")
    assert (row["kind"], row["signal"], row["standing"]) == ("settling", "outlet", 1)
    assert row["forecast"] == of(Forecast, settler)[-1].value
    assert grafana.options("model-health", "plant") == ["settler"]
    assert grafana.figure("model-health", "Steps scored", plant="settler") == 30 - 4


def test_plants_are_labelled_and_their_names_stay_text(filled):
    grafana, _ = filled(plants.demo(), plants.ageing())
    for dashboard, title in (("fleet", "All plants"), ("model-health", "Plant")):
        rows = [r for p in ("demo", "works") for r in grafana.panel(dashboard, title, plant=p)]
        assert {row["name"]: row["simulated"] for row in rows} == {
            "Virtual waterworks": "true",
            plants.AWKWARD_NAME: "false",
        }
    for typed in (".*", "dem", "demo|works", "x$/ OR plant =~ /^demo", "x' OR 'a' = 'a", "a\\/\\"):
        assert grafana.panel("model-health", "Plant", plant=typed) == []


def test_the_newest_path_and_its_crossing_are_shown(filled):
    grafana, _ = filled(low := plants.dosed("low", np.tile(WAVE - 0.6, 5)))
    (path,) = of(Forecast, low)[-1].paths
    chart = grafana.panel(
        "model-health", "$target: the way to the horizon", plant="low", target="residual"
    )
    drawn = [(row["Forecast"], row["Low"], row["High"]) for row in chart if "Forecast" in row]
    assert drawn == [(point.value, point.low, point.high) for point in path.points]
    rows = grafana.panel("model-health", "Chance of crossing a limit", plant="low")
    assert {row["limit"]: row["chance"] for row in rows} == {
        c.limit: c.chance for c in path.crossings
    }


def test_inactivation_by_products_and_the_limit_that_binds_are_as_the_controller_said(filled):
    who = plants.credited("who", "who", WAVE)
    grafana, _ = filled(demo := plants.demo(), who, plants.dosed("plain", WAVE))
    for title, run, index in (
        ("Giardia inactivation [log]", demo, 0),
        ("Virus inactivation [log]", demo, 1),
        ("Own CT [mg min/L] or WHO contact time [min]", who, 2),
    ):
        entry = of(Setpoint, run)[-1].inactivation[index]
        *_, last = chart = grafana.panel("disinfection", title, plant=run[0].id)
        assert last == {"time": END * 10**9, "Measured": entry.measured, "Required": entry.required}
        drawn = [tuple(row.values()) for row in chart if "Forecast" in row]
        assert drawn == [(p.time.ToNanoseconds(), p.value, p.low, p.high) for p in entry.forecast]
        assert len(drawn) == 4
        assert grafana.panel("disinfection", title, plant="plain") == []

    setpoint = of(Setpoint, demo)[-1]
    figures = setpoint.figures
    for title, expected in {
        "Limit that binds": [setpoint.priority, figures["needed_residual"]],
        "Notes": setpoint.notes,
        "Estimated total THM [ug/L]": [figures["tthm"], figures["tap_tthm"]],
        "Estimated running annual mean of total THM [ug/L]": [figures["tthm_annual_mean"], 3],
        "Estimated residual at the far tap [mg/L]": [figures["tap_residual"]],
    }.items():
        _, *shown = grafana.panel("disinfection", title, plant="demo")[-1].values()
        assert shown == expected, title
        assert grafana.panel("disinfection", title, plant="plain") == []
    grafana.now = END + 2 * HOUR
    assert grafana.panel("disinfection", "Limit that binds", plant="demo") == []
