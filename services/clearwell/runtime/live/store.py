"""One service's durable state: a SQLite file for each partition of the plants."""

import sqlite3
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any, Self

from clearwell.errors import InputError
from clearwell.runtime.live.shards import partition_of

FORMAT = 1
RESTORING = "restoring"  # a file that is there while a restore changes the others

_SCHEMA = f"""
BEGIN;
-- A service's state is its checkpoint, with the journal's messages handled after it.
CREATE TABLE checkpoints (subject TEXT PRIMARY KEY, state BLOB);
CREATE TABLE journal (id INTEGER PRIMARY KEY, subject TEXT, kind TEXT, payload BLOB);
CREATE INDEX journal_by_subject ON journal (subject);
-- How far each stream has been read, and written.
CREATE TABLE cursors (subject TEXT, kind TEXT, epoch INT, sequence INT,
                      PRIMARY KEY (subject, kind));
CREATE TABLE heads (subject TEXT, kind TEXT, epoch INT, sequence INT, PRIMARY KEY (subject, kind));
-- What was written and is not yet stored by every reader. `layout` is the state fingerprint.
CREATE TABLE spool (subject TEXT, kind TEXT, sequence INT, layout INT, payload BLOB,
                    PRIMARY KEY (subject, kind, sequence));
CREATE TABLE marks (subject TEXT PRIMARY KEY, mark INT);
CREATE TABLE replays (subject TEXT PRIMARY KEY, touched REAL);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
# Small values by name. The first release lacks this table and ignores it, so the format stands.
_NOTES = "CREATE TABLE IF NOT EXISTS notes (subject TEXT, name TEXT, value, UNIQUE (subject, name))"
_TABLES = ("checkpoints", "journal", "cursors", "heads", "spool", "marks", "replays", "notes")
_COMMITS_AT_ONCE = 8  # a disk flushes several files in the time of one


class InUseError(InputError):
    """Another process holds one of the files."""


class Store:
    """The SQLite files of a service's `plants`, locked until it is closed or the process dies.

    Those of `partitions` are opened too if they exist, since their plants may come back.
    """

    def __init__(
        self, state: Path, service: str, plants: Iterable[str], partitions: Iterable[int] = ()
    ) -> None:
        self.folder = state / service
        check_not_restoring(self.folder)
        self._files: dict[int, sqlite3.Connection] = {}
        self._written: set[sqlite3.Connection] = set()
        self._committers = ThreadPoolExecutor(_COMMITS_AT_ONCE)
        existing = {p for p in partitions if partition_file(self.folder, p).exists()}
        try:
            for partition in sorted(existing | set(map(partition_of, plants))):
                self._files[partition] = _open(partition_file(self.folder, partition))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the files. What was not committed is undone."""
        self._committers.shutdown()
        for file in self._files.values():
            file.close()

    def include(self, plant: str) -> None:
        """Open the file of a plant that has been added. Raise InputError if it cannot be."""
        if (partition := partition_of(plant)) not in self._files:
            self._files[partition] = _open(partition_file(self.folder, partition))

    def read(self, subject: str, sql: str, *values: Any) -> list[Any]:
        """Run a query whose first parameter is the subject."""
        with closing(self._files[partition_of(subject)].execute(sql, (subject, *values))) as rows:
            return rows.fetchall()

    def read_all(self, sql: str) -> Iterator[Any]:
        """Run a query on every partition, and yield all the rows."""
        for file in self._files.values():
            yield from file.execute(sql).fetchall()

    def write(self, subject: str, sql: str, *values: Any) -> None:
        """Run a statement whose first parameter is the subject. It lasts once committed."""
        file = self._files[partition_of(subject)]
        file.execute(sql, (subject, *values))
        self._written.add(file)

    def tidy(self, subject: str, sql: str, *values: Any) -> None:
        """Run a statement that is not worth a commit of its own, and can be lost without harm."""
        self._files[partition_of(subject)].execute(sql, (subject, *values))

    def note(self, subject: str, name: str) -> Any:
        """Return one of a subject's notes, or None."""
        rows = self.read(subject, "SELECT value FROM notes WHERE subject = ? AND name = ?", name)
        return rows[0][0] if rows else None

    def notes(self, name: str) -> dict[str, Any]:
        """Return the note of this name of every subject that has one."""
        query = "SELECT subject, value FROM notes WHERE name = ?"
        return dict(row for file in self._files.values() for row in file.execute(query, (name,)))

    def set_note(self, subject: str, name: str, value: bytes | str | int | None) -> None:
        """Write one of a subject's notes. None deletes it."""
        if value is None:
            self.write(subject, "DELETE FROM notes WHERE subject = ? AND name = ?", name)
        else:
            self.write(subject, "REPLACE INTO notes VALUES (?, ?, ?)", name, value)

    def commit(self) -> None:
        """Put all writes on the disk. A subject's are in one file, so they last or fail as one."""
        written, self._written = self._written, set()
        each = self._committers.map if len(written) > 2 else map
        list(each(sqlite3.Connection.commit, written))

    def commit_tidying(self) -> None:
        """Have the next commit take in what `tidy` has done."""
        self._written.update(file for file in self._files.values() if file.in_transaction)

    def forget(self, subject: str) -> None:
        """Delete a subject's rows from every table."""
        for table in _TABLES:
            self.write(subject, f"DELETE FROM {table} WHERE subject = ?")


def partition_file(folder: Path, partition: int) -> Path:
    """Return the path of one partition's SQLite file in a service's folder."""
    return folder / f"{partition:02}.sqlite"


def partition_files(folder: Path) -> list[Path]:
    """Return the SQLite files in a service's folder, in order of partition."""
    return sorted(folder.glob("[0-9][0-9].sqlite"))


def check_not_restoring(folder: Path) -> None:
    """Raise InputError if a restore into a service's folder has begun and not finished."""
    if (folder / RESTORING).exists():
        raise InputError(f"a restore into {folder} has not finished; run it again, with --replace")


def is_in_use(path: Path) -> bool:
    """Say whether a running process has a SQLite file locked."""
    try:
        open_exclusive(path).close()
    except InputError as error:
        return isinstance(error, InUseError)
    return False


def open_exclusive(path: Path) -> sqlite3.Connection:
    """Open a SQLite file that no other process can open until this one closes it or dies."""
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        file = sqlite3.connect(path, timeout=0, check_same_thread=False)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path}: cannot keep state here: {error}") from error
    try:
        # The lock makes one replica the only writer. It also lets the write-ahead log do without
        # shared memory, which network file systems do not offer.
        file.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
            "PRAGMA synchronous = FULL; PRAGMA cache_size = -128;"
            f"PRAGMA journal_size_limit = {8 * 2**20}; BEGIN EXCLUSIVE; COMMIT;"
        )
    except sqlite3.Error as error:
        file.close()
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InUseError(f"{path} is in use by a running service") from error
        raise InputError(f"{path}: {error}; restore it, or move it away to start afresh") from error
    return file


def _open(path: Path) -> sqlite3.Connection:
    file = open_exclusive(path)
    (found,) = file.execute("PRAGMA user_version").fetchone()
    if found == 0:
        file.executescript(_SCHEMA)
    if found > FORMAT:
        file.close()
        raise InputError(f"{path} has format {found}, and this release reads {FORMAT}; upgrade it")
    file.execute(_NOTES)
    return file
