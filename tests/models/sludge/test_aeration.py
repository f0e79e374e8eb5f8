import re

import numpy as np
import pytest

from clearwell.errors import InputError
from clearwell.models.sludge import indices
from clearwell.models.sludge.aeration import air_pressure, surface_saturation
from clearwell.models.sludge.steady import steady_state
from clearwell.plant.file import parse_plant
from clearwell.plant.units import magnitude

PLANT = """
format = 1
id = "works"
kind = "activated-sludge"
[sludge]
model = "asm1"
temperature = "{celsius} degC"
influent = {{ flow = "10000 m3/d", COD = "400 mg/L", NH4-N = "30 mg/L" }}
return = {{ ratio = 1.0 }}
waste = {{ flow = "200 m3/d" }}
{sludge}
[sludge.tanks]
anoxic = {{ volume = "1500 m3" }}
aerated = {{ volume = "4000 m3", {tank} }}
"""


def flowsheet(tank='airflow = "3000 m3/h"', aeration="", celsius=20, sludge=None):
    stated = f'aeration = {{ depth = "5 m"{aeration} }}' if sludge is None else sludge
    return parse_plant(PLANT.format(tank=tank, sludge=stated, celsius=celsius)).flowsheet


@pytest.mark.parametrize(("celsius", "tabled"), [(0, 14.62), (10, 11.29), (20, 9.09), (30, 7.56)])
def test_saturation_is_that_of_standard_methods(celsius, tabled):
    assert float(surface_saturation(celsius)) == pytest.approx(tabled, abs=0.006)


def test_pressure_is_that_of_the_standard_atmosphere():
    assert air_pressure(1000) == pytest.approx(89.875, abs=0.01)


def test_a_normal_cubic_metre_and_a_standard_cubic_foot_are_converted():
    assert magnitude("1000 Nm3/h", "m3/h", "") == pytest.approx(1073.2, abs=0.1)
    assert magnitude("1000 scfm", "m3/h", "") == pytest.approx(1699.0, abs=0.1)


def test_clean_water_with_no_oxygen_takes_up_the_stated_share_of_the_air():
    steady = steady_state(flowsheet(aeration=", efficiency = 0.25, alpha = 1.0, beta = 1.0"))
    taken = steady["aerated kla"] * steady["oxygen saturation"] * 4000
    assert taken == pytest.approx(0.25 * 3000 * 24 * 1.204 * 231.4, rel=0.003)


def test_transfer_in_the_field_follows_the_design_formula():
    steady = steady_state(flowsheet(aeration=', alpha = 0.5, elevation = "1000 m"', celsius=10))
    # By hand: 16.15 kPa of water over the air's 101.325 and 89.875, with 9.09 and 11.29 g/m3.
    standard, field = 9.09 * 117.48 / 101.325, 0.95 * 11.29 * 106.03 / 101.325
    assert steady["oxygen saturation"] == pytest.approx(field, rel=0.002)
    sotr = 0.3 * 278 * 72000
    assert steady["aerated kla"] == pytest.approx(
        0.5 * 1.024**-10 * sotr / (standard * 4000), rel=0.002
    )


def test_an_airflow_gives_the_plant_that_its_kla_and_saturation_give():
    blown = steady_state(flowsheet(celsius=12))
    saturation = f'oxygen_saturation = "{blown["oxygen saturation"]} g/m3"'
    plain = steady_state(flowsheet(f'kla = "{blown["aerated kla"]} 1/d"', "", 12, saturation))
    np.testing.assert_allclose(blown.state.values, plain.state.values, rtol=1e-5, atol=1e-7)
    gaps = [b.relative_gap for b in indices.balances(indices.steady_day(blown)).values()]
    assert np.abs(gaps).max() < 1e-5


def test_blower_power_is_that_of_the_textbook_formula():
    # Metcalf and Eddy: w R T / (28.97 n e) ((p2 / p1)^0.283 - 1), with w in kg/s.
    mass, ratio = 3000 / 3600 * 1.204, (101.325 + 5 * 9.79 + 7) / 101.325
    power = mass * 8.314 * 293.15 / (28.97 * 0.283 * 0.65) * (ratio**0.283 - 1)
    steady = steady_state(flowsheet())
    assert steady["blower power"] == pytest.approx(power, rel=0.002)
    assert indices.indices(indices.steady_day(steady))["AE"] == pytest.approx(24 * power, rel=0.002)


def test_air_below_the_turndown_saves_no_power():
    blowers = ', blowers = { capacity = "8000 m3/h", turndown = 0.5 }'
    low, least, high = (
        steady_state(flowsheet(f'airflow = "{air} m3/h"', blowers))["blower power"]
        for air in (3000, 4000, 6000)
    )
    assert low == pytest.approx(least)
    assert high == pytest.approx(1.5 * least)


def test_three_lanes_with_a_third_of_the_air_each_are_one_lane():
    one = steady_state(flowsheet())
    three = steady_state(flowsheet('airflow = "1000 m3/h"', ", lanes = 3"))
    for name in ("aerated DO", "blower power"):
        assert three[name] == pytest.approx(one[name])


def test_an_oxygen_loop_takes_more_air_as_alpha_falls_until_the_blowers_give_no_more():
    def held(alpha):
        blowers = f', alpha = {alpha}, blowers = {{ capacity = "5000 m3/h" }}'
        steady = steady_state(flowsheet('oxygen = "2 mg/L"', blowers))
        return steady["aerated DO"], steady["aerated airflow"] / 24

    (oxygen, air), (_, more), (short, most) = held(0.8), held(0.6), held(0.3)
    assert oxygen == pytest.approx(2, abs=1e-3)
    assert more == pytest.approx(air * 0.8 / 0.6, rel=1e-3)
    assert most == pytest.approx(5000)
    assert short < 1.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sludge": ""}, "aerated.airflow: needs [sludge.aeration]"),
        ({"tank": 'kla = "100 1/d"'}, "give airflow instead"),
        ({"tank": 'airflow = "1 m3/h", oxygen = "2 mg/L"'}, "max_airflow limits the loop"),
        ({"aeration": ", blowers = { turndown = 0.4 }"}, "a share of the capacity"),
        ({"aeration": ', blowers = { capacity = "100 m3/h" }'}, "too small"),
        ({"aeration": ", efficiency = 30.0"}, "aeration.efficiency"),
    ],
)
def test_aeration_that_does_not_fit_together_is_refused(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        flowsheet(**keys)
