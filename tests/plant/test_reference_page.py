import re
from pathlib import Path

from clearwell.models.chlorine.analytes import ANALYTES
from clearwell.plant.file import parse_plant
from clearwell.plant.plant import Plant
from clearwell.plant.signals import Role

PAGE = (Path(__file__).parents[2] / "docs" / "plant-file.md").read_text(encoding="utf-8")


def test_the_examples_load_when_added_to_the_first():
    first, *additions = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    assert len(parse_plant(first).signals) == 2
    assert additions
    for addition in additions:
        assert parse_plant(first + addition).model_dump() != parse_plant(first).model_dump()


def test_every_key_role_and_analyte_is_on_the_page():
    schema = Plant.model_json_schema()
    keys = {
        key for part in (schema, *schema["$defs"].values()) for key in part.get("properties", ())
    }
    names = {*keys, *Role, *ANALYTES}
    assert [name for name in names if not re.search(rf"`\[?{name}[].`]", PAGE)] == []
