"""Reading a plant file, with errors that name the file, the key and the likely fix."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from clearwell.errors import InputError
from clearwell.plant import registry
from clearwell.plant.fields import IDENTIFIER, KeyedError
from clearwell.plant.parameters import with_parameters
from clearwell.plant.plant import FORMAT, Plant
from clearwell.plant.sources import PROTOCOLS
from clearwell.wording import did_you_mean, quote

NO_SIGNALS = (
    "signals: there are none, so the plant can be simulated but not forecast; "
    "add [signals], and name one of them in forecast"
)


def load_plant(path: Path, forecasting: bool = True, parameters: Path | None = None) -> Plant:
    """Read and check the plant file at `path`. One that is only simulated needs no signals.

    `parameters` takes the place of any that it names in parameters_file.
    """
    plant = with_parameters_file(read_plant(path), path.parent, parameters)
    if forecasting and not plant.signals:
        raise InputError(f"{path}: {NO_SIGNALS}")
    return plant


def read_plant(path: Path) -> Plant:
    """Read and check the plant file at `path`, without its calibrated values."""
    return parse_plant(read_toml_text(path, "plant file"), str(path))


def with_parameters_file(plant: Plant, folder: Path, parameters: Path | None) -> Plant:
    """Return the plant with the values in `parameters`, or else in its own file in `folder`."""
    if parameters is None and plant.parameters_file is not None:
        parameters = folder / plant.parameters_file
    if parameters is None:
        return plant
    return with_parameters(plant, read_toml_text(parameters, "parameters file"), str(parameters))


def read_toml_text(path: Path, what: str) -> str:
    """Return the text of a TOML file in UTF-8 or UTF-16. `what` names the file in errors."""
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
        # Files joined with "copy" keep each part's byte-order mark, and end in Ctrl-Z.
        return text.replace("\ufeff", "").rstrip("\x1a")
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: a {what} is TOML text; save it as UTF-8") from error


def parse_plant(text: str, source: str = "plant file") -> Plant:
    """Check the text of a plant file. `source` names it in errors."""
    text = re.sub(r"\r\n?", "\n", text)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{source}: not a valid TOML plant file: {error}{_pasting_hint(text, error)}"
        ) from error
    return build_plant(document, source)


def build_plant(document: Mapping[str, Any], source: str) -> Plant:
    """Check a mapping with the keys of a plant file. `source` names it in errors."""
    version = document.get("format")
    if version != FORMAT:
        newer = isinstance(version, int) and version > FORMAT
        fix = "upgrade Clearwell" if newer else f"put format = {FORMAT} on the first line"
        raise InputError(f"{source}: format: this release reads format {FORMAT}; {fix}")
    kind = _kind_of(document, source)
    try:
        return kind.model_validate(document)
    except ValidationError as error:
        # A union reports once per alternative; the first is the form that people usually mean.
        problems: dict[str, str] = {}
        for details in error.errors():
            problems.setdefault(*_explain(kind, details))
        lines = (": ".join(filter(None, (source, *problem))) for problem in problems.items())
        # Not chained: pydantic quotes its input, which may be a password put there by mistake.
        raise InputError("\n".join(lines)) from None


def _kind_of(document: Mapping[str, Any], source: str) -> type[Plant]:
    """Return the class of the document's kind, and refuse keys that belong to another kind."""
    if "kind" not in document:
        known = ", ".join(f'"{name}"' for name in registry.kinds())
        raise InputError(f"{source}: kind: is missing; use one of {known}")
    try:
        kind: type[Plant] = registry.part(str(document["kind"]), "config")
    except InputError as error:
        raise InputError(f"{source}: kind: {error}") from error
    for key in sorted(document.keys() - kind.file_keys(), key=str):
        if owners := _kinds_that_take(key):
            raise InputError(f"{source}: {key}: belongs in a plant of kind {' or '.join(owners)}")
    return kind


