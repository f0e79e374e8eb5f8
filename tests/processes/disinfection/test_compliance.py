"""The daily verdict, under the mishaps of a real plant's records."""

from dataclasses import replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from clearwell.processes.disinfection.compliance.daily import benchmark, monthly_means
from tests.processes.disinfection.basins import BASIN, LOGS, assess, basin, records
from tests.support import HOUR

DAY = 24 * HOUR
GRABS = '[lab.analytes]\ngrab = { unit = "mg/L", checks = "residual" }'
# US EPA 815-R-20-003, examples 6-1 and 6-2: a year of weekly values, by month.
WEEKLY = """
1.34 1.35 1.38 1.37 1.38 | 1.38 1.39 1.40 1.40 | 1.40 1.41 1.42 1.43 | 1.46 1.50 1.54 1.57 1.64 |
1.66 1.70 1.72 1.74 | 1.77 1.79 1.82 1.81 | 1.86 1.82 1.76 1.74 1.71 | 1.70 1.66 1.61 1.60 |
1.55 1.56 1.52 1.51 1.47 | 1.48 1.47 1.47 1.45 | 1.41 1.43 1.41 1.40 | 1.40 1.40 1.40 1.37
"""


def noisy(rows, seed=1):
    return 0.9 + 0.02 * np.random.default_rng(seed).standard_normal(rows)


def weekly_profile(year, more=0.0):
    return {
        date(year, month, 1 + 7 * week): float(value) + more
        for month, values in enumerate(WEEKLY.split("|"), 1)
        for week, value in enumerate(values.split())
    }


def test_the_day_is_judged_at_its_peak_flow_with_its_lowest_beside_it():
    day = assess(basin(), flow={17: 150}, residual={3: 0.4}).day
    assert list(day.index[:4]) == ["date", "giardia_log", "virus_log", "lowest_residual"]
    assert (day.date, day.lowest_residual, day.status) == ("2025-01-01", 0.4, "met")
    assert day.giardia_log == pytest.approx(LOGS / 1.5)
    assert day.lowest_giardia_log == pytest.approx(3 * 24 / 104)
    assert day.notes == "Short of 1 log of Giardia at another time of the day."


def test_the_peak_is_an_hours_mean_and_the_lowest_a_steps():
    flow = {20: 300, (96, 108): 200}  # five minutes of a surge, and then a whole hour
    found = assess(basin(step="5 min"), 288, every=300, flow=flow)
    assert found.segments.peak_hour[0] == "2025-01-01T08:00:00+00:00"
    assert [found.day.giardia_log, found.day.lowest_giardia_log] == pytest.approx(
        [LOGS / 2, LOGS / 3]
    )
    assert found.day.status == "short"


def test_each_segment_is_taken_at_its_own_peak():
    plant = basin(
        f'[segments.a]\n{BASIN}\n[segments.b]\n{BASIN}\nflow = "pumped"',
        extra='pumped = { unit = "L/s" }',
    )
    pumped = np.where(np.arange(24) == 19, 400, 100) / 3.6
    assert assess(plant, flow={6: 200}, pumped=pumped).day.giardia_log == pytest.approx(0.75 * LOGS)


@pytest.mark.parametrize(
    ("mishap", "why"),
    [
        ({"residual": {17: np.nan}}, "residual had no good reading"),
        ({"residual": {17: 9999}}, "residual had no good reading"),
        ({"residual": {17: 3.2, (18, 24): 3.1}}, "3.20 mg/L is above the table's 3 mg/L"),
        ({"ph": {(0, 24): 9.2}}, "pH 9.20 is outside the table"),
        ({"ph": {17: np.nan}, "temperature": {17: np.nan}}, "ph and temperature had no good"),
        ({"flow": {17: 150, 4: np.nan}}, "its peak is not known"),
    ],
)
def test_a_day_that_cannot_be_shown_is_a_gap_and_says_why(mishap, why):
    day = assess(basin(), **{"flow": {17: 150}} | mishap).day
    assert np.isnan(day.giardia_log)
    assert day.status == "gap"
    assert why in day.notes


