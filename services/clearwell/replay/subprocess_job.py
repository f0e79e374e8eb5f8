"""Runs one job on another core, in a Python process of its own.

Not by multiprocessing: a fork does not suit JAX's threads, and a spawned child runs the user's
script again, unless that was written with a guard against it.
"""

import gc
import os
import pickle  # noqa: TID251 - only between this process and its own child, and never stored
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, TypeVar, cast

T = TypeVar("T")

_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import work; work()"


@contextmanager
def run_in_subprocess(
    job: Callable[[], T], if_it_dies: Callable[[], T] | None = None
) -> Iterator[Callable[[], T]]:
    """Start `job` in a child process, and yield a function that waits for its result.

    The child ends at once when the block is left, as after Ctrl-C. If it dies, the result is
    that of `if_it_dies`, or else of running the job here, which gives the real error.
    """
    command, pipe = [sys.executable, "-c", _CHILD, *map(str, sys.path)], subprocess.PIPE
    child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    to_child, from_child = cast("IO[bytes]", child.stdin), cast("IO[bytes]", child.stdout)

    def result() -> T:
        try:
            return cast("T", pickle.load(from_child))
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return (if_it_dies or job)()

    try:
        try:
            pickle.dump(job, to_child)
            to_child.flush()
        except (OSError, AttributeError, pickle.PicklingError):  # such as a notebook's own model
            child.kill()
        yield result
    finally:
        child.kill()
        child.wait()
        from_child.close()
        with suppress(OSError):
            to_child.close()


def work() -> None:
    """Run the job on standard input, and write its result to standard output. For the child."""
    gc.set_threshold(50_000)  # as the command line does
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as results:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that nothing printed spoils it
        job = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_parent, daemon=True).start()
        pickle.dump(job(), results)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # returns when the parent's end closes, however it died
    os._exit(1)
