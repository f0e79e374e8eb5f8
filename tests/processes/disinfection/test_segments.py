"""Credit by segment: the worked examples of US EPA 815-R-20-003, and the plant file's keys."""

import numpy as np
import pytest

from clearwell.errors import InputError
from clearwell.plant.file import parse_plant
from clearwell.processes.disinfection.virtual.basins import VOLUME, Basins
from clearwell.runtime import checkpoint
from clearwell.v1.forecast_pb2 import Prediction
from tests.processes.disinfection.basins import BASIN, LOGS, assess, basin, basin_text
from tests.support import run, waterworks

LATER = 'x = { unit = "mg/L" }'


def gallons(volume, factor):
    return f'volume = "{volume} gal"\nbaffling_factor = {factor}'


@pytest.mark.parametrize(
    ("tank", "method", "readings", "t10", "ct", "table", "logs"),
    [
        (gallons(282_000, 0.1), "step", (0.8, 347, 0.5, 6), 81.3, 65.0, 145, 1.345),  # 4-1 to 5-2
        (gallons(300_000, 0.5), "step", (1.0, 5000, 10, 6), 30, 30, 79, 1.139),  # D-1
        (gallons(1000, 0.3), "linear", (0.5, 20, 10, 7), 15, 7.5, 105.5, 0.2133),
    ],
)
def test_one_segment(tank, method, readings, t10, ct, table, logs):
    plant = basin(tank, f'ct_method = "{method}"', flow="gpm")
    found = assess(plant, **dict(zip(plant.signals, readings, strict=True)))
    peak = found.segments.iloc[0]
    assert (round(peak.t10, 1), round(peak.ct, 1), peak.giardia_ct) == (t10, ct, table)
    assert found.day.giardia_log == pytest.approx(logs, abs=0.0005)
    assert peak.flow == pytest.approx(readings[1])


def test_viruses_in_the_small_tank():
    assert assess(basin(gallons(1000, 0.3), flow="gpm"), residual=0.5, flow=20).day.virus_log == 5


def test_the_three_segments_of_example_d2():
    units = (24_000, 0.1), (80_000, 0.1), (100_000, 0.5), (45_000, 0.7)
    sections = [
        f'[segments.unit{n}]\n{gallons(*u)}\nresidual = "first"' for n, u in enumerate(units)
    ]
    sections.append(f"[segments.clearwell]\n{gallons(300_000, 0.7)}\ndosed = true")
    sections.append(f'[segments.pipe]\n{gallons(31_000, 1.0)}\nresidual = "last"')
    signals = "\n".join(
        f'{name} = {{ unit = "mg/L", flat_after = false }}' for name in ("first", "last")
    )
    plant = basin("\n".join([*sections, 'disinfectant = "chloramine"']), extra=signals, flow="gpm")
    found = assess(plant, residual=1.2, first=1.0, last=0.6, flow=5000, ph=7.5)
    groups = found.segments.groupby([0, 0, 0, 0, 1, 2])
    assert list(groups.t10.sum().round(1)) == [18.4, 42, 6.2]
    assert list(groups.giardia_ct.first()) == [134, 137, 1850]
    assert list((groups.giardia_log.sum() / 3).round(3)) == [0.137, 0.368, 0.002]
    assert round(found.day.giardia_log, 3) == 1.521  # the manual rounds a CT, and has 1.51
    assert found.day.lowest_residual == 0.6


def test_the_demos_t10_is_that_of_a_tracer_in_its_basins():
    basins, passed = Basins(), 0.0
    while basins.residual < 0.1:
        basins.pass_tracer(1.0, 5.0)
        passed += 5.0
    plant, records = waterworks(30)
    claimed = [p.t10 * p.frame.samples[2].value / 60 for p in run(plant, records, Prediction)]
    assert max(claimed) == pytest.approx(passed, rel=0.05)
    assert passed / VOLUME == pytest.approx(0.43, abs=0.005)


@pytest.mark.parametrize("tank", ['volume = "200 m3"', 'volume = "200 m3"\ntanks_in_series = 50'])
def test_without_a_factor_it_claims_what_an_unbaffled_tank_earns_and_says_so(tank):
    found = assess(basin(tank))
    assert found.day.giardia_log == pytest.approx(LOGS / 5, abs=1e-6)
    assert any("unbaffled" in warning for warning in found.summary["warnings"])
    assert any("unbaffled" in line for line in basin(tank).implications())


@pytest.mark.parametrize(("flow", "factor"), [(100, 0.5), (150, 0.45), (50, 0.4), (400, 0.4)])
def test_tracer_results_are_interpolated_and_beyond_them_the_lowest_holds(flow, factor):
    tests = '[{ flow = "200 m3/h", t10 = "24 min" }, { flow = "100 m3/h", t10 = "1 h" }]'
    found = assess(basin(f'volume = "200 m3"\ntracer = {tests}'), flow=flow)
    assert found.segments.t10[0] == pytest.approx(factor * 200 * 60 / flow)
    assert any("91%" in warning for warning in found.summary["warnings"]) == (flow == 400)


@pytest.mark.parametrize(
    ("keys", "unit", "level", "share"),
    [
        ("", "%", 40, 0.4),
        ("", "%", 105, 1.0),
        ("", "%", 9999, np.nan),
        ("", "%", 0, 0.0),
        ("full_level = 4", "m", 3, 0.75),
        ('full_level = "400 cm"\nempty_level = -1', "m", 3, 0.8),
    ],
)
def test_the_volume_follows_the_level(keys, unit, level, share):
    plant = basin(f'{BASIN}\nlevel = "level"\n{keys}', extra=f'level = {{ unit = "{unit}" }}')
    assert assess(plant, level=level).day.giardia_log == pytest.approx(share * LOGS, nan_ok=True)