def test_every_day_has_a_row_even_with_no_readings():
    given = records(basin(), 72)
    kept = (given.times // DAY) % 2 == (given.times[0] // DAY) % 2
    found = assess(basin(), replace(given, times=given.times[kept], values=given.values[kept]))
    assert list(found.days.status) == ["met", "gap", "met"]
    assert found.days.iloc[1, 1:4].isna().all()
    assert [(gap["hours"], gap["cause"]) for gap in found.summary["gaps"]] == [(24, "no readings")]


@pytest.mark.parametrize(("needed", "status"), [(1, "met"), (2, "gap")])
def test_a_segment_with_no_reading_earns_nothing_and_the_others_still_count(needed, status):
    segments = f'[segments.a]\n{BASIN}\nresidual = "early"\n[segments.b]\n{BASIN}'
    plant = basin(segments, f"giardia_log = {needed}", 'early = { unit = "mg/L" }')
    day = assess(plant).day
    assert (day.giardia_log, day.status) == (pytest.approx(LOGS), status)
    assert "in a, early had no good reading" in day.notes


@pytest.mark.parametrize("signal", ["residual", "early"])
def test_a_stuck_analyser_earns_nothing_from_its_first_repeat(signal):
    segments = f'[segments.a]\n{BASIN}\nresidual = "early"\n[segments.b]\n{BASIN}'
    plant = basin(segments, "giardia_log = 2", 'early = { unit = "mg/L" }', flat="")
    stuck = np.r_[noisy(89), np.full(31, 0.9)]
    columns = {"residual": noisy(120), "early": noisy(120, 2), signal: stuck}
    found = assess(plant, 120, flow={90: 110}, **columns)
    assert list(found.days.status) == ["met", "met", "met", "gap", "gap"]
    (gap,) = found.summary["gaps"]
    assert (gap["signal"], gap["start"][8:13], gap["cause"]) == (
        signal,
        "04T18",
        "stuck at one value",
    )


def test_a_day_that_the_twin_doubts_has_its_figures_and_is_no_pass():
    hours = np.arange(24 * 12)
    residual = 0.9 + 0.15 * np.sin(hours / 3.8) + (noisy(len(hours)) - 0.9) / 4
    residual[-48:] = residual[-49] + (noisy(48) - 0.9) / 4  # frozen, but for its noise
    days = assess(basin(flat=""), len(hours), residual=residual).days
    assert list(days.status[:10]) == ["met"] * 10
    assert days.status.iloc[-1] == "doubted"
    assert days.giardia_log.iloc[-1] > 1


def test_an_analyser_in_maintenance_neither_earns_credit_nor_starts_a_spell():
    plant = basin(extra='serviced = { role = "analyser_maintenance" }')
    found = assess(plant, residual={9: 0, 10: 2.5}, serviced=np.isin(np.arange(24), (9, 10)))
    assert (found.day.lowest_residual, found.day.status, found.summary["spells"]) == (1, "met", [])
    assert found.summary["gaps"][0]["cause"].startswith("in maintenance")


@pytest.mark.parametrize(
    ("residual", "hours", "over", "statuses"),
    [
        ({(2, 6): 0.15}, 4, "no", ["met", "met"]),
        ({(2, 7): 0.15}, 5, "yes", ["short", "met"]),
        ({(21, 26): 0.0}, 5, "yes", ["short", "short"]),
        ({2: 0.1, (3, 6): np.nan, 6: 0.1}, 2, "cannot be shown", ["gap", "met"]),
        ({(2, 5): np.nan, (5, 7): 0.1}, 2, "cannot be shown", ["gap", "met"]),
        ({47: 0.1}, 1, "cannot be shown", ["met", "gap"]),
    ],
)
def test_the_4_hour_rule(residual, hours, over, statuses):
    found = assess(basin(), 48, residual=residual, flow={12: 110, 36: 110})
    (spell,) = found.summary["spells"]
    assert (spell["hours"], spell["over_4_h"]) == (hours, over)
    assert list(found.days.status) == statuses


def test_the_limit_itself_is_no_spell():
    assert assess(basin(), residual={(2, 9): 0.2}).summary["spells"] == []


def test_a_dip_of_minutes_is_not_lost_in_an_hourly_step():
    found = assess(basin(), 1440, every=60, residual={(600, 603): 0.05})
    (spell,) = found.summary["spells"]
    assert (spell["start"][11:16], spell["end"][11:16], spell["hours"]) == ("10:00", "10:03", 0.05)
    assert found.day.lowest_residual == 0.05


def test_a_plant_that_stands_still_at_night():
    found = assess(
        basin(), 48, flow={(0, 6): 0, (24, 48): 0}, residual={(0, 6): 0.1, (24, 48): np.nan}
    )
    assert list(found.days.status) == ["doubted", "stopped"]
    assert found.day.notes == "Under 0.2 mg/L for over 4 h, in a stop that only the flow shows."
    assert (found.day.lowest_residual, found.day.lowest_giardia_log) == (1, pytest.approx(LOGS))
    assert [spell["hours"] for spell in found.summary["spells"]] == [0]
    assert found.summary["gaps"] == []
    assert "0 of 1 day" in found.summary["verdict"]["headline"]


@pytest.mark.parametrize(
    ("signal", "running", "at_rest", "status"),
    [
        ('x = { role = "dose", unit = "mg/L" }', 1.5, 0, "met"),
        ('x = { role = "dose", unit = "mg/L" }', 1.5, 1.5, "doubted"),
        ('x = { role = "plant_stopped" }', 0, 1, "met"),
        ('x = { role = "plant_stopped" }', 0, 0, "doubted"),
        ('x = { role = "plant_stopped", inverted = true }', 1, 0, "met"),
    ],
)
def test_a_meter_at_zero_is_a_stop_only_if_the_rest_agree(signal, running, at_rest, status):
    other = np.where((np.arange(24) >= 8) & (np.arange(24) < 14), at_rest, running)
    day = assess(basin(extra=signal), flow={(8, 14): 0}, residual={(8, 14): 0.1}, x=other).day
    assert (day.status, day.giardia_log) == (status, pytest.approx(LOGS))


def test_with_only_a_meter_a_stop_is_believed_where_stops_are_usual():
    nightly = assess(basin(), 72, flow={(day, day + 5): 0 for day in (0, 24, 48)})
    assert list(nightly.days.status) == ["met"] * 3
    assert list(assess(basin(), 72, flow={(31, 34): 0}).days.status) == ["met", "doubted", "met"]


@pytest.mark.parametrize(("entry", "status"), [(1.0, "met"), (0.1, "short")])
def test_the_clearwell_delivers_while_the_filters_rest(entry, status):
    segments = f'[segments.a]\n{BASIN}\nresidual = "early"\n[segments.b]\n{BASIN}\nflow = "pumped"'
    signals = 'early = { unit = "mg/L", flat_after = false }\npumped = { unit = "m3/h" }'
    readings = {"flow": {(2, 9): 0}, "residual": {(2, 8): entry}, "early": 1.0}
    pumped = np.where(np.arange(24) == 19, 101, 100)
    day = assess(basin(segments, "giardia_log = 1.7", signals), pumped=pumped, **readings).day
    assert (day.status, day.lowest_residual) == (status, entry)
    assert "No credit" not in day.notes


def test_low_grab_samples_show_a_spell_as_good_ones_show_none():
    lab = [(hours, "grab", 0.1) for hours in (4, 8, 12)]
    found = assess(basin(extra=GRABS), residual={(2, 14): np.nan}, flow={17: 110}, lab=lab)
    assert (found.day.status, found.summary["spells"][0]["hours"]) == ("short", 9)


@pytest.mark.parametrize("step", ["1 min", "15 min", "1 h"])
def test_a_spike_of_minutes_earns_nothing_wherever_it_falls(step):
    residual = noisy(1440) - 0.4
    residual[479:484] = 2.9
    day = assess(basin(step=step), 1440, every=60, residual=residual, flow={(480, 540): 110}).day
    assert (day.status, day.giardia_log) == ("short", pytest.approx(3 * 0.5 * 60 / 1.1 / 107, 0.02))


@pytest.mark.parametrize(("minute", "jitter"), [(0, 2), (0, 240), (30, 240)])
def test_hourly_stamps_that_wander(minute, jitter):
    given = records(basin(), 96, flow={(41, 42): 200})
    times = given.times + 60 * minute + np.random.default_rng(3).integers(-jitter, jitter, 96)
    found = assess(basin(), replace(given, times=np.maximum(times, given.times[0])))
    assert list(found.days.status) == ["met", "short", "met", "met"]
    assert found.summary["gaps"] == []


def test_a_daily_step_does_not_average_away_a_peak_that_is_in_the_records():
    found = assess(basin(step="1 d"), 192, every=900, flow={(32, 36): 200})
    assert list(found.days.giardia_log) == pytest.approx([LOGS / 2, LOGS])
    assert found.summary["warnings"] == []


@pytest.mark.parametrize(
    ("signal", "value", "why"),
    [("flow", 80.3, "may have been stuck"), ("temperature", 30.0, "far above that of the days")],
)
def test_a_meter_that_sticks_or_a_thermometer_that_leaps_is_doubted(signal, value, why):
    readings = {"flow": 100 * noisy(120), "temperature": 11 * noisy(120, 2)}
    readings[signal][49:70] = value
    days = assess(basin(), 120, **readings).days
    assert list(days.status) == ["met", "met", "doubted", "met", "met"]
    assert why in days.notes[2]


def test_chlorine_dioxide_over_its_maximum_is_told():
    found = assess(basin(f'{BASIN}\ndisinfectant = "chlorine dioxide"'))
    assert any("over 0.8 mg/L on 1 day" in warning for warning in found.summary["warnings"])


@pytest.mark.parametrize(("sampled", "status"), [((), "gap"), ((4, 8), "met")])
def test_grab_samples_every_4_hours_cover_an_analyser_that_is_out(sampled, status):
    lab = [(hours, "grab", 0.8) for hours in sampled]
    found = assess(basin(extra=GRABS), residual={(1, 11): np.nan}, flow={17: 110}, lab=lab)
    assert (found.day.status, found.summary["gaps"][0]["grab_samples"]) == (status, len(sampled))
    assert found.day.lowest_residual == (0.8 if sampled else 1)


@pytest.mark.parametrize(
    ("sample", "agrees", "status"), [(0.97, True, "met"), (0.6, False, "gap"), (1.4, False, "met")]
)
def test_an_analyser_that_reads_above_a_grab_sample_earns_nothing(sample, agrees, status):
    found = assess(basin(extra=GRABS), 48, lab=[(9, "grab", sample)])
    assert [check["agrees"] for check in found.summary["grab_samples"]] == [agrees]
    assert found.days.status[1] == status


@pytest.mark.parametrize(("held", "status"), [("", "gap"), (', hold_for = "1 d"', "met")])
def test_a_temperature_taken_once_a_day_stands_only_if_the_plant_file_says_so(held, status):
    day = assess(basin(held=held), temperature={(1, 24): np.nan}, flow={17: 110}).day
    assert day.status == status


def test_a_change_that_lasts_is_no_spike():
    temperature = np.r_[10.2 + 0.05 * (-1) ** np.arange(41), np.full(7, 5.0)]
    found = assess(basin(), 48, temperature=temperature, flow={41: 110})
    assert found.days.giardia_log[1] == pytest.approx(3 * 60 / 1.1 / 149)


@pytest.mark.parametrize(
    ("zone", "first", "hours"),
    [
        ("America/Chicago", "2025-03-08", 71),
        ("America/Chicago", "2025-11-01", 73),
        ("Asia/Kolkata", "2025-11-01", 72),
    ],
)
def test_days_are_the_plants_own_through_a_clock_change(zone, first, hours):
    start = int(datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone)).timestamp())
    found = assess(basin(zone=zone), hours, start=start, residual={-1: 0.9})
    assert found.days.date[0] == first
    assert list(found.days.status) == ["met"] * 3
    assert list(found.days.lowest_residual) == [1, 1, 0.9]


