import csv
import io
import re
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clearwell.drafting.draft import draft_plant
from clearwell.drafting.vocabulary import analyte_of, topic_of
from clearwell.errors import InputError
from clearwell.plant import registry
from clearwell.plant.file import parse_plant
from clearwell.tables.read import read_records
from tests.cli.exports import german, historian, japanese, water
from tests.tables.tabletools import seeded, write

WATER = water(96)
ROLES = ["residual", "dose", "flow", "temperature"]


@pytest.fixture
def drafted(tmp_path):
    def drafted(*tables):
        for n, table in enumerate(tables):
            text = table.to_csv(index_label="time") if isinstance(table, pd.DataFrame) else table
            write(tmp_path / f"{n}.csv", text)
        return draft_plant([tmp_path])

    return drafted


def named(**columns):
    return pd.DataFrame(columns, WATER.index)


def roles(draft):
    signals = tomllib.loads(draft.text)["signals"]
    return {s["role"]: s.get("column", name) for name, s in signals.items() if "role" in s}


def taken_up(text, line):
    assert f"\n# {line}\n" in text
    return parse_plant(text.replace(f"\n# {line}\n", f"\n{line}\n"))


@pytest.mark.parametrize("export", [japanese, german, historian])
def test_a_draft_reads_back_what_was_exported(drafted, tmp_path, export):
    table = water(24 * 13)
    draft = drafted(export(table))
    plant = parse_plant(draft.text)
    records = read_records(plant, [tmp_path])
    assert draft.open_points == []
    assert [plant.signals[name].role for name in ROLES] == ROLES
    assert (plant.clock.step, plant.horizon_steps) == (3600, 4)
    assert records.times.tolist() == [time.timestamp() for time in table.index]
    np.testing.assert_allclose(records.values[:, :4], table[ROLES])


@pytest.mark.parametrize(
    ("topic", "names"),
    [
        (
            "residual",
            "残留塩素|配水残塩|FRC|Free Cl2|FreeChlorine|Chlorine contact tank outlet Cl2",
        ),
        (
            "dose",
            "塩素注入率|後次亜注入率|Hypochlorite dose|Free chlorine dosage|Cl2 dose SP|dose_mgL",
        ),
        ("feed", "次亜注入量|Hypo pump flow|Cl Used|次亜流量"),
        ("derived", "Chlorine demand|塩素要求量|残塩予測値|Residual next day|SS removal"),
        ("setpoint", "Residual setpoint|残塩目標値|Chlorine SP"),
        ("", "Chloride|塩化物イオン|塩素酸|Chlorophyll|Residual aluminium|Phosphate|Motor temp"),
        ("stock", "Hypo tank level|次亜貯槽液位"),
        ("coagulant", "PAC注入率|Alum dose"),
        ("flow", "流量|Chlorine contact tank flow|Q"),
        ("temperature", "水温|WaterTemp"),
        ("air temperature", "気温|Ambient temperature"),
        ("sunlight", "日射量|Solar radiation"),
        ("ph", "原水pH|RawpH|PH"),
    ],
)
def test_names_and_their_traps(topic, names):
    assert {name: topic_of(name) for name in names.split("|")} == dict.fromkeys(
        names.split("|"), topic
    )


def test_a_sum_of_analytes_is_none_of_them():
    names = [
        "亜硝酸態窒素",
        "硝酸態窒素及び亜硝酸態窒素",
        "過マンガン酸カリウム消費量",
        "Ammonia as N",
    ]
    assert [*map(analyte_of, names)] == ["NO2-N", None, None, "NH3-N"]


def test_of_several_the_likeliest_gets_the_role(drafted):
    columns = {
        "Total chlorine": WATER.residual + WATER.turbidity / 30,
        "Filtered residual": WATER.dose / 2,
        "Finished free residual": WATER.residual,
        "Chlorine dose [kg/d]": WATER.dose * 24,
        "Backwash flow [m3/h]": WATER.flow / 9,
        "Pump 1 flow [m3/h]": WATER.flow / 2,
        "Plant flow MGD": WATER.flow / 100,
        "Temp": WATER.temperature + 50,
    }
    draft = drafted(named(**columns))
    assert roles(draft) == {
        "residual": "Finished free residual",
        "flow": "Plant flow MGD",
        "temperature": "Temp",
    }
    assert parse_plant(draft.text).signals["temperature"].unit == "degF"
    assert "not taken for the dose" in draft.text
    assert all("guess" in line for line in re.findall(r".*\n\w+ = { role.*", draft.text))


