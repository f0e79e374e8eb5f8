import pytest

from clearwell.plant.units import Conversion, UnitError, conversion, looks_like_unit, magnitude


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (1, "MGD", "m3/h", 3785.411784 / 24),  # a US gallon is 3.785411784 L
        (1, "gpm", "L/s", 3.785411784 / 60),
        (1, "cfs", "m3/h", 0.3048**3 * 3600),
        (24, "ML/d", "m3/h", 1000),
        (24, "ml/d", "m3/h", 1000),
        (1, "L/s", "m³/h", 3.6),
        (1, "m^3/s", "M3/H", 3600),
        (212, "degF", "degC", 100),
        (-40, "℃", "°F", -40),
        (273.15, "K", "C", 0),
        (500, "µg/L", "mg/L", 0.5),
        (500, "µg L⁻¹", "mg/L", 0.5),
        (500, "ppb", "ppm", 0.5),
        (3.6, "MJ/m2/h", "W/m2", 1000),
    ],
)
def test_known_values(value, source, target, expected):
    assert conversion(source, target)(value) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    "unit", ["g/m3", "mg/l", "Mg/L", "MG/L", "mg Cl2/L", "mg-N/L", "mg/L as CaCO3", "ppm as Cl2"]
)
def test_spellings_of_one_unit_convert_exactly(unit):
    assert conversion(unit, "mg/L") == Conversion()


@pytest.mark.parametrize("unit", ["m3/h", "NTU", "", "mg/", "2 mg/L", "9**9**9", "mg/L as NH4"])
def test_other_units_are_refused(unit):
    with pytest.raises(UnitError):
        conversion(unit, "mg/L")


def test_quantities():
    assert magnitude("1.5h", "s", "4 h") == 5400
    assert magnitude("5 ML", "m3", "1 m3") == 5000


@pytest.mark.parametrize("text", [4, "4", "h", "4 m", "1,5 h", "1e999 h", "1 h 30 min"])
def test_a_bad_quantity_is_answered_with_an_example(text):
    with pytest.raises(UnitError, match='"4 h"'):
        magnitude(text, "s", "4 h")


def test_units_are_told_from_names():
    assert all(map(looks_like_unit, ["mg/L", "MGD", "°C", "NTU", "m³/h", "µS/cm", "mg N/L", "%"]))
    assert not any(map(looks_like_unit, ["pH", "R/W", "OL", "Raw", "A", "T", "Free", "B/W", ""]))
