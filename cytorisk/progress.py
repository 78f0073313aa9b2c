"""How long work reports its progress, and showing that on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

lazy from rich.console import Console
lazy from rich.progress import Progress as Bars
lazy from rich.progress import TaskID

# Called with a stage's name, the steps that are done, and their total. A total of 0 only announces the stage.
Progress = Callable[[str, int, int], None]
# In a log, a stage gets at most this many lines, and its last aside, no more often than this.
MOST_LINES = 4
SECONDS_BETWEEN_LINES = 2.0


def silently(stage: str, done: int, total: int) -> None:
    pass


def announce(progress: Progress, text: str) -> None:
    progress(text, 0, 0)


@contextmanager
def on_standard_error() -> Iterator[Progress]:
    """Show a bar for each stage on a terminal, or a few lines for each in a log."""
    if not sys.stderr.isatty():
        yield _LogLines()
        return
    tasks: dict[str, TaskID] = {}
    with Bars(console=Console(stderr=True), redirect_stdout=False) as bars:

        def show(stage: str, done: int, total: int) -> None:
            if not total:
                bars.console.out(stage, highlight=False)
                return
            if stage not in tasks:
                tasks[stage] = bars.add_task(f"{stage:<26}", total=total)
            bars.update(tasks[stage], completed=done)

        yield show


class _LogLines:
    def __init__(self) -> None:
        self._last = time.monotonic()
        self._parts: dict[str, int] = {}  # how many of its lines each stage has reached

    def __call__(self, stage: str, done: int, total: int) -> None:
        part = MOST_LINES * done // max(total, 1)
        is_due = part > self._parts.get(stage, 0) and time.monotonic() - self._last > SECONDS_BETWEEN_LINES
        if done == total or is_due:
            print(f"{stage}: {done / total:.0%}" if total else stage, file=sys.stderr, flush=True)
            self._last = time.monotonic()
            self._parts[stage] = part