def test_what_is_dead_or_gives_the_answer_away_is_commented_out(drafted):
    table = named(residual=WATER.residual, x=WATER.residual.shift(-4) * 1000, y=7, z="on")
    table["n"], table["w"] = range(96), WATER.flow.mask(WATER.flow > 1100, -9999)
    draft = drafted(table)
    plant = parse_plant(draft.text)
    assert ([*plant.signals], plant.table.missing) == (["residual", "w"], ("-9999",))
    assert "x" in taken_up(draft.text, "x = {}").signals


@pytest.mark.parametrize("ph", [0, 7])
def test_a_zero_is_a_reading_unless_the_ph_is_zero_too(drafted, ph):
    table = named(residual=WATER.residual, pH=WATER.temperature / 1.7)
    table.iloc[[5, 40]] = 0, ph
    draft = drafted(table)
    assert parse_plant(draft.text).signals["residual"].zero_is_missing == (ph == 0)
    assert any("has 2 zeros" in warning for warning in draft.warnings) == (ph == 7)


def test_a_wide_sheet_takes_a_line_a_column(drafted):
    others = {f"AI {n}": np.random.default_rng(n).random(96) for n in range(59)}
    draft = drafted(named(**others, residual=WATER.residual))
    assert len(parse_plant(draft.text).signals) == 11
    assert len(draft.text.splitlines()) < 85


@pytest.mark.parametrize(
    ("table", "line", "value"),
    [
        ("date,residual\n01/02/2024,.5\n02/02/2024,.6\n", 'time_format = "%d/%m/%Y"', 0.5),
        ("date;residual [ug/L]\n2024-02-01;1.250\n2024-02-02;1.100\n", 'decimal = ","', 1250),
    ],
)
def test_nothing_runs_until_an_ambiguity_is_settled(drafted, tmp_path, table, line, value):
    draft = drafted(table)
    assert line.split()[0] in draft.open_points[0]
    with pytest.raises(InputError, match=line.split()[0]):
        read_records(parse_plant(draft.text), [tmp_path])
    assert read_records(taken_up(draft.text, line), [tmp_path]).values[0, 0] == value


@pytest.mark.parametrize("column", [{"AI 826": WATER.residual}, {"Cl": WATER.residual * 60}])
def test_no_residual_is_made_up(drafted, column):
    draft = drafted(named(**column))
    assert 'role = "residual"' in draft.open_points[0]
    with pytest.raises(InputError, match='role = "residual"'):
        parse_plant(draft.text)


@pytest.mark.parametrize(
    ("start", "every", "step", "offset", "horizon"),
    [
        ("01:00", "2h", "2 h", "1 h", "4 h"),
        ("00:00:03", "10min", "10 min", "3 s", "4 h"),
        ("09:00", "1D", "1 d", "9 h", "1 d"),
        ("00:00", "3h", "3 h", None, "6 h"),
        ("00:00", "10s", "1 min", None, "4 h"),
    ],
)
def test_the_step_follows_the_rows(drafted, start, every, step, offset, horizon):
    times = pd.date_range(f"2024-01-01 {start}", periods=96, freq=every)
    found = tomllib.loads(drafted(WATER[["residual"]].set_index(times)).text)
    assert (found["step"], found.get("step_offset"), found["horizon"]) == (step, offset, horizon)


def test_lab_and_outlook_tables_get_their_sections(drafted, tmp_path):
    online = named(**{"残塩": WATER.residual, "気温(℃)": WATER.temperature})
    lab = "No,採水日,鉄(μg/L),アンモニア態窒素\n1,2024/3/10,50,不検出\n2,2024/3/12,60,0.03\n"
    outlook = "発表日時,対象日時,気温予報(℃)\n2024/3/10 5:00,2024/3/10 9:00,4.5\n"
    draft = drafted(online, lab, outlook)
    records = read_records(parse_plant(draft.text), [tmp_path])
    assert [(r.analyte, r.value, r.below_detection) for r in records.lab[:2]] == [
        ("Fe", 50, False),
        ("NH3-N", 0.03, True),
    ]
    assert [(e.signal, e.value) for e in records.outlook] == [("air_temperature", 4.5)]


@pytest.mark.parametrize(
    ("names", "kind"),
    [(("原水濁度", "ろ過水濁度"), "turbidity"), (("Influent TSS", "Effluent TSS"), "settling")],
)
def test_other_kinds_of_plant(drafted, names, kind):
    draft = drafted(named(**dict(zip(names, (WATER.flow, WATER.turbidity), strict=True))))
    plant = parse_plant(draft.text)
    assert (plant.kind, plant.signals[plant.target].column) == (kind, names[1:])


