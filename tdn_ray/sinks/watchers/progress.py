"""A progress bar with rate and time left, on a terminal, or a plain line where it is asked for."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from tdn_ray.model.answers import Answers
from tdn_ray.session.session import Session
from tdn_ray.sinks.files.writing import is_terminal, tell
from tdn_ray.sinks.sink import Ending, Sink

_SECONDS_BETWEEN_LINES = 0.5
_LEAST_RATE_SHOWN = 10  # per second


class Progress(Sink):
    """Shows how many rows have been tracked.

    Its `finish` clears the bar, so it must come before any sink whose `finish` writes to the
    terminal.
    """

    def __init__(self, session: Session, total: int | None, anywhere: bool = False) -> None:
        """Show progress only on a terminal, unless a program wants it `anywhere`.

        `total` is the number of rows to track, if that is known. A program's session may have
        tracked other rows already, and those are not counted.
        """
        self._session = session
        self._total = total
        self._rows_before = session.position.interactions if anywhere else 0
        self._uses_plain_line = anywhere and not is_terminal(sys.stderr)
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        display = _plain_line if self._uses_plain_line else progress_bar
        self._show = self._exits.enter_context(display(self._total))
        return self

    def write(self, answers: Answers) -> None:
        self._show(self._rows_done)

    def finish(self, ending: Ending) -> None:
        self._exits.close()

    def __exit__(self, *exception: Any) -> None:
        with self._exits:  # show the last count, and then close the display even if that fails
            self._show(self._rows_done)

    @property
    def _rows_done(self) -> int:
        """The total less the rows left if both are known, or else the interactions tracked."""
        if self._total:
            rows_left = self._session.rows_left
            if rows_left is not None:
                return max(0, self._total - rows_left)
        return self._session.position.interactions - self._rows_before


@contextmanager
def progress_bar(total: int | None, unit: str = "rows") -> Iterator[Callable[[int], None]]:
    """Show a bar on a terminal, and yield a function to call with the amount done so far."""
    if not is_terminal(sys.stderr):
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,} " + unit),
        progress.TextColumn("{task.fields[rate]}"),
        progress.TimeRemainingColumn() if total else progress.TimeElapsedColumn(),
        progress.TextColumn("left" if total else "so far"),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, rate="")

        def show(done: int) -> None:
            if done == bar.tasks[0].completed:
                return
            speed = bar.tasks[0].speed or 0
            rate = f"{speed:,.0f}/s" if speed > _LEAST_RATE_SHOWN else ""
            bar.update(task, completed=done, rate=rate)

        yield show


@contextmanager
def _plain_line(total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that shows a count of rows, at intervals, on one line of standard error.

    Each count overwrites the last by a carriage return, which works in a notebook too.
    """
    latest = 0
    next_line_at = 0.0

    def write(end: str) -> None:
        of_all = f" of {total:,}" if total else ""
        tell(f"\r{latest:,}{of_all} rows{end}")

    def show(done: int) -> None:
        nonlocal latest, next_line_at
        latest = done
        if time.monotonic() > next_line_at:
            next_line_at = time.monotonic() + _SECONDS_BETWEEN_LINES
            write("")

    try:
        yield show
    finally:
        write("\n")
