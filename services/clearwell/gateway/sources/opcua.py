"""The adapter for OPC UA, with its password and certificates.

Only outputs are written, and no method is called. Each InputError begins with the key at fault.
"""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.status_codes import StatusCodes
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey

from clearwell.errors import InputError
from clearwell.gateway.sources.base import PolledAdapter, Values, as_number, silence_log
from clearwell.plant.sources import OpcUaSource
from clearwell.runtime.endpoints import read_secret

_PEM = b"-----BEGIN"
# A PLC has few sessions to give, so one that we lose should soon expire.
_SESSION_MILLISECONDS = 60_000
_KEEP_ALIVE_SECONDS = 15
_DISCONNECT_SECONDS = 1
_NODES_PER_REQUEST = 50  # small servers limit the nodes in one request
_VARIANTS = {
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}
# The good statuses of a value that no instrument gave, by their upper half. The lower holds flags.
_NOT_MEASURED = {
    code >> 16: name
    for name, code in vars(StatusCodes).items()
    if name == "GoodLocalOverride" or name.startswith("GoodEdited")
}

_Nodes = dict[str, tuple[str | None, ua.NodeId]]  # each with its namespace's URI, if given so


class OpcUaAdapter(PolledAdapter):
    """An OPC UA client that reads one source's tags and writes its outputs."""

    def __init__(self, source: OpcUaSource) -> None:
        # It logs a traceback for each failed attempt and, at DEBUG, requests with the password.
        silence_log("asyncua")
        self.address = source.url
        self._user, self._password = source.user, _read_password(source)
        self._certificates = _read_certificates(source)
        self._tags = {
            name: _parse_node_id(f"tags.{name}", text) for name, text in source.tags.items()
        }
        self._outputs = source.outputs
        self._output_nodes = {
            text: _parse_node_id(f"outputs.{name}", text)
            for name, output in source.outputs.items()
            for text in (output.node, output.heartbeat)
            if text
        }
        self._resolved_outputs: dict[str, ua.NodeId] = {}
        self._client: Client | None = None

    async def connect(self, timeout: float) -> Client:
        if self._client is None:
            self._client = self._new_client(timeout)
            await self._connect(self._client)
            self._resolved_outputs = await self._resolve(self._client, self._output_nodes)
        return self._client

    async def read(self, timeout: float) -> Values:
        client = await self.connect(timeout)
        nodes = await self._resolve(client, self._tags)
        values: Values = dict.fromkeys(self._tags, "the server does not have this namespace")
        signals = list(nodes)
        for start in range(0, len(signals), _NODES_PER_REQUEST):
            batch = signals[start : start + _NODES_PER_REQUEST]
            results = await client.read_attributes(client.get_node(nodes[name]) for name in batch)
            for name, result in zip(batch, results, strict=True):
                values[name] = _value(result, name in self.switches)
        return values

    async def write(self, actuator: str, raw: float) -> None:
        output = self._outputs[actuator]
        await self._write(output.node, output.type, raw)

    async def write_heartbeat(self, actuator: str, count: int) -> None:
        output = self._outputs[actuator]
        if output.heartbeat:
            await self._write(output.heartbeat, output.heartbeat_type, count)

    async def _write(self, node: str, number_type: str, raw: float) -> None:
        if self._client is None or node not in self._resolved_outputs:
            raise ConnectionError("the server does not have this namespace")
        number = float(raw) if number_type.startswith("float") else raw
        # The value alone: a server may refuse a write that brings a status or a time.
        value = ua.DataValue(ua.Variant(number, _VARIANTS[number_type]), None)
        await self._client.get_node(self._resolved_outputs[node]).write_value(value)

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            try:
                async with asyncio.timeout(_DISCONNECT_SECONDS):
                    await client.disconnect()
            finally:
                client.disconnect_socket()

    def _new_client(self, timeout: float) -> Client:
        client = Client(self.address, timeout, watchdog_intervall=max(timeout, _KEEP_ALIVE_SECONDS))
        client.name = client.description = "Clearwell"
        client.application_uri = client.product_uri = "urn:clearwell:gateway"
        client.session_timeout = _SESSION_MILLISECONDS
        if self._user and self._password:
            client.set_user(self._user)
            client.set_password(self._password)
        if certificates := self._certificates:
            client.application_uri = certificates.application_uri
            # Not set_security(), which checks the key again on each attempt and stalls the loop.
            policy: Any = SecurityPolicyBasic256Sha256(  # type: ignore[no-untyped-call]
                certificates.server,
                certificates.client,
                certificates.key,
                ua.MessageSecurityMode.SignAndEncrypt,
            )
            client.security_policy = policy
            client.uaclient.set_security(policy)
        return client

    async def _connect(self, client: Client) -> None:
        try:
            await client.connect()
        except TimeoutError:
            if self._certificates is None:
                raise
            # A server that cannot decrypt our first message may simply not answer it.
            raise ConnectionError(
                "no answer in time; check the url, that server_cert_file is this server's, "
                "and that the server trusts cert_file"
            ) from None

    async def _resolve(self, client: Client, unresolved: _Nodes) -> dict[str, ua.NodeId]:
        """Return the ids of the nodes whose namespace the server has. It may renumber those."""
        by_uri = any(uri for uri, _ in unresolved.values())
        uris = await client.get_namespace_array() if by_uri else []
        nodes = {}
        for signal, (uri, node) in unresolved.items():
            if uri is None:
                nodes[signal] = node
            elif uri in uris:
                nodes[signal] = ua.NodeId(node.Identifier, ua.Int16(uris.index(uri)))
        return nodes