def test_a_sludge_plant_is_asked_for_its_tanks(drafted):
    draft = drafted(named(NH4=WATER.residual, DO=WATER.dose))
    assert tomllib.loads(draft.text)["forecast"] == "nh4"
    assert "[sludge]" in draft.open_points[0]


OUTSIDE_DRAFTER = """
from clearwell.drafting.drafter import Drafter

class DRAFTER(Drafter):
    order = {order}

    def detect(self):
        self.target = next((c for c in self.columns if c.heading == "ozone"), None)
        return self.target is not None

    def write_section(self, toml, has_lab):
        toml.section("ozonation")
"""


@pytest.mark.parametrize(
    ("order", "columns", "kind"),
    [
        (100, ["ozone"], "ozonation"),
        (100, ["ozone", "residual"], "disinfection"),
        (0, ["ozone", "residual"], "ozonation"),
        (0, ["AI 826"], "disinfection"),
    ],
)
def test_installed_kinds_are_tried_in_their_order(
    drafted, tmp_path_factory, monkeypatch, request, order, columns, kind
):
    site = tmp_path_factory.mktemp("site")
    packages = {name: f"{site.name}_{name}" for name in ("draftless", "ozonation")}
    for package in packages.values():
        (site / package).mkdir()
    (site / packages["ozonation"] / "draft.py").write_text(OUTSIDE_DRAFTER.format(order=order))
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(registry, "kinds", lambda: registry.BUILT_IN | packages)
    request.addfinalizer(registry.part.cache_clear)
    found = tomllib.loads(drafted(named(**dict.fromkeys(columns, WATER.residual))).text)
    assert (found["kind"], kind in found) == (kind, True)


def test_lab_results_that_the_kind_cannot_use_are_to_be_left_out(drafted):
    lab = "sampled,Fe [mg/L]\n2024-03-10,0.05\n2024-03-12,0.06\n"
    draft = drafted(named(**{"Effluent TSS": WATER.turbidity}), lab)
    assert draft.open_points == [
        'Leave out "1.csv": of lab results, a draft takes only As, Zn, Fe, Mn, NO2-N, NH3-N and '
        "TOC in mg/L or ug/L, for a disinfection plant."
    ]


def test_drafting_any_kind_loads_neither_jax_nor_a_fitted_model():
    code = (
        "import sys; from clearwell.plant import registry; "
        "[registry.part(kind, 'draft', object) for kind in registry.BUILT_IN]; "
        "sys.exit(bool({'jax', 'clearwell.models.kpls'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_refusal_of_the_tables_is_told_at_once(drafted):
    draft = drafted(WATER, WATER * 2)
    assert "Leave one of the files out" in draft.open_points[0]


@settings(seeded, max_examples=10)
@given(
    st.lists(st.text("a1 é残\"'\\#=[]{}\n\t\x1b\x7f\u2028\u202e😀/", max_size=8), max_size=5),
    st.booleans(),
)
def test_any_names_give_a_draft_that_loads_and_reads(tmp_path, names, ascii_only):
    text = io.StringIO()
    values = np.random.default_rng(0).random((4, 1 + len(names))).round(2)
    rows = ([time, *row] for time, row in zip(WATER.index[:4], values.tolist(), strict=True))
    csv.writer(text).writerows([["time", "residual", *names], *rows])
    path = write(tmp_path / 'a"\n\x1b[2J\udc93.csv', text.getvalue())
    draft = draft_plant([path], ascii_only=ascii_only)
    records = read_records(parse_plant(draft.text.encode().decode()), [path])
    assert all(line.isprintable() for line in draft.text.split("\n"))
    assert all(column in values.T.tolist() for column in records.values.T.tolist())
    assert len({tuple(column) for column in records.values.T}) == records.values.shape[1]


@pytest.mark.parametrize(
    ("tables", "residual", "asked"),
    [
        ("grand-falls-wtp/20[12][04].csv", "Chlorine / Free", "year_from"),
        ("apmcm-wtp-logsheets/*Feb*", "CL2", "unswap_dates"),
    ],
)
def test_wrong_dates_in_outside_records_are_asked_about(shared_data, tables, residual, asked):
    draft = draft_plant([*shared_data.glob(tables)])
    assert roles(draft)["residual"] == residual
    assert [asked in point for point in draft.open_points] == [True]