@pytest.mark.parametrize("at", [0, 7 * HOUR])
def test_a_daily_log_says_what_it_cannot_show(at):
    plant = basin(rules="giardia_log = 0.1\npeak_factor = 1.5", step="1 d")
    given = records(plant, 4, DAY, residual={1: np.nan, 2: 0.15})
    found = assess(plant, replace(given, times=given.times + at))
    assert found.day.giardia_log == pytest.approx(LOGS / 1.5)
    assert list(found.days.status[:3]) == ["met", "gap", "gap"]
    assert found.summary["spells"][0]["over_4_h"] == "cannot be shown"
    assert any("can go unseen" in warning for warning in found.summary["warnings"])


@pytest.mark.parametrize(
    ("rules", "readings", "status"),
    [
        ('rule = "who"', {}, "met"),
        ('rule = "who"', {"residual": {3: 0.49}}, "short"),
        ('rule = "who"', {"flow": {3: 201}}, "short"),
        ('rule = "who"', {"ph": 8.0}, "short"),
        ('rule = "who"', {"ph": {3: np.nan}}, "gap"),
        ('rule = "japan"', {"residual": {3: 0.1}, "ph": np.nan}, "met"),
        ('rule = "japan"', {"residual": {3: 0.09}}, "short"),
        ('rule = "japan"\ngiardia_log = 2', {}, "short"),
        ('rule = "60 mg min/L"', {"ph": 9.5}, "met"),
        ('rule = "60 mg min/L"', {"residual": {3: 0.99}, "flow": {17: 100}}, "short"),
        ('filtration = "direct"', {}, "met"),
        ("", {}, "short"),
        (None, {}, "short"),
    ],
)
def test_the_rules(rules, readings, status):
    found = assess(basin(rules=rules), **readings)
    assert found.day.status == status
    assert any("without filters" in text for text in found.summary["warnings"]) == (not rules)


