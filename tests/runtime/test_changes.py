"""What a change of plant file costs, as the services and `clearwell check` work it out."""

import pytest
from typer.testing import CliRunner

from clearwell.cli.main import app
from clearwell.plant.file import parse_plant
from clearwell.plant.fleet import PlantFiles
from clearwell.runtime.changes import Change, control_basis
from clearwell.v1.frame_pb2 import QUALITY_GOOD, QUALITY_MISSING
from tests.deploy.plants import pumped
from tests.support import frame

DOSE = 'dose = { role = "dose", unit = "mg/L" }\n'
BEFORE = pumped("north").replace(DOSE, f'{DOSE}rain = {{ unit = "mm" }}\n')


@pytest.mark.parametrize(
    ("old", "new", "control", "retrains", "keeps_forecasting"),
    [
        ("format = 1", 'format = 1\nname = "North works"', [], False, True),
        ("[limits]", '[corrector]\nsearch = "linear"\n[limits]', [], False, True),
        (DOSE, DOSE.replace(" }", ', column = "Dose" }'), [], False, True),
        ('dose = "dose" }', 'dose = "dose", rain = "mm" }', [], False, True),
        (DOSE, f"{DOSE}wind = {{}}\n", [], True, True),
        ('unit = "mm"', 'unit = "in"', [], True, True),
        (DOSE, f'{DOSE}ph = {{ role = "ph" }}\n', ["signals.ph"], True, True),
        ('"10 min"', '"20 min"', ["horizon"], True, True),
        ('"1 min"', '"5 min"', ["step"], True, False),
        ('"0.4 mg/L"', '"0.5 mg/L"', ["limits"], False, True),
        ("max_change = 0.2", "max_change = 0.1", ["actuators"], False, True),
        ('"cl2"', '"chlorine"', ["sources.scada"], False, True),
        ("plc/north", "plc/other", ["sources.scada"], False, True),
        (DOSE, DOSE.replace("mg/L", "g/m3"), ["signals.dose"], False, True),
        ('Fe = { unit = "mg/L" }', 'Br = { unit = "mg/L" }', ["the model"], True, True),
    ],
)
def test_what_each_edit_bears_on(old, new, control, retrains, keeps_forecasting):
    assert old in BEFORE
    change = Change(parse_plant(BEFORE), parse_plant(BEFORE.replace(old, new)))
    assert (change.control_keys, change.retrains) == (control, retrains)
    assert change.keeps_forecasting == keeps_forecasting
    assert (control_basis(change.old) != control_basis(change.new)) == bool(control)


def test_the_old_model_gets_no_value_in_a_unit_that_it_does_not_know():
    after = BEFORE.replace('rain = { unit = "mm" }', 'wind = {}\nrain = { unit = "in" }')
    change = Change(parse_plant(BEFORE), parse_plant(after))
    samples = change.for_old_model(
        frame(change.new, 5, residual=0.5, dose=2, wind=7, rain=1)
    ).samples
    assert [(s.signal, s.value, s.quality) for s in samples] == [
        ("residual", 0.5, QUALITY_GOOD),
        ("dose", 2, QUALITY_GOOD),
        ("rain", 0, QUALITY_MISSING),
    ]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("format = 1", "format = 1 # a comment", "with these settings already"),
        ("format = 1", 'format = 1\nname = "N"', "Nothing that it has learned is lost"),
        ('"10 min"', '"20 min"', "It leaves automatic, for horizon. Automatic is refused until"),
        (DOSE, f"{DOSE}wind = {{}}\n", "old model forecasts. What is in automatic stays so."),
        ("north", "south", "south is a new plant"),
        (
            f'{DOSE}rain = {{ unit = "mm" }}\n',
            f'rain = {{ unit = "mm" }}\n{DOSE}',
            "It is retrained",
        ),
    ],
)
def test_check_says_what_a_change_would_cost(tmp_path, old, new, said):
    (running := tmp_path / "north.toml").write_text(BEFORE)
    (files := PlantFiles([running], tmp_path / "state/gateway")).load()
    files.save()
    (draft := tmp_path / "draft.toml").write_text(BEFORE.replace(old, new))
    for given in (["--against", running], ["--state", tmp_path / "state"]):
        done = CliRunner().invoke(app, ["check", str(draft), *map(str, given)])
        assert said in " ".join(done.output.split())
