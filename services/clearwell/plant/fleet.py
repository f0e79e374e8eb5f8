"""A fleet's plant files, followed while they come, change and go.

A file that cannot be used is reported, and its plant keeps the last good one. Those are saved, so
that a process which restarts meanwhile has the same plants as one which ran on.
"""

import gzip
import json
import logging
import os
import re
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import NamedTuple

from clearwell.errors import InputError
from clearwell.plant.file import NO_SIGNALS, parse_plant, read_toml_text
from clearwell.plant.output_validation import find_clash
from clearwell.plant.parameters import with_parameters
from clearwell.plant.plant import Plant

FORMAT = 1  # of the saved files
SAVED = "plant-files.json.gz"

# Between looks. A change counts once it has stood for the first of these, so that a file which is
# being written is not taken.
_SETTLE_SECONDS, _SECONDS_PER_FILE, _LONGEST_PAUSE_SECONDS = 1.0, 0.005, 20.0
_REMOVAL_SECONDS = 5.0  # some editors and copy commands delete a file before they write it
_ID = re.compile(r"""(?m)^\s*id\s*=\s*["']([\w-]+)""")  # in a file that may not be TOML

_Version = tuple[tuple[int, ...] | None, ...]  # what stat says of a file, and of its parameters

log = logging.getLogger(__name__)


class PlantText(NamedTuple):
    """The text of a plant file, and of its parameters_file if it names one."""

    text: str
    parameters: str | None = None

    def plant(self, source: str) -> Plant:
        """Return the plant that it describes. `source` names it in errors."""
        plant = parse_plant(self.text, source)
        if self.parameters is None:
            return plant
        return with_parameters(plant, self.parameters, source)


class FileError(NamedTuple):
    """Why a file or folder cannot be used, and the plant that keeps its last good file, if any."""

    message: str
    plant: str = ""


@dataclass(frozen=True)
class Fleet:
    """The plants at one moment, with their texts, both by id. An unchanged one stays the same."""

    plants: Mapping[str, Plant]
    texts: Mapping[str, PlantText] = field(default_factory=dict)
    errors: tuple[FileError, ...] = ()

    def where(self, is_kept: Callable[[str], bool]) -> "Fleet":
        """Return the part of the fleet whose ids pass a test."""
        plants = {name: plant for name, plant in self.plants.items() if is_kept(name)}
        return Fleet(plants, {n: t for n, t in self.texts.items() if n in plants}, self.errors)


class _Entry(NamedTuple):
    text: PlantText
    plant: Plant


def load_plants(paths: Iterable[Path]) -> Mapping[str, Plant]:
    """Read plant files, and all those in any folder among `paths`. The result is by id."""
    fleet = PlantFiles(paths).load()
    if fleet.errors:
        raise InputError(fleet.errors[0].message)
    return fleet.plants


def saved_plants(folders: Iterable[Path]) -> dict[str, Plant]:
    """Return the plants, by id, of the first of these folders that has any saved."""
    saved = next(filter(None, map(_read_saved, folders)), {})
    plants = (text.plant(str(file)) for file, text in saved.items())
    return {plant.id: plant for plant in plants}


def _read_saved(folder: Path) -> dict[Path, PlantText]:
    """Return the last good files that were saved in a folder, by path. There may be none."""
    try:
        saved = json.loads(gzip.decompress((folder / SAVED).read_bytes()))
        files = saved["files"] if saved["format"] == FORMAT else {}
        return {Path(path): PlantText(*texts) for path, texts in files.items()}
    except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError):
        return {}