def test_without_hydraulics_there_is_no_credit_and_the_residual_is_still_judged():
    found = assess(basin(""), residual={(2, 8): 0.1})
    assert np.isnan(found.day.giardia_log)
    assert found.day.status == "short"
    assert "gives no volume or residence_time" in found.day.notes


def test_losing_readings_never_turns_a_day_into_a_pass_with_more_credit():
    rng, plant = np.random.default_rng(5), basin(rules='giardia_log = 1\nct_method = "linear"')
    rows = 24 * 40
    whole = records(
        plant,
        rows,
        residual=np.abs(0.9 + 0.3 * np.sin(np.arange(rows) / 40) + 0.03 * rng.normal(size=rows)),
        flow=rng.uniform(80, 130, rows),
    )
    holed = replace(
        whole, values=np.where(rng.random(whole.values.shape) < 0.02, np.nan, whole.values)
    )
    before, after = assess(plant, whole).days, assess(plant, holed).days
    assert {"met", "short", "gap"} <= set(after.status)
    assert not ((after.status == "met") & (before.status == "short")).any()
    assert not (after.giardia_log > before.giardia_log).any()


def test_the_benchmark_of_examples_6_1_and_6_2():
    found = benchmark(monthly_means(weekly_profile(2023)))
    assert (round(found.value, 2), found.years, found.months) == (1.36, 1, ["2023-01"])