def test_a_tracer_test_in_a_half_full_basin():
    tracer = 'tracer = [{ flow = "100 m3/h", t10 = "30 min", level = 50 }]'
    plant = basin(f'volume = "200 m3"\nlevel = "level"\n{tracer}', extra='level = { unit = "%" }')
    assert assess(plant, level=100).segments.t10[0] == pytest.approx(60)


def test_a_tracer_test_in_more_water_than_the_least_volume():
    tracer = 'tracer = { flow = "100 gpm", t10 = "30 min", volume = "0.006 MG" }'
    found = assess(basin(f'volume = "4000 gal"\n{tracer}', flow="gpm"))
    assert found.segments.t10[0] == pytest.approx(20)
    assert "of 4,000 gal over flow" in " ".join(found.summary["assumptions"])


def test_the_twin_follows_the_level_too():
    def hours(level):
        plant, given = waterworks(
            12,
            lambda text: text.replace(
                "[disinfection]\n", '[disinfection]\nlevel = "rain"\n'
            ).replace('"mm", outlook_column = "rain"', '"%"'),
        )
        given.values[:, plant.signal_index("rain")] = level
        return next(
            d.present for d in run(plant, given, Prediction)[-1].drivers if d.signal == "flow"
        )

    assert hours(50) / hours(100) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("keys", "giardia", "viruses"),
    [
        ('disinfectant = "chlorine dioxide"', 3 * 60 / 23, 4 * 60 / 25.1),
        ('disinfectant = "chloramine"', 3 * 60 / 1850, 0),
        (
            'disinfectant = "chloramine"\nchlorine_first = true\nmeasures = "total"',
            180 / 1850,
            240 / 1491,
        ),
        ('measures = "total"', np.nan, np.nan),
        ('ph = 8\ntemperature = "41 degF"', 3 * 60 / 216, 4 * 60 / 8),
    ],
)
def test_disinfectants_and_stated_conditions(keys, giardia, viruses):
    day = assess(basin(f"{BASIN}\n{keys}")).day
    assert [day.giardia_log, day.virus_log] == pytest.approx([giardia, viruses], 1e-4, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (basin_text(f"{BASIN}5\nlevel = 'levle'", extra="level = {}"), "did you mean level?"),
        (basin_text("baffling_factor = 43"), "disinfection.baffling_factor: should be less"),
        (basin_text(f"{BASIN}\nlevel = 'l'", extra="l = { unit = 'm' }"), "full_level: is missing"),
        (basin_text(f"{BASIN}\nfull_level = 4"), "full_level: needs level"),
        (basin_text(f"{BASIN}\ntracer = [{{ flow = '1 m3/h', t10 = '1 h' }}]"), "keep one"),
        (
            basin_text("volume = '200 m3'\ntracer = [{ flow = '100 L/s', t10 = '1 h' }]"),
            "disinfection.tracer: 360 m3 pass in that t10, and the basin held 200 m3",
        ),
        (
            basin_text("volume = '200 m3'\ntracer = [{ flow = '100 m3/h', t10 = 60 }]"),
            "disinfection.tracer.t10: write a number and its unit",
        ),
        (basin_text(f"{BASIN}\n[segments.a]\nvolume = '1 m3'"), "belongs in each of the"),
        (basin_text("[segments.a]\nresidual = 'flow'"), 'a.residual: flow has role = "flow"'),
        (basin_text("[segments.a]\nresidual = 'x'", extra="x = {}"), "signals.x needs a unit"),
        (
            basin_text("[segments.a]\n[segments.b]\nresidual = 'x'\n[segments.pipe]", extra=LATER),
            "segments.pipe.residual: residual is upstream, at a",
        ),
        (basin_text("[segments.a]\n[segments.b]\ndosed = true"), "has had another dose"),
        (basin_text("[segments.a]\n[segments.b]\ndisinfectant = 'chloramine'"), "another dose"),
        (basin_text("[segments.a]\nvolumes = '1 m3'"), "did you mean volume?"),
        (basin_text(f"{BASIN}\ntemperature = 5"), "temperature: write a number and its unit"),
        (basin_text(f"{BASIN}\nph = 15"), "must lie between 3 and 11"),
        (basin_text(rules="rule = 'epa'"), 'compliance.rule: use "us-swtr", "who", "japan", or'),
        (basin_text(rules="ct_method = 'nearest'"), "compliance.ct_method: should be 'step'"),
        (basin_text(extra="[network]\nwater_age = '2 d'"), "network.decay_rate: is missing"),
        (basin_text(extra="[by_products]"), 'needs a signal with role = "dose"'),
        (basin_text(flat="hold_for = '2 h'"), "an analyser's or a dose's gap is never filled"),
    ],
)
def test_a_wrong_plant_file_is_refused_by_its_key(text, problem):
    with pytest.raises(InputError) as refusal:
        parse_plant(text)
    assert problem in str(refusal.value)


def test_a_new_baffling_factor_changes_the_advice_and_outdates_no_calibration():
    before, after = basin(), basin(BASIN.replace("0.5", "0.4"))
    assert checkpoint.forecast_fingerprint(before) != checkpoint.forecast_fingerprint(after)
    assert checkpoint.calibration_fingerprint(before) == checkpoint.calibration_fingerprint(after)
    assert checkpoint.state_fingerprint(before) == checkpoint.state_fingerprint(after)
