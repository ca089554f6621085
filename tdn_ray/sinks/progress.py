"""A progress bar with rate and time left, on a terminal, or a plain line where it is asked for."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from tdn_ray.model.answers import Answers
from tdn_ray.session.session import Session
from tdn_ray.sinks.files import is_terminal, tell
from tdn_ray.sinks.sink import Ending, Sink

_SECONDS_A_LINE = 0.5


class Progress(Sink):
    """It must come before any sink that writes to the terminal at the end."""

    def __init__(self, session: Session, total: int | None, anywhere: bool = False) -> None:
        """Unless it is wanted `anywhere`, it shows only on a terminal."""
        self._session, self._total, self._exits = session, total, ExitStack()
        self._before = session.position.interactions if anywhere else 0
        self._display = _line if anywhere and not is_terminal(sys.stderr) else progress_bar

    def __enter__(self) -> Self:
        self._show = self._exits.enter_context(self._display(self._total))
        return self

    def write(self, answers: Answers) -> None:
        self._show(self._done)

    def finish(self, ending: Ending) -> None:
        self._exits.close()

    def __exit__(self, *exception: Any) -> None:
        with self._exits:
            self._show(self._done)

    @property
    def _done(self) -> int:
        if self._total and (left := self._session.rows_left) is not None:
            return max(0, self._total - left)
        return self._session.position.interactions - self._before


@contextmanager
def progress_bar(total: int | None, unit: str = "rows") -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the amount done so far."""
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
            speed = bar.tasks[0].speed
            bar.update(task, completed=done, rate=f"{speed:,.0f}/s" if speed and speed > 10 else "")

        yield show


@contextmanager
def _line(total: int | None) -> Iterator[Callable[[int], None]]:
    """A notebook is no terminal, but it does let a line be written over."""
    latest, next_line = 0, 0.0

    def write(end: str) -> None:
        of_all = f" of {total:,}" if total else ""
        tell(f"\r{latest:,}{of_all} rows{end}")

    def show(done: int) -> None:
        nonlocal latest, next_line
        latest = done
        if time.monotonic() > next_line:
            next_line = time.monotonic() + _SECONDS_A_LINE
            write("")

    try:
        yield show
    finally:
        write("\n")
