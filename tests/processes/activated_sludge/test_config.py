import re
from pathlib import Path

import pytest

from clearwell.errors import InputError
from clearwell.plant.file import parse_plant

EXAMPLES = Path(__file__).parents[3] / "examples"
A2O, LOOPS = (
    (EXAMPLES / name / "plant.toml").read_text(encoding="utf-8")
    for name in ("a2o", "bsm1-closed-loop")
)
MEASURED = re.sub(
    r"S_F = .*?mol/m3\"", 'COD = "400 mg/L"\nNH4-N = "30 mg/L"\nPO4-P = "5 mg/L"', A2O, flags=re.S
)
TANK, WASTE = 'tank2 = { volume = "1000 m3"', 'waste = { flow = "385 m3/d"'

# The text to replace, what replaces it, and how the message begins.
MISTAKES = [
    ('"asm2d"', '"ASM3"', "sludge.model: unknown model 'ASM3'; use asm1"),
    ('temperature = "15 degC"', "temperature = 15", "sludge.temperature: write a number and its"),
    ('temperature = "15 degC"', 'temperature = "288 degC"', "sludge.temperature: should be less"),
    (WASTE + " }", "", "sludge.waste: is missing"),
    (WASTE + " }", 'waste = "385 m3/d"', "sludge.waste: "),
    (WASTE, WASTE + ", ratio = 0.02", "sludge.waste: give either a flow, or a ratio"),
    (WASTE, WASTE + ', from = "tank2"', 'sludge.waste.from: use "underflow", or the last tank'),
    ('"385 m3/d"', '"385 m3"', "sludge.waste.flow: 'm3' cannot be converted to m3/d"),
    ('"385 m3/d"', '"385 L/s"', "sludge.waste: must be less than the influent's flow"),
    ("return = {", 'return = { to = "",', "sludge.return.to: there is no tank ''"),
    (', height = "4 m"', "", "sludge.settler: a Takács settler needs an area and a height"),
    ('model = "takacs", ', "", "sludge.settler: an ideal settler has no area"),
    ('"4 m"', '"4 m", parameters.v0 = 0', "sludge.settler.parameters.v0: must be above zero"),
    ('"4 m"', '"4 m", parameters.f_ns = 2', "sludge.settler.parameters.f_ns: is 2, but is a share"),
    (TANK, TANK + ', kLa = "9 1/d"', "sludge.tanks.tank2.kLa: unknown key; did you mean kla?"),
    (TANK, TANK + ', kla = "9 1/d", oxygen = "2 mg/L"', "sludge.tanks.tank2: give kla or an"),
    (TANK, TANK + ", feed = 0.5", "sludge.tanks: the shares of the feed add up to 0.5"),
    (TANK, TANK + ', dosing.alum = "9 kg/d"', "sludge.tanks.tank2.dosing.alum: asm2d can take"),
    (TANK, TANK + ", parameters.i_N_BM = 0.08", "sludge.tanks.tank2.parameters.i_N_BM: says what"),
    (TANK, TANK + ", parameters.Y_H = 0", "sludge.tanks.tank2.parameters.Y_H: must be above zero"),
    ("tank2 = {", "effluent = {", "sludge.tanks.effluent: that name is in use"),
    ('to = "tank3"', 'to = "tank7"', "sludge.recycles.internal.to: must be a tank before tank7"),
    ('from = "tank7"', 'from = "Tank7"', "sludge.recycles.internal.from: there is no tank 'Tank7'"),
    ("mu_AUT =", "mu_A =", "sludge.parameters.mu_A: there is no parameter 'mu_A'; did you mean"),
    ("mu_AUT = 0.61", 'mu_AUT = "0.61 1/d"', "sludge.parameters.mu_AUT: should be a valid number"),
    ("mu_AUT = 0.61", "mu_AUT = -0.61", "sludge.parameters.mu_AUT: is -0.61; give a finite"),
    ("mu_AUT = 0.61", "Y_H = 62.5", "sludge.parameters.Y_H: is 62.5, but is a share"),
    ("S_NH4 =", "S_NH =", "sludge.influent.S_NH: there is no influent quantity 'S_NH'"),
    ('S_PO4 = "9.01 g/m3"', "", "sludge.influent: give PO4-P"),
    ('S_I = "30 g/m3"', 'COD = "400 g/m3"', "sludge.influent.COD: its components are given too"),
    ('"7 mol/m3"', '"350 mg/L"', "sludge.influent.S_ALK: 'mg/L' cannot be converted to mol/m3"),
    ('"effluent TP"', '"TP"', "sludge.limits.TP: there is no quantity 'TP'"),
    ('"tank4 NO3-N"', '"tank4 NO3"', "signals.nitrate.measures: there is no 'tank4 NO3'; did you"),
    ('"influent NH4-N"', '"influent BOD5"', "signals.influent_ammonia.measures: the influent is"),
    ('Q", unit = "m3/d"', 'Q", unit = "mg/L"', "signals.flow: unit: 'mg/L' cannot be converted"),
    ('"tank6 DO"', '"influent NH4-N"', "signals.oxygen.measures: influent_ammonia gives"),
    ('forecast = "ammonia"', 'forecast = "amonia"', "forecast: unknown signal; did you mean"),
    ('forecast = "ammonia"', 'forecast = "flow"', "forecast: flow must measure a concentration"),
]
IN_LOOPS = [
    ('"tank5 DO"', '"effluent DO"', "sludge.loops.oxygen.measures: there is no tank quantity"),
    ('"internal Q"', '"internal ratio"', "sludge.loops.nitrate.moves: there is no movable setting"),
    ('"internal Q"', '"tank5 kla"', "sludge.loops.nitrate.moves: oxygen moves 'tank5 kla' already"),
    ('["0 1/d", "360 1/d"]', "[0, 360]", "sludge.loops.oxygen.range: write a number and its unit"),
    (
        '"0 1/d", "360',
        '"400 1/d", "360',
        "sludge.loops.oxygen.range: write it as [lowest, highest]",
    ),
    ("gain = 25", "gain = 0", "sludge.loops.oxygen.gain: must not be zero"),
]
IN_MEASURED = [
    ('"5 mg/L"', '"5 mg/L"\nTSS = "400 mg/L"', "sludge.influent.TSS: this COD can account for"),
    ('COD = "400 mg/L"', "", "sludge.influent: give the COD"),
    (
        "evaluation =",
        "fractions.S_F = 0.4\nevaluation =",
        "sludge.fractions: the shares of the COD",
    ),
    (
        "evaluation =",
        "fractions.S_S = 1\nevaluation =",
        "sludge.fractions.S_S: there is no organic",
    ),
]
CASES = [
    pytest.param(text, *case, id=case[2])
    for text, cases in ((A2O, MISTAKES), (LOOPS, IN_LOOPS), (MEASURED, IN_MEASURED))
    for case in cases
]


@pytest.mark.parametrize(("text", "old", "new", "message"), CASES)
def test_a_mistake_is_one_line_that_names_its_key(text, old, new, message):
    assert old in text
    with pytest.raises(InputError) as caught:
        parse_plant(text.replace(old, new, 1), "works.toml")
    (line,) = str(caught.value).splitlines()
    assert line.startswith(f"works.toml: {message}")


def test_amounts_arrive_in_the_models_units():
    text = A2O.replace(TANK, 'tank2 = { volume = "2 ML", kla = "5 1/h", dosing.iron = "2 kg/h"')
    flowsheet = parse_plant(
        text.replace('temperature = "15 degC"', 'temperature = "50 degF"')
    ).flowsheet
    names = "tank2 volume", "tank2 kla", "tank2 iron", "temperature"
    assert [flowsheet[name] for name in names] == pytest.approx([2000, 120, 48, 10])