def test_a_benchmark_is_the_mean_of_the_newest_three_whole_years():
    profile = {}
    for year, more in ((2020, -1.0), (2021, 0.0), (2022, 0.3), (2023, 0.6)):
        profile |= weekly_profile(year, more)
    assert benchmark(monthly_means(profile))[:2] == (pytest.approx(1.364 + 0.3), 3)
    holed = {day: value for day, value in weekly_profile(2023).items() if day.month != 6}
    assert benchmark(monthly_means(holed)).years == 0


def test_a_weekly_log_gives_the_benchmark():
    plant, profile = basin(step="1 d"), weekly_profile(2025)
    days = np.array([(day - date(2025, 1, 1)) // timedelta(days=1) for day in profile])
    given = records(plant, len(days), flow=100 * LOGS / np.array(list(profile.values())))
    found = assess(plant, replace(given, times=given.times[0] + DAY * days))
    assert found.summary["benchmark"]["giardia_log"]["value"] == pytest.approx(1.364)


def test_the_page_never_rounds_a_shortfall_up_and_keeps_text_as_text():
    rules = "giardia_log = 1.61\nassumptions = ['<script>alert(1)</script>']"
    page = assess(basin(rules=rules)).page  # 1.607 log
    assert ">1.60<" in page
    assert ">1.61<" not in page.partition('class="month"')[2]
    assert "<script>alert(1)" not in page
    assert "The regulator approves the method" in page
