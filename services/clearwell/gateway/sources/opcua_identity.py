"""The password and certificates of an OPC UA source. Each error begins with the key at fault."""

from dataclasses import dataclass, field
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey, RSAPublicKey

from clearwell.errors import InputError
from clearwell.plant.sources import OpcUaSource
from clearwell.runtime.endpoints import read_secret

_PEM = b"-----BEGIN"


@dataclass(frozen=True)
class Certificates:
    server: x509.Certificate
    client: x509.Certificate
    key: RSAPrivateKey = field(repr=False)
    application_uri: str  # servers refuse a client whose URI is not the one in its certificate


def read_password(source: OpcUaSource) -> str | None:
    try:
        password = read_secret(source.password_file, source.password_env)
    except InputError as error:
        raise InputError(f"password_file: {error}") from None
    if source.user and password is None:
        # Not named, in case what stands in the plant file is the password itself.
        raise InputError("password_env: the environment variable that it names is unset or empty")
    return password


def read_certificates(source: OpcUaSource) -> Certificates | None:
    if not (source.cert_file and source.key_file and source.server_cert_file):
        return None
    client = _certificate("cert_file", source.cert_file)
    key = _key(source.key_file)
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
    server = _certificate("server_cert_file", source.server_cert_file)
    return Certificates(server, client, key, uris[0])


def _certificate(name: str, path: Path) -> x509.Certificate:
    content = _content(name, path)
    load = x509.load_pem_x509_certificate if _PEM in content else x509.load_der_x509_certificate
    try:
        certificate = load(content)
        if isinstance(certificate.public_key(), RSAPublicKey):
            return certificate
    except (ValueError, UnsupportedAlgorithm):
        pass
    raise InputError(f"{name}: {path} must be an RSA certificate, in PEM or DER")


def _key(path: Path) -> RSAPrivateKey:
    content = _content("key_file", path)
    pem = _PEM in content
    load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
    try:
        if isinstance(key := load(content, None), RSAPrivateKey):
            return key
    except (ValueError, TypeError, UnsupportedAlgorithm):
        pass
    raise InputError(f"key_file: {path} must be an RSA key with no passphrase, in PEM or DER")


def _content(name: str, path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{name}: cannot read {path.absolute()}: {error.strerror}") from None
