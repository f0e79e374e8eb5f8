"""`clearwell backup` and `restore`: keeping the services' state."""

import os
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from clearwell.cli.client import DEFAULT_STATE, State
from clearwell.cli.settings import Sharding
from clearwell.errors import InputError

_STREAM = Path("-")


def backup(
    archive: Annotated[
        Path, typer.Argument(metavar="ARCHIVE", help="The file to write, or - for standard output.")
    ],
    state: State = DEFAULT_STATE,
) -> None:
    """Save the state of the services in the --state folder. They may be running."""
    from clearwell.runtime.live.backup import back_up

    if archive == _STREAM and sys.stdout.isatty():
        raise InputError("a terminal would garble the backup; redirect it, and ask for no TTY")
    try:
        services = (
            back_up(state, sys.stdout.buffer) if archive == _STREAM else _save(state, archive)
        )
    except OSError as error:
        raise InputError(f"{error.filename or archive}: {error.strerror}") from error
    typer.echo(f"Backed up: {', '.join(services)}.", err=True)


def _save(state: Path, archive: Path) -> list[str]:
    from clearwell.runtime.live.backup import back_up, begins_as_backup

    if not archive.parent.is_dir():
        raise InputError(f"there is no folder {archive.parent}")
    if archive.is_dir():
        raise InputError(f"{archive} is a folder; name a file, such as {archive / 'state.tgz'}")
    replaceable = archive.is_file() and (not archive.stat().st_size or begins_as_backup(archive))
    if archive.exists() and not replaceable:
        raise InputError(f"{archive} is not a backup, and would be lost; name a new file")
    partial = archive.with_name(f"{archive.name}.part")  # a failure spares the last backup
    partial.touch(0o600)
    try:
        with partial.open("wb") as out:
            services = back_up(state, out)
            os.fsync(out.fileno())
        partial.replace(archive)
    finally:
        partial.unlink(missing_ok=True)
    return services


def restore(
    archive: Annotated[
        Path,
        typer.Argument(
            metavar="ARCHIVE", help="A backup, or - for one or several on standard input."
        ),
    ],
    state: State = DEFAULT_STATE,
    *,
    service: Annotated[
        str | None, typer.Option(metavar="NAME", help="Restore this service alone.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Put aside the state that is there.")
    ] = False,
    moving: Annotated[
        bool,
        typer.Option(
            "--moving",
            help="The services have stood still since the backup: catch up, rather than skip, "
            "the steps in between.",
        ),
    ] = False,
    sharding: Sharding,
) -> None:
    """Put a backup's state into the --state folder. Its services must be stopped."""
    from clearwell.runtime.live.backup import Restore

    private = sharding.share() if sharding.private_state else None
    try:
        with sys.stdin.buffer if archive == _STREAM else archive.open("rb") as source:
            restored = Restore(state, service, private, replace, moving).run(source)
    except OSError as error:
        raise InputError(f"{error.filename or state}: {error.strerror}") from error
    for entry in restored:
        time = datetime.fromtimestamp(entry.time, UTC)
        old = f" What it had is in {entry.replaced}." if entry.replaced else ""
        typer.echo(f"The {entry.folder.name} has its state of {time:%Y-%m-%d %H:%M} UTC.{old}")
