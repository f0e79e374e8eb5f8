import json
import re
from itertools import cycle
from pathlib import Path

from clearwell.models.chlorine.analytes import LAB_ANALYTES
from clearwell.plant.alarms import ALARMS
from clearwell.plant.file import parse_plant
from clearwell.plant.registry import BUILT_IN, part
from clearwell.plant.signals import Role

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "plant-file.md").read_text(encoding="utf-8")
TABLES = (DOCS / "tables.md").read_text(encoding="utf-8")
ALARM_PAGE = (DOCS / "alarms.md").read_text(encoding="utf-8")
SOURCES = (DOCS / "sources.md").read_text(encoding="utf-8")
SLUDGE = (DOCS / "sludge-plant.md").read_text(encoding="utf-8")

# Each table of the plant file, and the sections of the manual in which its keys must stand.
SECTIONS = {
    "": "plant-file.md#the-plant-file plant-file.md#top-level plant-file.md#model",
    "disinfection": "plant-file.md#model compliance.md#hydraulics",
    "disinfection.tracer": "compliance.md#hydraulics",
    "segments": "compliance.md#hydraulics compliance.md#segments",
    "segments.tracer": "compliance.md#hydraulics",
    "compliance": "compliance.md#the-rule",
    "by_products": "by-products.md#keys",
    "network": "by-products.md#keys",
    "limits": "plant-file.md#model",
    "estimator": "plant-file.md#model",
    "corrector": "plant-file.md#model",
    "alarms": "alarms.md#in-the-plant-file",
    "safety": "alarms.md#in-the-plant-file",
    "signals": "plant-file.md#signals sludge-plant.md#signals",
    "sludge": "sludge-plant.md#keys-of-sludge",
    "sludge.tanks": "sludge-plant.md#tanks",
    "sludge.aeration": "sludge-plant.md#aeration",
    "sludge.aeration.blowers": "sludge-plant.md#aeration",
    "sludge.sewer": "sludge-plant.md#sewer",
    "sludge.return": "sludge-plant.md#keys-of-sludge",
    "sludge.waste": "sludge-plant.md#keys-of-sludge",
    "sludge.recycles": "sludge-plant.md#keys-of-sludge",
    "sludge.diurnal": "sludge-plant.md#keys-of-sludge",
    "sludge.evaluation": "sludge-plant.md#keys-of-sludge",
    "sludge.settler": "sludge-plant.md#settler",
    "sludge.loops": "sludge-plant.md#loops",
    "settling": "settling.md#the-plant-file",
    "turbidity": "robustness.md#the-plant-file",
    "turbidity.processes": "robustness.md#the-plant-file",
    "turbidity.scenarios": "robustness.md#the-plant-file",
    "table": "tables.md#settings",
    "lab": "tables.md#settings",
    "lab.analytes": "tables.md#settings sludge-plant.md#signals",
    "outlook": "tables.md#settings",
    "sources.json": "sources.md#live-sources sources.md#json-over-mqtt",
    "sources.json.tags": "sources.md#json-over-mqtt",
    "sources.json.outputs": "sources.md#outputs",
    "sources.sparkplug": "sources.md#live-sources sources.md#sparkplug-b",
    "sources.sparkplug.outputs": "sources.md#outputs",
    "sources.opcua": "sources.md#live-sources sources.md#polling sources.md#opc-ua",
    "sources.opcua.outputs": "sources.md#outputs",
    "sources.modbus": "sources.md#live-sources sources.md#polling sources.md#modbus-tcp",
    "sources.modbus.tags": "sources.md#modbus-tcp",
    "sources.modbus.outputs": "sources.md#outputs",
    "calibration": "calibrate.md#calibrating-a-plant calibrator.md#staying-calibrated",
    "actuators": "interlock.md#in-the-plant-file seeking.md#in-the-plant-file",
    "prices": "seeking.md#in-the-plant-file simulate.md#the-electricity-tariff",
    "prices.periods": "simulate.md#the-electricity-tariff",
    "benchmark": "simulate.md#keys-of-benchmark",
    "benchmark.sensors": "simulate.md#keys-of-benchmark",
    "benchmark.baseline": "simulate.md#keys-of-benchmark",
    "benchmark.baseline.loops": "sludge-plant.md#loops",
    "control": "seeking.md#in-the-plant-file",
    "control.predictive": "aeration-control.md#keys-of-controlpredictive",
    "control.cascade": "aeration-control.md#keys-of-controlcascade",
}