def _kinds_that_take(key: str) -> list[str]:
    owners = []
    for name in registry.kinds():
        with suppress(InputError):  # a broken add-on must not hide a misspelt key
            if key in registry.part(name, "config").file_keys():
                owners.append(f'"{name}"')
    return owners


def _pasting_hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Name a character that looks right on the screen, if that is where TOML stopped."""
    place = re.search(r"line (\d+), column (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    found = line[int(place[2]) - 1 :][:1] if place else ""
    if "\\" in line and re.search("hex value|Unescaped|Unicode scalar", str(error)):
        return "; write a Windows path with / for \\, or between 'single quotes'"
    if found == "`":
        return "; remove the ``` lines that were copied with it"
    if found.isascii() or found.isalnum():
        return ""
    return f"; retype the {unicodedata.name(found, 'character').lower()} there as plain ASCII"


def _explain(kind: type[Plant], error: ErrorDetails) -> tuple[str, str]:
    """Return the key that is wrong and what is wrong with it."""
    keys, siblings = _locate(kind, error["loc"])
    if isinstance(cause := error.get("ctx", {}).get("error"), KeyedError):
        return ".".join(filter(None, [*keys, cause.key])), str(cause)
    if error["type"] in ("union_tag_not_found", "union_tag_invalid"):
        keys.append("protocol")
        *others, last = map(quote, PROTOCOLS)
        problem = f"use {', '.join(others)} or {last}"
    elif error["type"] == "extra_forbidden" and keys[-1] == "password":
        problem = "a plant file holds no secrets; OPC UA takes password_file or password_env"
    elif error["type"] == "model_type" and keys[0] == "sources" and keys[2:3] != ["outputs"]:
        problem = 'write a JSON tag as "field", a Modbus tag as { address = 0, type = "int16" }'
    elif error["type"] in ("model_type", "dict_type"):
        problem = "must be a table, written as [section] or as { key = value }"
    elif error["type"] == "tuple_type":
        problem = "write it as [lowest, highest]"
    elif error["type"] == "extra_forbidden":
        fix = did_you_mean(keys[-1], siblings, f"use one of {', '.join(siblings)}")
        problem = f"unknown key; {fix}"
    elif error["type"] == "missing":
        problem = "is missing" if isinstance(error["loc"][-1], str) else "needs two numbers"
    elif error.get("ctx", {}).get("pattern") == IDENTIFIER:
        problem = "use up to 64 ASCII letters, digits, - and _, starting with a letter or digit"
    else:
        problem = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return ".".join(keys), problem


def _locate(kind: type[Plant], location: tuple[int | str, ...]) -> tuple[list[str], list[str]]:
    """Return the file's own keys in a pydantic location, and the keys allowed beside the last."""
    keys: list[str] = []
    siblings: list[str] = []
    section: type[BaseModel] | None = kind
    parts = iter(location)
    for part in parts:
        if section is None or part == "[key]":
            break
        keys.append(str(part))
        fields = {field.alias or name: field for name, field in section.model_fields.items()}
        siblings = kind.file_keys() if section is kind else list(fields)
        field = fields.get(str(part))
        annotation: Any = field.annotation if field else None
        if getattr(annotation, "__origin__", None) is dict and (name := next(parts, None)):
            keys.append(str(name))
        sections = _sections(annotation)
        if sections and getattr(annotation, "__origin__", None) is tuple:
            next(parts, None)  # the place in a list of tables
        if len(sections) > 1:  # a source, whose protocol pydantic puts next in the location
            protocol = (next(parts, None),)
            sections = [
                s for s in sections if get_args(s.model_fields["protocol"].annotation) == protocol
            ]
        section = sections[0] if sections else None
    return keys, siblings


def _sections(annotation: Any) -> list[type[BaseModel]]:
    """Return the kinds of table that a field can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for part in get_args(annotation) for section in _sections(part)]
