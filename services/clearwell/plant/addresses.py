"""The names, topics and addresses of the plant protocols, as a plant file may write them."""

import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt

_LONGEST_NAME = 256
_MOST_LEVELS = 32  # Mosquitto drops a client that subscribes to more than 200
SPARKPLUG = "spBv1.0"
_NODE_ID = re.compile(r"(ns=[0-9]{1,5};|nsu=[^;]+;)?(i=[0-9]{1,10}|[sgb]=.+)")
WORDS = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2, "float64": 4}


def _name(text: str) -> str:
    # Names go into the broker's access list, which is split at line ends and trimmed.
    if not (0 < len(text) <= _LONGEST_NAME and text.isprintable() and text == text.strip()):
        raise ValueError(f"use 1 to {_LONGEST_NAME} printable characters, with no space at an end")
    return text


def _filter(topic: str) -> str:
    levels = topic.split("/")
    if topic.startswith("$") or levels[0] in ("clearwell", SPARKPLUG, "+", "#"):
        raise ValueError(
            f"cannot begin with $, clearwell, {SPARKPLUG} or a wildcard; "
            'use a topic of the plant\'s own, such as "site/north"'
        )
    if "#" in levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in levels):
        raise ValueError('+ and # must each fill a level, and # must be last: "site/+/data/#"')
    if len(levels) > _MOST_LEVELS:
        raise ValueError(f"use {_MOST_LEVELS} levels at most")
    return topic


def _topic(topic: str) -> str:
    if set(topic) & set("+#"):
        raise ValueError("a topic to publish on cannot hold + or #")
    return _filter(topic)


def _level(text: str) -> str:
    if set(text) & set("+#/"):
        raise ValueError("a Sparkplug id cannot hold +, # or /")
    return text


def _node_id(text: str) -> str:
    if not _NODE_ID.fullmatch(text):
        raise ValueError('write a node id as "ns=2;s=Name", "ns=2;i=7" or "nsu=URI;s=Name"')
    return text


def _opc_url(url: str) -> str:
    # The URL is not quoted back: a wrong one may well hold a password.
    if "@" in url:
        raise ValueError("give user, and password_file or password_env, by their own keys")
    try:
        parts = urlsplit(url)
        usable = parts.scheme == "opc.tcp" and parts.hostname and parts.port and not parts.query
    except ValueError:
        usable = False
    if not usable:
        raise ValueError('write it as "opc.tcp://HOST:PORT", with a path if the server has one')
    return url


def _host(host: str) -> str:
    if not re.fullmatch(r"[\w.-]+|[0-9A-Fa-f.]*(:[0-9A-Fa-f.]*){2,7}", host):
        raise ValueError("give a host name or IP address alone; port has its own key")
    return host


def _variable(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise ValueError('give the name of an environment variable, such as "PLC_PASSWORD"')
    return name


ONE_OR_MORE = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])

Name = Annotated[str, AfterValidator(_name)]
Filters = Annotated[tuple[Annotated[Name, AfterValidator(_filter)], ...], ONE_OR_MORE]
SparkplugId = Annotated[Name, AfterValidator(_level)]
WordOrder = Literal["high-first", "low-first"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
Register = Annotated[StrictInt, Field(ge=0, le=65535)]  # as on the wire, counted from 0
Topic = Annotated[Name, AfterValidator(_topic)]
NodeId = Annotated[Name, AfterValidator(_node_id)]
OpcUrl = Annotated[Name, AfterValidator(_opc_url)]
HostName = Annotated[Name, AfterValidator(_host)]
Variable = Annotated[str, AfterValidator(_variable)]