def examples(page):
    return re.findall(r"```toml\n(.*?)```", page, re.DOTALL)


def test_the_examples_load_when_added_to_the_first():
    first, *additions = examples(PAGE + TABLES + ALARM_PAGE)
    assert len(parse_plant(first).signals) == 2
    assert additions
    for addition in additions:
        assert parse_plant(first + addition).model_dump() != parse_plant(first).model_dump()


def test_the_sludge_examples_load_together():
    clock = 'time_zone = "UTC"\nstep = "1 h"\nhorizon = "1 h"\nforecast = "ammonia"\n'
    assert parse_plant(examples(SLUDGE)[0]).flowsheet.layout.tanks == ("anoxic", "aerated")
    plant = parse_plant(clock + "".join(examples(SLUDGE)))
    assert [loop.moves for loop in plant.flowsheet.layout.loops] == [
        "aerated airflow",
        "aerated setpoint",
    ]


def test_the_compliance_examples_load_together():
    pages = ((DOCS / name).read_text("utf-8") for name in ("compliance.md", "by-products.md"))
    plant = parse_plant(examples(PAGE)[0] + "".join(examples("".join(pages))))
    assert plant.compliance.required == {"giardia_log": 0.5, "virus_log": 2}
    assert plant.network_model.tap_floor == 0.2


def test_each_protocol_has_an_example_that_loads():
    plants = [parse_plant(examples(PAGE)[0] + example) for example in examples(SOURCES)]
    protocols = {source.protocol for plant in plants for source in plant.sources.values()}
    assert protocols == {"json", "sparkplug", "opcua", "modbus"}


def sections_of(page):
    """Return the text under each heading by its anchor, without examples and subsections."""
    text = re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-"): body
        for title, body in re.findall(r"(?ms)^#+ ([^\n]*)(.*?)(?=^#|\Z)", text)
    }


def names_in(sections):
    """Return the names that stand as code in these sections, each given as `page#anchor`."""
    names = set()
    for section in sections.split():
        page, anchor = section.split("#")
        for code in re.findall(r"`([^`]+)`", sections_of(DOCS / page)[anchor]):
            # `key`, `[table]`, `table.key` or `key = value`, but not a quoted value.
            if match := re.fullmatch(r"\[?([\w.-]+)]?( = .*)?", code):
                names.update(match[1].split("."))
    return names


def tables_of(schema, definitions, path=()):
    """Yield the dotted path and the keys of each table in the plant file's JSON schema."""
    keys = schema.get("properties", {})
    if "protocol" in keys:
        path = (*path, keys["protocol"]["const"])
    if keys:
        yield ".".join(path), set(keys)
    for key, value in keys.items():
        for name in sorted(set(re.findall(r"#/\$defs/(\w+)", json.dumps(value)))):
            yield from tables_of(definitions[name], definitions, (*path, key))


def test_every_key_is_documented_in_the_section_on_its_table():
    schemas = [part(kind, "config").model_json_schema() for kind in BUILT_IN]
    tables = [table for schema in schemas for table in tables_of(schema, schema["$defs"])]
    assert {path for path, _ in tables} == set(SECTIONS)
    missing = {(path, key) for path, keys in tables for key in keys - names_in(SECTIONS[path])}
    assert missing == set()


def test_every_role_and_analyte_is_documented():
    assert set(Role) - names_in("plant-file.md#signals settling.md#the-plant-file") == set()
    assert set(LAB_ANALYTES) - names_in("tables.md#settings") == set()


def test_the_table_of_alarms_is_the_catalogue():
    delays = {"none": 0, "2 min": 120, "10 min": 600, "1 h": 3600, "2 h": 7200, "12 h": 43200}
    documented = {}
    for row in re.findall(r"(?m)^\| `.*", sections_of(DOCS / "alarms.md")["the-alarms"]):
        names, severities, delay, latches = (cell.strip() for cell in row.split("|")[1:5])
        for name, severity in zip(re.findall(r"\w+", names), cycle(severities.split(", "))):
            documented[name] = severity, delays[delay], latches == "yes"
    assert documented == {
        name: (alarm.severity, alarm.on_delay.total_seconds(), alarm.latching)
        for name, alarm in ALARMS.items()
    }


def test_every_link_in_the_manual_leads_to_a_file_and_heading():
    broken = []
    for page in (DOCS.parent / "README.md", *DOCS.glob("*.md")):
        for file, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in sections_of(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []
