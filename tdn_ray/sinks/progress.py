"""A progress bar with rate and time left, on a terminal, or a plain line where it is asked for."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_A_LINE = 0.5


@contextmanager
def progress_bar(
    total: int | None, unit: str, wanted: bool = True, anywhere: bool = False
) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the amount done so far."""
    if anywhere and not sys.stderr.isatty():
        with _progress_line(total, unit) as show_line:
            yield show_line
        return
    if not (wanted and sys.stderr.isatty()):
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
def _progress_line(total: int | None, unit: str) -> Iterator[Callable[[int], None]]:
    """A notebook is no terminal, but it does let a line be written over."""
    latest, next_line = 0, 0.0

    def write(end: str) -> None:
        of_all = f" of {total:,}" if total else ""
        print(f"\r{latest:,}{of_all} {unit}", end=end, file=sys.stderr, flush=True)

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