def _parse_node_id(key: str, text: str) -> tuple[str | None, ua.NodeId]:
    """Return the namespace's URI, if it is given that way, and the rest of the node id."""
    uri = None
    if text.startswith("nsu="):
        uri, _, text = text.removeprefix("nsu=").partition(";")
    try:
        node = ua.NodeId.from_string(text)
    except ua.UaError:  # type: ignore[attr-defined]
        raise InputError(f"{key}: not a valid node id") from None
    if node.NamespaceIndex >= 2**16 or (
        isinstance(node.Identifier, int) and node.Identifier >= 2**32
    ):
        raise InputError(f"{key}: a number in the node id is too large")
    return uri, node


def _value(result: ua.DataValue, is_switch: bool) -> float | str:
    if result.StatusCode is not None and not result.StatusCode.is_good():
        return str(result.StatusCode.name)
    if result.StatusCode is not None and result.StatusCode.value >> 16 in _NOT_MEASURED:
        return f"it was set by hand ({_NOT_MEASURED[result.StatusCode.value >> 16]})"
    value = as_number(result.Value.Value if result.Value is not None else None, is_switch)
    return "not a number" if value is None else value


@dataclass(frozen=True)
class _Certificates:
    """What a secure channel needs: both ends' certificates, and the client's private key."""

    server: x509.Certificate
    client: x509.Certificate
    key: RSAPrivateKey = field(repr=False)
    application_uri: str  # servers refuse a client whose URI is not the one in its certificate


def _read_password(source: OpcUaSource) -> str | None:
    try:
        password = read_secret(source.password_file, source.password_env)
    except InputError as error:
        raise InputError(f"password_file: {error}") from None
    if source.user and password is None:
        # Not named, in case what stands in the plant file is the password itself.
        raise InputError("password_env: the environment variable that it names is unset or empty")
    return password


def _read_certificates(source: OpcUaSource) -> _Certificates | None:
    if not (source.cert_file and source.key_file and source.server_cert_file):
        return None
    client = _read_certificate("cert_file", source.cert_file)
    key = _read_key(source.key_file)
    if key.public_key() != client.public_key():
        raise InputError(f"key_file: {source.key_file} is not the key of {source.cert_file}")
    uris = [
        uri
        for extension in client.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    ]
    if not uris:
        raise InputError(f"cert_file: {source.cert_file} needs a URI in its subjectAltName")
    server = _read_certificate("server_cert_file", source.server_cert_file)
    return _Certificates(server, client, key, uris[0])


def _read_certificate(name: str, path: Path) -> x509.Certificate:
    content = _read_bytes(name, path)
    load = x509.load_pem_x509_certificate if _PEM in content else x509.load_der_x509_certificate
    try:
        certificate = load(content)
        if isinstance(certificate.public_key(), RSAPublicKey):
            return certificate
    except (ValueError, UnsupportedAlgorithm):
        pass
    raise InputError(f"{name}: {path} must be an RSA certificate, in PEM or DER")


def _read_key(path: Path) -> RSAPrivateKey:
    content = _read_bytes("key_file", path)
    pem = _PEM in content
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    try:
        if isinstance(key := load(content, None), RSAPrivateKey):
            return key
    except (ValueError, TypeError, UnsupportedAlgorithm):
        pass
    raise InputError(f"key_file: {path} must be an RSA key with no passphrase, in PEM or DER")


def _read_bytes(name: str, path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{name}: cannot read {path.absolute()}: {error.strerror}") from None
