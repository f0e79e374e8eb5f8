"""Gives a state folder its partitions from backups, whatever replica count those were made with."""

import gzip
import json
import os
import re
import shutil
import sqlite3
import tarfile
import zlib
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from typing import IO, Any

from clearwell.errors import InputError
from clearwell.runtime import wall
from clearwell.runtime.live.backup import FORMAT, MANIFEST
from clearwell.runtime.live.claims import CLAIM, write_claim
from clearwell.runtime.live.shards import Shard
from clearwell.runtime.live.store import RESTORING, is_in_use, partition_files
from clearwell.runtime.topics import SERVICES

_MEMBER = re.compile(rf"({'|'.join(SERVICES)})/({re.escape(MANIFEST)}|(\d\d)\.sqlite)")
_NOT_WHOLE = "this is not a whole backup from clearwell backup; nothing was changed"


@dataclass
class Restored:
    """One service's share of the backups."""

    folder: Path
    partitions: set[int] = field(default_factory=set)
    time: int = 2**62  # of the oldest backup, in seconds since 1970 UTC
    replaced: Path | None = None  # where the state that it had is now

    @property
    def incoming(self) -> Path:
        return self.folder / "incoming"


@dataclass
class Restore:
    state: Path
    service: str | None = None  # by default, every one that is in the backups
    private: Shard | None = None  # the replica that has `state` to itself, and takes only its share
    replace: bool = False
    moving: bool = False

    def __post_init__(self) -> None:
        if self.service not in (None, *SERVICES):
            raise InputError(f"--service takes one of: {', '.join(SERVICES)}")
        self._wanted = set((self.private or Shard()).partitions)
        self._services: dict[str, Restored] = {}

    def run(self, archives: IO[bytes]) -> list[Restored]:
        """Nothing is replaced until all has been read and found whole."""
        with ExitStack() as cleanup:
            try:
                self._unpack(archives, cleanup)
            except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError) as error:
                raise InputError(_NOT_WHOLE) from error
            if not self._services:
                raise InputError(f"there is no backup of the {self.service or 'services'} in this")
            for name, service in self._services.items():
                if missing := self._wanted - service.partitions:
                    raise InputError(
                        f"the {name}'s partition {min(missing)} is in none of these backups; "
                        "give those of all its replicas"
                    )
                if not self.moving:
                    try:
                        _skip_to_the_present(name, service.incoming)
                    except sqlite3.Error as error:
                        raise InputError(
                            f"the {name}'s state cannot be restored ({error}); nothing was changed"
                        ) from error
            for service in self._services.values():
                self._swap(service)
        return list(self._services.values())

    def _unpack(self, archives: IO[bytes], cleanup: ExitStack) -> None:
        with (
            gzip.GzipFile(fileobj=archives, mode="rb") as plain,
            tarfile.open(fileobj=plain, mode="r|", ignore_zeros=True) as archive,
        ):
            for member in archive:
                match = _MEMBER.fullmatch(member.name)
                content = archive.extractfile(member) if member.isfile() else None
                if match is None or content is None:
                    raise InputError(_NOT_WHOLE)
                name, file, partition = match.groups()
                if self.service not in (None, name):
                    continue
                if file == MANIFEST:
                    self._admit(name, _read_manifest(content), cleanup)
                elif name not in self._services:
                    raise InputError(_NOT_WHOLE)
                elif int(partition) in self._wanted:
                    with (self._services[name].incoming / file).open("wb") as out:
                        shutil.copyfileobj(content, out)
                        out.flush()
                        os.fsync(out.fileno())

    def _admit(self, name: str, manifest: dict[str, Any], cleanup: ExitStack) -> None:
        if name not in self._services:
            service = self._services[name] = Restored(self.state / name)
            files = partition_files(service.folder)
            if any(map(is_in_use, files)):
                raise InputError(f"the {name} is running in {self.state}; stop it first")
            if files and not self.replace:
                raise InputError(f"the {name} has state already; --replace puts that aside")
            shutil.rmtree(service.incoming, ignore_errors=True)
            service.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            service.incoming.mkdir()
            cleanup.callback(shutil.rmtree, service.incoming, ignore_errors=True)
        service = self._services[name]
        if twice := service.partitions & set(manifest["partitions"]):
            raise InputError(
                f"the {name}'s partition {min(twice)} is in two of these backups; "
                "give only one from each replica"
            )
        if self.moving and manifest["running"]:
            raise InputError(
                f"the {name} was running during this backup, and has gone on since. "
                "For --moving, stop it and back it up again"
            )
        service.partitions |= set(manifest["partitions"])
        service.time = min(service.time, manifest["time"])

    def _swap(self, service: Restored) -> None:
        """File by file, since the folder may be a mount point. No service starts half way."""
        folder = service.folder
        (folder / RESTORING).touch()
        if old := [*folder.glob("[0-9][0-9].sqlite*"), *folder.glob(CLAIM)]:
            service.replaced = Path(mkdtemp(prefix="replaced-", dir=folder))
            for file in old:
                file.rename(service.replaced / file.name)
        for file in partition_files(service.incoming):
            file.rename(folder / file.name)
        if self.private:
            write_claim(folder, self.private)
        (folder / RESTORING).unlink()


def _read_manifest(content: IO[bytes]) -> dict[str, Any]:
    try:
        manifest = json.load(content)
        if manifest["format"] == FORMAT:
            return {key: manifest[key] for key in ("partitions", "running", "time")}
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(_NOT_WHOLE) from error
    raise InputError("this backup is from a later release; upgrade this one")


def _skip_to_the_present(service: str, folder: Path) -> None:
    """The service may have gone on after its backup, and others remember what it did then."""
    for file in partition_files(folder):
        with closing(sqlite3.connect(file)) as opened, opened:
            opened.execute("PRAGMA locking_mode = EXCLUSIVE")
            # Under their old numbers, a reader would take its next messages for repeats.
            opened.execute("UPDATE heads SET epoch = random() & ?", (2**63 - 1,))
            if service == "gateway":  # whose empty frames would overwrite those in the history
                opened.execute(
                    "UPDATE marks SET mark = max(mark, ?) WHERE subject NOT LIKE '%/%'",
                    (int(wall.now()),),
                )
