"""Running one job on another core."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

T = TypeVar("T")


@contextmanager
def aside(job: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start `job` in a process of its own, and yield a function that waits for its result.

    Unlike an executor's, this process ends at once when the block is left, as after Ctrl-C.
    """
    context = multiprocessing.get_context("spawn")  # JAX's threads do not survive a fork
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(theirs,), daemon=True)
    process.start()
    theirs.close()
    # Not as an argument: start() would wait for ever on a child that died before reading it.
    with suppress(OSError):
        ours.send(job)

    def result() -> T:
        try:
            received: T = ours.recv()
        except (EOFError, OSError):
            return job()  # it died; running the job here gives the result or the real error
        return received

    try:
        yield result
    finally:
        process.terminate()
        process.join()
        ours.close()


def _work(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers for both
    threading.Thread(target=_follow_parent, daemon=True).start()
    pipe.send(pipe.recv()())


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
