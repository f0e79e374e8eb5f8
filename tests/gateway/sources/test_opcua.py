"""Against an asyncua server."""

import asyncio
import logging
import re
import subprocess
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from asyncua import Server, ua
from asyncua.crypto.cert_gen import dump_private_key_as_pem, generate_self_signed_app_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding

from clearwell.errors import InputError
from clearwell.runtime import wall
from clearwell.runtime.servers import free_port
from tests.gateway.sources.sourcetools import failure, first_values, poller, rows, running, values

PASSWORD = "correct-horse-battery"
TAG = 'tags.a = "ns=2;s=zero"\n'
LOGIN = 'user = "clearwell"\npassword_env = "PLC_PASSWORD"\n'
SECURE = 'cert_file = "client.pem"\nkey_file = "client.key"\nserver_cert_file = "server.pem"\n'
NODES = {
    "zero": (0.0, ua.StatusCodes.Good),
    "count": (-3, ua.StatusCodes.GoodClamped),
    "forced": (0.8, ua.StatusCodes.GoodLocalOverride),
    "flagged": (0.8, ua.StatusCodes.GoodLocalOverride | 0x0700),  # and constant
    "edited": (0.8, ua.StatusCodes.GoodEdited),
    "old": (1.0, ua.StatusCodes.UncertainLastUsableValue),
    "broken": (1.0, ua.StatusCodes.BadSensorFailure),
    "switch": (True, ua.StatusCodes.Good),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("opcua")
    for name in ("server", "client", "other"):
        key = rsa.generate_private_key(65537, 2048)
        names = [x509.UniformResourceIdentifier(f"urn:test:{name}")] * (name != "other")
        names.append(x509.DNSName("localhost"))
        certificate = generate_self_signed_app_certificate(key, name, {}, names, extended=[])
        (folder / f"{name}.key").write_bytes(dump_private_key_as_pem(key))
        (folder / f"{name}.pem").write_bytes(certificate.public_bytes(Encoding.PEM))
        (folder / f"{name}.der").write_bytes(certificate.public_bytes(Encoding.DER))
    return folder


@pytest.fixture(autouse=True)
def surroundings(folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)


@pytest.fixture(scope="module")
def plc(folder):
    """One server for all the tests, since it is slow to start. It runs while they do."""
    logins = []

    def get_user(_server, username=None, password=None, certificate=None):
        logins.append((username, bool(certificate)))
        return User(role=UserRole.User) if username is None or password == PASSWORD else None

    async def start():
        server = Server(user_manager=SimpleNamespace(get_user=get_user))
        await server.init()
        server.set_endpoint(f"opc.tcp://127.0.0.1:{free_port()}")
        policies = ua.SecurityPolicyType
        server.set_security_policy([policies.NoSecurity, policies.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(folder / "server.pem")
        await server.load_private_key(folder / "server.key", format="pem")
        space = await server.register_namespace("urn:test:plant")
        for name, (value, status) in NODES.items():
            node = await server.nodes.objects.add_variable(ua.NodeId(name, space), name, value)
            changed = datetime(2020, 1, 1, tzinfo=UTC)
            await node.write_value(ua.DataValue(ua.Variant(value), ua.StatusCode(status), changed))
        await server.start()
        return server

    with asyncio.Runner() as runner:
        server = runner.run(start())
        yield SimpleNamespace(
            server=server,
            run=runner.run,
            logins=logins,
            source=lambda table: poller("opcua", f'url = "{server.endpoint.geturl()}"\n{table}'),
        )
        runner.run(server.stop())


def test_only_good_numbers_have_values_and_they_hold_now(plc):
    source = plc.source("""[sources.s.tags]
a = "ns=2;s=zero"
b = "nsu=urn:test:plant;s=count"
c = "ns=2;s=old"
d = "ns=2;s=broken"
e = "ns=2;s=switch"
f = "ns=2;s=absent"
g = "nsu=urn:absent;s=zero"
""")

    async def scenario():
        async with running(source) as following:
            return await following()

    start = wall.now()
    readings = plc.run(scenario())
    assert values(readings) == {"a": 0, "b": -3} | dict.fromkeys("cdefg")
    assert all(start <= time <= wall.now() for _, time, _ in rows(readings))
    assert source.problem == (
        "c: UncertainLastUsableValue; d: BadSensorFailure; e: not a number; and 2 more"
    )


@pytest.mark.parametrize(
    ("table", "certified"),
    [
        (LOGIN + SECURE, True),
        (LOGIN + SECURE.replace(".pem", ".der"), True),
        (LOGIN + "allow_unsecured_password = true\n", False),
    ],
    ids=["pem", "der", "unsecured"],
)
def test_logging_in_leaves_no_password_in_the_log(plc, caplog, table, certified):
    caplog.set_level(logging.DEBUG)
    assert plc.run(first_values(plc.source(table + TAG))) == {"a": 0}
    assert plc.logins[-1] == ("clearwell", certified)
    assert [record for record in caplog.records if record.name.startswith("asyncua")] == []
    assert PASSWORD not in caplog.text


async def refusal(source):
    async with running(source):
        return await failure(source)


def test_a_wrong_password_is_reported_without_being_shown(plc, folder):
    (folder / "password").write_text("wrong-horse\n")
    source = plc.source(f'user = "clearwell"\npassword_file = "password"\n{SECURE}{TAG}')
    problem = plc.run(refusal(source))
    assert "BadUserAccessDenied" in problem
    assert "horse" not in problem


def test_a_server_with_another_certificate_never_gets_the_password(plc):
    plc.logins.clear()
    table = LOGIN + SECURE.replace("server.pem", "other.pem") + 'timeout = "1 s"\n' + TAG
    assert "server_cert_file" in plc.run(refusal(plc.source(table)))
    assert plc.logins == []


def test_it_follows_the_server_through_a_restart(plc):
    source = plc.source(SECURE + 'interval = "1 s"\ntimeout = "1 s"\n' + TAG)

    async def scenario():
        async with running(source) as following:
            await following()
            await plc.server.stop()
            await failure(source)
            await plc.server.start()
            return values(await following()), source.problem

    assert plc.run(scenario()) == ({"a": 0}, None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PLC_PASSWORD", "UNSET_PASSWORD", "password_env: .*unset"),
        ('password_env = "PLC_PASSWORD"', 'password_file = "no"', "password_file: .*No such file"),
        ("server.pem", "no.pem", "server_cert_file: .*No such file"),
        ("client.pem", "client.key", "cert_file: .*RSA certificate"),
        ("client.key", "client.pem", "key_file: .*RSA key"),
        ("client.key", "other.key", "key_file: .*not the key of"),
        ("client.", "other.", "cert_file: .*URI"),
        ("s=zero", "g=zero", "tags.a: not a valid node id"),
        ("ns=2", "ns=70000", "tags.a: .*too large"),
    ],
)
def test_what_cannot_work_fails_at_the_start(old, new, message):
    table = f'url = "opc.tcp://127.0.0.1:{free_port()}"\n{LOGIN}{SECURE}{TAG}'
    with pytest.raises(InputError, match=rf"^works: sources\.s\.{message}"):
        poller("opcua", table.replace(old, new))


def test_a_value_that_was_set_by_hand_is_no_measurement(plc):
    source = plc.source('tags = { a = "ns=2;s=forced", b = "ns=2;s=flagged", c = "ns=2;s=edited" }')
    assert plc.run(first_values(source)) == dict.fromkeys("abc")
    assert source.problem.startswith("a: it was set by hand (GoodLocalOverride)")


def test_the_manuals_certificate_is_no_authority_and_is_accepted(plc, folder):
    page = (Path(__file__).parents[3] / "docs/sources.md").read_text(encoding="utf-8")
    subprocess.run(["sh", "-ec", re.search(r"(?s)(openssl req.*?)```", page)[1]], check=True)
    made = x509.load_pem_x509_certificate((folder / "clearwell.pem").read_bytes())
    assert not made.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    source = plc.source(SECURE.replace("client.", "clearwell.") + TAG)
    assert plc.run(first_values(source)) == {"a": 0}
