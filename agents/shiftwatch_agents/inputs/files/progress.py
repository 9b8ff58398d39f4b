"""A progress bar on standard error, for work that turns out to be long."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN_LINES = 10.0  # where standard error is a log, not a terminal

Status = Callable[[], tuple[float, str]]  # the share that is done, and a few words


@contextmanager
def showing_progress(status: Status) -> Iterator[None]:
    done = threading.Event()
    thread = threading.Thread(target=_bar if sys.stderr.isatty() else _lines, args=(status, done))
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _bar(status: Status, done: threading.Event) -> None:
    if done.wait(_QUIET_SECONDS):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = (BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False))
    console = Console(file=sys.stderr)
    with Progress(
        *columns, console=console, transient=True, auto_refresh=False, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=1)
        while not done.is_set():
            share, words = status()
            bar.update(task, completed=share, description=words, refresh=True)
            done.wait(0.1)


def _lines(status: Status, done: threading.Event) -> None:
    started = time.monotonic()
    while not done.wait(_SECONDS_BETWEEN_LINES):
        share, words = status()
        print(f"{share:.0%} after {time.monotonic() - started:.0f} s: {words}", file=sys.stderr)
