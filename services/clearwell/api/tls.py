"""Certificates and tokens, checked before gRPC sees them, because its own errors name no file."""

import re
import ssl
from pathlib import Path

from clearwell.errors import InputError


def read_identity(cert_file: Path, key_file: Path | None) -> tuple[bytes, bytes]:
    """Return a private key and its certificates. Without `key_file`, one file holds both."""
    try:
        # With no password given, an encrypted key would prompt for one on the terminal.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert_file, key_file, password="")
        return (key_file or cert_file).read_bytes(), cert_file.read_bytes()
    except OSError as error:
        files = f"{cert_file} and {key_file}" if key_file else cert_file
        raise InputError(
            f"cannot load a PEM certificate and its unencrypted key from {files}: {error.strerror}"
        ) from error


def read_authority(ca_file: Path) -> bytes:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(ca_file)
        return ca_file.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot load PEM certificates from {ca_file}: {error.strerror}"
        ) from error


def check_token(token: str) -> str:
    """Return `token` if gRPC metadata can carry it."""
    if not re.fullmatch(r"[!-~]{1,4096}", token):
        raise InputError("the API token must be one line of ASCII with no spaces, 4,096 at most")
    return token
