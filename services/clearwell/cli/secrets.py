"""A deployment's secrets. They have the same names under `clearwell up`, Compose and Helm."""

import secrets
from pathlib import Path

from clearwell.errors import InputError
from clearwell.runtime.endpoints import read_secret
from clearwell.runtime.live.acl import USERS

# By InfluxDB user. `clearwell up` has only the first, who is the admin.
HISTORY_SECRETS = {
    "clearwell": "influxdb",
    "writer": "influxdb-writer",
    "reader": "influxdb-reader",
}
NAMES = (*USERS, *HISTORY_SECRETS.values(), "token", "grafana")


def secret(state: Path, name: str) -> str:
    """Return a secret of the state folder, which is generated the first time."""
    file = state / "secrets" / name
    if not file.is_file():
        try:
            file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            file.touch(0o600)
            file.write_text(secrets.token_hex(24))
        except OSError as error:
            raise InputError(f"{file} is missing, and cannot be made: {error.strerror}") from error
    return str(read_secret(file, None))


def broker_passwords(state: Path) -> dict[str, str]:
    return {user: secret(state, user) for user in USERS}
