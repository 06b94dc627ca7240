"""Progress on standard error, once work has proved to be long."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from polycover.core.progress import listening

_BAR_DELAY, _BAR_PERIOD, _LINE_PERIOD = 1.0, 0.1, 10.0  # seconds


@dataclass
class _Work:
    latest: tuple[str, int, int | None] = ("Starting", 0, None)
    finished: threading.Event = field(default_factory=threading.Event)

    def hear(self, stage: str, done: int, total: int | None) -> None:
        self.latest = stage, done, total

    def __str__(self) -> str:
        stage, done, total = self.latest
        if total:
            return f"{stage}: {done:,} of {total:,}"
        return f"{stage}: {done:,}" if done else stage


@contextmanager
def showing_progress(*, writes_to_stdout: bool = False) -> Iterator[None]:
    """A bar on a terminal, unless data is printed there too; otherwise a line now and then."""
    has_room = sys.stderr.isatty() and not (writes_to_stdout and sys.stdout.isatty())
    work = _Work()
    # A thread, since a stage may report once and then be silent for minutes.
    display = threading.Thread(target=_bar if has_room else _lines, args=[work], daemon=True)
    display.start()
    try:
        with listening(work.hear):
            yield
    finally:
        work.finished.set()
        display.join()


def _lines(work: _Work) -> None:
    shown = None
    while not work.finished.wait(_LINE_PERIOD):
        if (line := str(work)) != shown:
            sys.stderr.write(f"{line} ...\n")
            shown = line


def _bar(work: _Work) -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    if work.finished.wait(_BAR_DELAY):
        return
    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        bar.add_task("")
        task = bar.tasks[0]
        while not work.finished.wait(_BAR_PERIOD):
            # Set directly: `update` cannot return a task to an unknown total.
            task.description, (_, task.completed, task.total) = str(work), work.latest
