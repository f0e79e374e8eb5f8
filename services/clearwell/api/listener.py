"""Where the API listens, and how it is protected."""

import socket
from dataclasses import dataclass, field
from pathlib import Path

import grpc

from clearwell.api.tls import check_token, read_authority, read_identity
from clearwell.errors import InputError
from clearwell.runtime.endpoints import is_loopback, split_address


@dataclass(frozen=True)
class Listener:
    address: str = "127.0.0.1:50051"
    cert_file: Path | None = None
    key_file: Path | None = None
    client_ca_file: Path | None = None  # if given, every client must show a certificate
    token: str | None = field(default=None, repr=False)
    allow_plaintext: bool = False

    def __post_init__(self) -> None:
        host, _ = split_address(self.address, "the API's address")
        if self.token is not None:
            check_token(self.token)
        if self.cert_file is None and (self.key_file or self.client_ca_file):
            raise InputError("the API's key and client authority need its certificate too")
        if not (self.cert_file or is_loopback(host) or self.allow_plaintext):
            raise InputError(
                f"the API would listen on {self.address} without TLS. Give it a certificate, "
                "or allow plain text if something else encrypts the connection"
            )

    def bind(self, server: grpc.aio.Server) -> None:
        credentials = self._credentials()
        host, port = split_address(self.address, "the API's address")
        address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        try:
            _try_binding(host, port)
            if credentials is None:
                server.add_insecure_port(address)
            else:
                server.add_secure_port(address, credentials)
        except (OSError, RuntimeError, UnicodeError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"the API cannot listen on {self.address}: {reason}") from error

    def _credentials(self) -> grpc.ServerCredentials | None:
        if self.cert_file is None:
            return None
        return grpc.ssl_server_credentials(
            [read_identity(self.cert_file, self.key_file)],
            read_authority(self.client_ca_file) if self.client_ca_file else None,
            require_client_auth=self.client_ca_file is not None,
        )


def _try_binding(host: str, port: int) -> None:
    """gRPC does not say why it cannot bind, and prints its own complaint."""
    family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    with socket.socket(family, kind) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        probe.bind(address)