class PlantFiles:
    """The plant files at `paths`, and in the folders among them. `saved_in` keeps the last good."""

    def __init__(self, paths: Iterable[Path], saved_in: Path | None = None) -> None:
        self._paths, self._saved_in = list(paths), saved_in
        self._folders = {path for path in self._paths if path.is_dir()}
        self._good: dict[Path, _Entry] = {}  # in use
        self._offered: dict[Path, _Entry] = {}  # right in itself, but at odds with another file
        self._wrong: dict[Path, str] = {}
        self._parameters: dict[Path, Path] = {}  # the parameters_file that each names
        self._read: dict[Path, _Version] = {}  # as each was when it was last read
        self._seen: dict[Path, _Version] = {}  # and at the last look
        self._missing: dict[Path, float] = {}  # since when, in monotonic seconds
        self._unlisted: dict[Path, str] = {}  # the folders that cannot be read, and why
        self._glimpse: int | None = None  # a hash of all that stat said, when nothing was pending
        self.fleet = Fleet({})

    def load(self) -> Fleet:
        """Read the files for the first time, and save nothing yet.

        Raise InputError if there is no plant, or if a file that was named has never been right.
        """
        files = self._list()
        saved = _read_saved(self._saved_in) if self._saved_in else {}
        for file in files:
            self._seen[file] = self._version(file)
            self._reread(file)
            offered, text = self._offered.get(file), saved.get(file.absolute())
            if offered and offered.text == text:
                self._good[file] = self._offered.pop(file)
            elif text:
                with suppress(InputError):
                    self._good[file] = _Entry(text, text.plant(str(file)))
        self._publish()
        for file in (path for path in self._paths if path in self._wrong):
            if file not in self._good:
                raise InputError(self._wrong[file])
        if not self.fleet.plants:
            advice = "give at least one plant file, or a folder with .toml files in it"
            raise InputError(self.fleet.errors[0].message if self.fleet.errors else advice)
        return self.fleet

    def look(self) -> bool:
        """Take up what has changed and has since stood still. Say whether the fleet is another."""
        if (glimpse := self._glance()) == self._glimpse:
            return False
        before, unlisted, now = self.fleet, self._unlisted, time.monotonic()
        seen, self._seen = self._seen, {file: self._version(file) for file in self._list()}
        changed = [f for f, v in self._seen.items() if v == seen.get(f) and v != self._read.get(f)]
        for file in changed:
            self._reread(file)
        self._missing = {
            file: self._missing.get(file, now)
            for file in self._read
            if file not in self._seen and file.parent not in self._unlisted
        }
        # A copy that has stood beside its original is no sign that the original has been renamed.
        moved = {self._offered[file].plant.id for file in changed if file in self._offered}
        for file in (f for f in changed if f in self._wrong and f not in self._good):
            self._inherit(file)
        gone = [
            file
            for file, since in self._missing.items()
            if now - since >= _REMOVAL_SECONDS
            or (file in self._good and self._good[file].plant.id in moved)
        ]
        for file in gone:
            for by_file in (self._good, self._offered, self._wrong, self._read, self._parameters):
                by_file.pop(file, None)
        self._glimpse = glimpse if self._seen == self._read else None
        if not (changed or gone or unlisted != self._unlisted):
            return False
        self._publish()
        self.save()
        return (before.texts, before.errors) != (self.fleet.texts, self.fleet.errors)

    def save(self) -> None:
        """Keep the last good files for the next start, if there is a place that can take them."""
        if self._saved_in is None:
            return
        files = {str(file.absolute()): entry.text for file, entry in self._good.items()}
        content = gzip.compress(json.dumps({"format": FORMAT, "files": files}).encode(), 1)
        staged = self._saved_in / f"{SAVED}.{os.getpid()}"  # replicas may share the folder
        try:
            self._saved_in.mkdir(mode=0o700, parents=True, exist_ok=True)
            staged.write_bytes(content)
            staged.replace(self._saved_in / SAVED)
        except OSError as error:
            log.info("cannot save the last good plant files", extra={"reason": error.strerror})
            with suppress(OSError):
                staged.unlink()

    @contextmanager
    def followed(self, deliver: Callable[[Fleet], object]) -> Iterator[None]:
        """Have a thread call `deliver` with the fleet each time that it changes."""
        stop = threading.Event()

        def follow() -> None:
            while not stop.wait(self._pause):
                try:
                    if self.look():
                        deliver(self.fleet)
                except Exception:  # the plants must go on, and so must the looking
                    log.exception("could not follow the plant files")

        self.save()
        (thread := threading.Thread(target=follow, daemon=True)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    @property
    def _pause(self) -> float:
        pause = 0 if self._glimpse is None else _SECONDS_PER_FILE * len(self._seen)
        return min(_SETTLE_SECONDS + pause, _LONGEST_PAUSE_SECONDS)

    def _glance(self) -> int:
        """Return a hash that changes with any of the files. It is far cheaper than a look."""
        found: list[object] = [_stat(path) for path in (*self._paths, *self._parameters.values())]
        for folder in self._folders:
            with suppress(OSError), os.scandir(folder) as entries:
                found += (_stat(entry) for entry in entries if entry.name.endswith(".toml"))
        return hash(tuple(found))

    def _list(self) -> list[Path]:
        files, self._unlisted = [], {}
        for path in self._paths:
            try:
                files += _plant_files(path) if path in self._folders else [path]
            except OSError as error:
                self._unlisted[path] = f"{path}: cannot read the folder: {error.strerror}"
        return list(dict.fromkeys(files))

    def _version(self, file: Path) -> _Version:
        named = self._parameters.get(file)
        return (_stat(file), _stat(named)) if named else (_stat(file),)

    def _reread(self, file: Path) -> None:
        self._read[file] = self._seen[file]
        self._offered.pop(file, None)
        self._wrong.pop(file, None)
        try:
            entry = self._entry(file)
        except InputError as error:
            self._wrong[file] = str(error)
        except Exception as error:  # a fault in one kind's checks must stop no other plant
            self._wrong[file] = f"{file}: cannot be checked: {error!r}"
        else:
            if entry is not self._good.get(file):
                self._offered[file] = entry

    def _inherit(self, wrong: Path) -> None:
        """Give a new file that is wrong the last good one of a missing file with the same id."""
        with suppress(InputError):
            named = _ID.search(read_toml_text(wrong, "plant file"))
            for file in self._missing.keys() & self._good.keys():
                if named and self._good[file].plant.id == named[1]:
                    self._good[wrong] = self._good.pop(file)
                    self._missing[file] = -inf

    def _entry(self, file: Path) -> _Entry:
        text, good = read_toml_text(file, "plant file"), self._good.get(file)
        if good and good.text == PlantText(text):
            return good
        plant, parameters = parse_plant(text, str(file)), None
        if not plant.signals:
            raise InputError(f"{file}: {NO_SIGNALS}")
        if plant.parameters_file is not None:
            named = self._parameters[file] = file.parent / plant.parameters_file
            parameters = read_toml_text(named, "parameters file")
            plant = with_parameters(plant, parameters, str(named))
        entry = _Entry(PlantText(text, parameters), plant)
        return good if good and good.text == entry.text else entry

    def _publish(self) -> None:
        """Put into use each offered file that is at odds with no other, and make the fleet."""
        self._accept(dict(self._offered))
        # One may have been turned away for another that then was too, or that has since changed.
        while any(self._accept({file: self._offered[file]}) for file in sorted(self._offered)):
            pass
        ids = {file: entry.plant.id for file, entry in self._good.items()}
        errors = [FileError(why, ids.get(file, "")) for file, why in sorted(self._wrong.items())]
        entries = [self._good[file] for file in self._read if file in self._good]
        self.fleet = Fleet(
            {entry.plant.id: entry.plant for entry in entries},
            {entry.plant.id: entry.text for entry in entries},
            (*map(FileError, self._unlisted.values()), *errors),
        )

    def _accept(self, offered: dict[Path, _Entry]) -> bool:
        """Put into use those of these files that fit in, and say whether any did."""
        while conflict := self._conflict(offered):
            file, self._wrong[conflict[0]] = conflict
            if offered.pop(file, None) is None:  # saved by a release that allowed it
                del self._good[file]
        for file in offered:
            self._good[file] = self._offered.pop(file)
            self._wrong.pop(file, None)
        return bool(offered)

    def _keeps_id(self, file: Path, entry: _Entry) -> bool:
        return file in self._good and self._good[file].plant.id == entry.plant.id

    def _conflict(self, offered: Mapping[Path, _Entry]) -> tuple[Path, str] | None:
        """Return a file that has another's id or output, and why. It is a new one if it can be."""
        standing = {file: entry for file, entry in self._good.items() if file not in offered}
        # An edited file keeps its id against a copy of itself.
        in_order = sorted(offered, key=lambda file: (not self._keeps_id(file, offered[file]), file))
        entries = standing | {file: offered[file] for file in in_order}
        files: dict[str, Path] = {}
        for file, (_, plant) in entries.items():
            if (first := files.setdefault(plant.id, file)) != file:
                return file, f'{file}: id: "{plant.id}" is also the id in {first}'
        if clash := find_clash({name: entries[file].plant.sources for name, file in files.items()}):
            file, other = files[clash.plant], files[clash.other]
            error = f"{file}: {clash.key}: {clash.problem}"
            if file not in offered and other in offered:
                return other, f"{other}: is at odds with {error}"
            return file, error
        return None


def _plant_files(folder: Path) -> list[Path]:
    """Return the plant files in a folder, without calibrated values and editors' hidden files."""
    names = sorted(name for name in os.listdir(folder) if name.endswith(".toml"))  # noqa: PTH208
    return [folder / n for n in names if not (n[0] in ".~" or n.endswith("parameters.toml"))]


def _stat(file: Path | os.DirEntry[str]) -> tuple[int, ...] | None:
    try:
        found = file.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
