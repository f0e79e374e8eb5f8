"""Copies the services' state into one archive, while they run.

The archive is a gzipped tar. Each service has `SERVICE/manifest.json`, and then its partitions as
`SERVICE/NN.sqlite`. Several archives joined end to end are one too.
"""

import gzip
import io
import json
import shutil
import sqlite3
import tarfile
import zlib
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO, cast

from clearwell.errors import InputError, UnavailableError
from clearwell.runtime import wall
from clearwell.runtime.live.claims import read_claim
from clearwell.runtime.live.shards import Shard
from clearwell.runtime.live.store import check_whole, is_in_use, partition_files
from clearwell.runtime.topics import SERVICES

FORMAT = 1
MANIFEST = "manifest.json"

_TRIES = 100
_LOG_HEADER_BYTES = 32
_GZIP_FRAMING = 16


def back_up(state: Path, out: BinaryIO) -> list[str]:
    """Write the archive, and return the services that are in it."""
    folders = [state / service for service in SERVICES]
    folders = [folder for folder in folders if partition_files(folder) or read_claim(folder)]
    if not folders:
        raise InputError(f"{state} holds no service's state; give its folder with --state")
    packed = _Gzip(out)
    with tarfile.open(fileobj=cast(BinaryIO, packed), mode="w|") as archive:
        for folder in folders:
            _add_service(archive, folder)
    packed.finish()
    return [folder.name for folder in folders]


def begins_as_backup(file: Path) -> bool:
    try:
        with gzip.open(file) as plain:
            first = plain.read(tarfile.LENGTH_NAME).rstrip(b"\0")
    except (gzip.BadGzipFile, zlib.error, EOFError):
        return False
    return first.endswith(f"/{MANIFEST}".encode())


class _Gzip:
    """GzipFile ends its stream even after an error, and half a backup would pass for a whole."""

    def __init__(self, out: BinaryIO) -> None:
        self._out = out
        # Checkpoints are mostly floats, which more effort would hardly shrink.
        self._packer = zlib.compressobj(level=1, wbits=_GZIP_FRAMING + zlib.MAX_WBITS)

    def write(self, plain: bytes) -> None:
        self._out.write(self._packer.compress(plain))

    def finish(self) -> None:
        self._out.write(self._packer.flush())
        self._out.flush()


def _add_service(archive: tarfile.TarFile, folder: Path) -> None:
    check_whole(folder)
    files = partition_files(folder)
    manifest = {
        "format": FORMAT,
        # Also those with no file, so that a restore can tell an empty one from a missing one.
        "partitions": (read_claim(folder) or Shard()).partitions,
        "running": any(map(is_in_use, files)),
        "time": int(wall.now()),
    }
    text = json.dumps(manifest).encode()
    entry = tarfile.TarInfo(f"{folder.name}/{MANIFEST}")
    entry.size, entry.mtime = len(text), int(wall.now())
    archive.addfile(entry, io.BytesIO(text))
    for file in files:
        # Not in /tmp, which in a container may be memory.
        with TemporaryDirectory(prefix="backup-", dir=folder) as scratch:
            copy_partition(file, copy := Path(scratch, file.name))
            archive.add(copy, f"{folder.name}/{file.name}")


def copy_partition(file: Path, copy: Path) -> None:
    """Copy a SQLite file as it stood at one commit, although its holder lets nobody open it.

    The file changes only by pages that are in its write-ahead log, and the log only grows, until it
    starts over with a new header. So if the header has stayed the same, a copy of the log that is
    taken second mends whatever changed in the file while that was copied.
    """
    for _ in range(_TRIES):
        before = _generation(file)
        _log_of(copy).unlink(missing_ok=True)
        shutil.copyfile(file, copy)
        with suppress(FileNotFoundError):
            shutil.copyfile(_log_of(file), _log_of(copy))
        if _generation(file) == before:
            break
    else:
        raise UnavailableError(f"{file} changes too fast to copy; try again, or stop its service")
    try:
        with closing(sqlite3.connect(copy)) as opened:  # closing it folds the log in
            opened.execute("PRAGMA locking_mode = EXCLUSIVE")
            (verdict,) = opened.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        verdict = str(error)
    if verdict != "ok":
        raise InputError(f"{file} is damaged ({verdict}); restore an earlier backup")


def _generation(file: Path) -> bytes | int:
    header = b""
    with suppress(FileNotFoundError), _log_of(file).open("rb") as log:
        header = log.read(_LOG_HEADER_BYTES)
    return header or file.stat().st_mtime_ns


def _log_of(file: Path) -> Path:
    return file.with_name(f"{file.name}-wal")
