"""A folder of compiled programs that processes share, and whose faults cost only a recompile."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

_SUFFIX = ".compiled"
_MOST_BYTES = 256 * 2**20  # each release of JAX or of a model leaves its programs behind


def cache_folder() -> Path | None:
    """Make and return the folder for the cache, or None if there is to be none."""
    try:
        if (chosen := os.environ.get("CLEARWELL_CACHE")) == "":
            return None
        folder = Path(chosen).expanduser().absolute() if chosen else _user_caches() / "clearwell"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except (OSError, RuntimeError):  # the second is for a user with no home
        return None
    # Whoever can write there can run code as us.
    if os.name == "posix" and (found.st_uid != os.geteuid() or found.st_mode & 0o022):
        return None
    return folder if os.access(folder, os.W_OK | os.X_OK) else None


def _user_caches() -> Path:
    named = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return named if named.is_absolute() else Path.home() / ".cache"  # as the XDG standard says


class CompiledPrograms:
    """Stands in for JAX's own store, which writes in place and never replaces a damaged entry."""

    def __init__(self, folder: Path) -> None:
        self._path = folder  # JAX reads it by this name

    def get(self, key: str) -> bytes | None:
        file = self._file(key)
        try:
            entry = file.read_bytes()
            os.utime(file)  # so that what is in use is the last to go
        except OSError:
            return None
        digest, program = entry[:32], entry[32:]
        return program if digest == hashlib.sha256(program).digest() else None

    def put(self, key: str, value: bytes) -> None:
        with suppress(OSError):
            # With the suffix, what a killed process leaves is cleared away in its turn.
            handle, draft = tempfile.mkstemp(_SUFFIX, "draft-", self._path)
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(hashlib.sha256(value).digest() + value)
                Path(draft).replace(self._file(key))
            finally:
                Path(draft).unlink(missing_ok=True)
            self._trim()

    def _file(self, key: str) -> Path:
        return self._path / f"{key}{_SUFFIX}"

    def _trim(self) -> None:
        found = [(file.stat(), file) for file in self._path.glob(f"*{_SUFFIX}")]
        kept = 0
        for facts, file in sorted(found, key=lambda pair: -pair[0].st_mtime):
            kept += facts.st_size
            if kept > _MOST_BYTES:
                file.unlink(missing_ok=True)
