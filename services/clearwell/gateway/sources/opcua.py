"""OPC UA. Nothing is written and no method is called."""

import asyncio
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from clearwell.errors import InputError
from clearwell.gateway.sources.opcua_identity import read_certificates, read_password
from clearwell.gateway.sources.polling import Values, silence
from clearwell.gateway.sources.values import number
from clearwell.plant.sources import OpcUaSource

# A controller has few sessions to give, so one that we lose should soon expire.
_SESSION_MILLISECONDS = 60_000
_KEEP_ALIVE_SECONDS = 15
_GOODBYE_SECONDS = 1
_NODES_AT_ONCE = 50  # small servers limit the nodes in one request


class OpcUaDevice:
    def __init__(self, source: OpcUaSource) -> None:
        # It logs a traceback for each failed attempt and, at DEBUG, requests with the password.
        silence("asyncua")
        self.address = source.url
        self._user, self._password = source.user, read_password(source)
        self._certificates = read_certificates(source)
        self._tags = {signal: _parse(signal, text) for signal, text in source.tags.items()}
        self._client: Client | None = None

    async def read(self, timeout: float) -> Values:
        if self._client is None:
            self._client = self._new_client(timeout)
            await self._connect(self._client)
        nodes = await self._nodes(self._client)
        values: Values = dict.fromkeys(self._tags, "the server does not have this namespace")
        signals = list(nodes)
        for start in range(0, len(signals), _NODES_AT_ONCE):
            batch = signals[start : start + _NODES_AT_ONCE]
            results = await self._client.read_attributes(
                self._client.get_node(nodes[signal]) for signal in batch
            )
            values.update(zip(batch, map(_value, results), strict=True))
        return values

    async def close(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            try:
                async with asyncio.timeout(_GOODBYE_SECONDS):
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
        if given := self._certificates:
            client.application_uri = given.application_uri
            # Not set_security(), which checks the key again on each attempt and stalls the loop.
            policy: Any = SecurityPolicyBasic256Sha256(  # type: ignore[no-untyped-call]
                given.server, given.client, given.key, ua.MessageSecurityMode.SignAndEncrypt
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

    async def _nodes(self, client: Client) -> dict[str, ua.NodeId]:
        """Return the nodes to read. A server may number its namespaces anew at any time."""
        by_uri = any(uri for uri, _ in self._tags.values())
        uris = await client.get_namespace_array() if by_uri else []
        nodes = {}
        for signal, (uri, node) in self._tags.items():
            if uri is None:
                nodes[signal] = node
            elif uri in uris:
                nodes[signal] = ua.NodeId(node.Identifier, ua.Int16(uris.index(uri)))
        return nodes


def _parse(signal: str, text: str) -> tuple[str | None, ua.NodeId]:
    """Return the namespace's URI, if it is given that way, and the rest of the node id."""
    uri = None
    if text.startswith("nsu="):
        uri, _, text = text.removeprefix("nsu=").partition(";")
    try:
        node = ua.NodeId.from_string(text)
    except ua.UaError:  # type: ignore[attr-defined]
        raise InputError(f"tags.{signal}: not a valid node id") from None
    if node.NamespaceIndex >= 2**16 or (
        isinstance(node.Identifier, int) and node.Identifier >= 2**32
    ):
        raise InputError(f"tags.{signal}: a number in the node id is too large")
    return uri, node


def _value(result: ua.DataValue) -> float | str:
    if result.StatusCode is not None and not result.StatusCode.is_good():
        return str(result.StatusCode.name)
    value = number(result.Value.Value if result.Value is not None else None)
    return "not a number" if value is None else value
