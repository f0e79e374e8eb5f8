"""The electricity tariff, against bills that were worked out by hand."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError

from clearwell.plant.actuators import Prices
from clearwell.plant.electricity import ElectricityTariff

ZONE = "America/Los_Angeles"
SUMMER = [6, 7, 8, 9]
# Chapin, Bolorinos and Mauter, doi:10.1038/s41597-023-02886-6, sheet 6005025001.
STOCKTON = {
    "energy": 0.09816,
    "demand": 20.70,
    "periods": {
        "peak": {"hours": "16:00-21:00", "months": SUMMER, "energy": 0.14484, "demand": 26.80},
        "part": {
            "hours": ["14:00-16:00", "21:00-23:00"],
            "months": SUMMER,
            "energy": 0.11735,
            "demand": 5.32,
        },
    },
}
STEADY_DAY = 15 * 0.09816 + 4 * 0.11735 + 5 * 0.14484  # of 1 kW in summer


def tariff(prices=STOCKTON, zone=ZONE):
    return ElectricityTariff(Prices.model_validate(prices), zone)


def at(*times):
    return [
        datetime.fromisoformat(f"2025-{t}").replace(tzinfo=ZoneInfo(ZONE)).timestamp()
        for t in times
    ]


def test_a_month_at_stockton():
    # 100 kW, but for 400 kW through 5 min of one night, and 160 kW through one hour of one peak.
    edges = at("07-01", "07-09 03:00", "07-09 03:05", "07-20 17:00", "07-20 18:00", "08-01")
    bill = tariff().bill(edges, [100, 400, 100, 160, 100])
    assert bill.kwh == pytest.approx(74400 + 25 + 60)
    assert bill.energy == pytest.approx(3100 * STEADY_DAY + 25 * 0.09816 + 60 * 0.14484)
    assert bill.peaks == pytest.approx({"overall": 200, "peak": 160, "part": 100})
    assert bill.demand == pytest.approx({"overall": 4140, "peak": 4288, "part": 532})
    assert bill.total == pytest.approx(17235.74, abs=0.01)


def test_each_month_has_its_own_peak_and_bears_its_part():
    bill = tariff().bill(at("09-28", "10-01", "10-03"), [100, 50])
    assert bill.energy == pytest.approx(300 * STEADY_DAY + 2400 * 0.09816)
    assert bill.demand["overall"] == pytest.approx(20.70 * (100 * 3 / 30 + 50 * 2 / 31))
    assert bill.demand["peak"] == pytest.approx(26.80 * 100 * 3 / 30)  # October has none


def test_the_hour_that_a_clock_change_repeats_is_metered_twice():
    first, night, last = at("11-01", "11-02 01:00", "12-01")
    bill = tariff().bill([first, night, night + 900, last], [10, 90, 10])
    assert bill.kwh == pytest.approx(10 * 721 + 20)
    assert bill.demand["overall"] == pytest.approx(20.70 * 90)


def test_prices_and_charges_follow_the_local_clock():
    times = at("07-07 13:59", "07-07 14:00", "07-07 16:00", "07-07 21:00", "12-07 17:00")
    assert tariff().energy_price(times).tolist() == [0.09816, 0.11735, 0.14484, 0.11735, 0.09816]
    assert tariff().demand_prices == {"overall": 20.70, "peak": 26.80, "part": 5.32}
    under = tariff().under_demand_charges(times).astype(int).tolist()
    assert under == [[1, 1, 1, 1, 1], [0, 0, 1, 0, 0], [0, 1, 0, 1, 0]]


def test_weekdays_nights_and_overlaps():
    periods = {
        "weekend": {"weekdays": ["Sat", "Sun"], "energy": 0},
        "night": {"hours": "22:00-6:00", "energy": 1},
        "metered": {"demand": 9},
    }
    times = at("07-11 12:00", "07-11 23:00", "07-12 01:00", "07-14 05:59", "07-14 06:00")
    assert tariff({"energy": 2, "periods": periods}).energy_price(times).tolist() == [2, 1, 0, 1, 2]


def test_the_flat_price_gives_a_steady_load_the_same_bill():
    flat = tariff().flat(*at("07-01", "08-01"))
    assert flat.energy == pytest.approx((31 * STEADY_DAY + 20.70 + 26.80 + 5.32) / 744)
    assert not ElectricityTariff(flat, ZONE).demand_prices
    assert not flat.periods


@pytest.mark.parametrize("seed", range(4))
def test_any_series_is_billed_as_a_meter_that_counts_seconds_would(seed):
    rng = np.random.default_rng(seed)
    seconds = np.array([0, *np.sort(rng.choice(np.arange(1, 86400), 200, replace=False)), 86400])
    power = rng.uniform(0, 300, 201)
    each_second = np.repeat(power, np.diff(seconds))
    hourly = each_second.reshape(24, -1).mean(axis=1)
    rates = np.repeat([0.09816, 0.11735, 0.14484, 0.11735, 0.09816], [14, 2, 5, 2, 1])
    # India's hours begin half way through those of UTC.
    midnight = datetime(2025, 6, 3, tzinfo=ZoneInfo("Asia/Kolkata")).timestamp()
    by_the_hour = tariff(STOCKTON | {"demand_interval": "1 h"}, "Asia/Kolkata")
    bill = by_the_hour.bill(midnight + seconds, power)
    assert bill.energy == pytest.approx(hourly @ rates)
    assert bill.demand["overall"] == pytest.approx(20.70 * hourly.max() / 30)
    assert bill.demand["peak"] == pytest.approx(26.80 * hourly[16:21].max() / 30)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"periods": {"a": {"hours": "16-21", "energy": 1}}}, "such as"),
        ({"periods": {"a": {"hours": "16:00-25:00", "energy": 1}}}, "such as"),
        ({"periods": {"a": {"hours": "00:00-00:00", "energy": 1}}}, "starts where it ends"),
        ({"periods": {"a": {"months": [0], "energy": 1}}}, "months"),
        ({"periods": {"a": {"weekdays": ["Monday"], "energy": 1}}}, "'Mon'"),
        ({"periods": {"a": {"hours": "16:00-21:00"}}}, "a price of energy, a demand charge"),
        ({"periods": {"overall": {"demand": 1}}}, "choose another"),
        ({"demand_interval": "7 min"}, "divide an hour"),
        ({"demand_interval": "30 s"}, "whole minutes"),
    ],
)
def test_refusals(prices, message):
    with pytest.raises(ValidationError, match=message):
        Prices.model_validate(prices)
