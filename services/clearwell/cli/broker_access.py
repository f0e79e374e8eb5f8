"""Who may use the bundled broker: the secrets, and the files that Mosquitto reads them from."""

import secrets
from collections.abc import Iterable
from pathlib import Path

from clearwell.errors import InputError
from clearwell.plant.plant import Plant
from clearwell.runtime import servers
from clearwell.runtime.endpoints import read_secret
from clearwell.runtime.live.acl import USERS, mosquitto_acl, user_of


def secret(folder: Path, name: str) -> str:
    """Return one of a folder's secrets, which is generated the first time."""
    file = folder / name
    if not (file.is_file() and file.stat().st_size):  # a full disk may have left it empty
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            file.touch(0o600)
            file.write_text(secrets.token_hex(24))
        except OSError as error:
            raise InputError(f"{file} is missing, and cannot be made: {error.strerror}") from error
    return str(read_secret(file, None))


class BrokerAccess:
    """The broker's passwords and access list. The plants' passwords are in `plant_secrets`."""

    def __init__(self, state: Path, plant_secrets: Path | None = None) -> None:
        self.folder, self._secrets = state / "mosquitto", state / "secrets"
        self._plant_secrets = plant_secrets or self._secrets

    def of(self, plants: Iterable[Plant]) -> tuple[dict[str, str], str]:
        """Return each user's password, and the access list."""
        plants = list(plants)
        passwords = {user: secret(self._secrets, user) for user in USERS}
        passwords |= {user: secret(self._plant_secrets, user) for user in map(user_of, plants)}
        return passwords, mosquitto_acl(plants)

    def update(self, plants: Iterable[Plant]) -> bool:
        """Write the broker's files if its users or topics differ. If so it must be sent SIGHUP."""
        passwords, acl = self.of(plants)
        if acl == (self.folder / "acl").read_text(encoding="utf-8"):
            return False
        servers.mosquitto_settings(self.folder, passwords, acl)
        return True
