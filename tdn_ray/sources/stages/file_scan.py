"""A first pass over an input that can be read twice: its faults, its order and its rows.

The rows are kept, so that no file is parsed twice.
"""

import os
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO

from tdn_ray.sources.stages.disorder import running_peaks
from tdn_ray.sources.stages.parsing import Parsed, ParsePass, PassState
from tdn_ray.system.notices import InputError

ROWS_IN_MEMORY, BYTES_IN_MEMORY = 1_000_000, 1 << 26


PassMaker = Callable[[ExitStack, PassState, bool], ParsePass]  # the last says to give no notices


class KeptRows:
    """A few are kept in memory, and more on disk. If the disk has no room, none are kept."""

    def __init__(self) -> None:
        self.is_whole = True
        self._in_memory: list[Parsed] = []
        self._rows = self._bytes = self._room = 0
        self._spill: IO[bytes] | None = None
        self._sizes: list[int] = []

    def add(self, parsed: Parsed) -> None:
        self._rows, self._bytes = self._rows + len(parsed.time), self._bytes + parsed.label_bytes
        self._in_memory += [parsed] if self.is_whole else []
        if self._rows > ROWS_IN_MEMORY or self._bytes > BYTES_IN_MEMORY:
            moving, self._in_memory = self._in_memory, []
            if not all(map(self._has_spilled, moving)):
                self.is_whole = False
                if self._spill:
                    self._spill.close()

    def __iter__(self) -> Iterator[Parsed]:
        yield from self._in_memory
        offset = 0
        for size in self._sizes:
            assert self._spill
            yield pickle.loads(os.pread(self._spill.fileno(), size, offset))
            offset += size

    def _has_spilled(self, parsed: Parsed) -> bool:
        data = pickle.dumps(parsed, pickle.HIGHEST_PROTOCOL)
        try:
            if not self._spill:
                # The file has no name, so nothing else can touch what is pickled there.
                self._spill = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self._spill.close)
                self._room = shutil.disk_usage(tempfile.gettempdir()).free // 4
            self._sizes.append(len(data))
            self._room -= len(data)
            return self._room >= 0 and self._spill.write(data) == len(data)
        except OSError:
            return False


class FileScan:
    def __init__(
        self, new_pass: PassMaker, start: PassState, latest: float | None, has_parts: bool
    ) -> None:
        """`latest` is the time of the last row before `start`."""
        self._new_pass, self._start, self.kept = new_pass, start, KeptRows()
        self.first_disorder: str | None = None  # where a row is earlier than one before it
        self.states: dict[int, PassState] = {}  # where a later run could start, by the rows before
        with ExitStack() as exits:
            self.done = done = new_pass(exits, start, False)
            for parsed in done.chunks():
                if parsed is not None and len(parsed.time):
                    peaks = running_peaks(parsed.time, latest)
                    latest, late = peaks[-1], parsed.places[parsed.time < peaks]
                    if len(late) and not self.first_disorder:
                        part = f" of {done.bad_rows.name}" * has_parts
                        self.first_disorder = f"{done.bad_rows.place_name} {late[0]}{part}"
                    self.kept.add(parsed)
                if state := done.state:
                    self.states[state.rows] = state

    def chunks(self) -> Iterator[Parsed]:
        """The rows that were checked, and none that have been added since."""
        if self.kept.is_whole:
            yield from self.kept
            return
        left = self.done.rows - self._start.rows
        with ExitStack() as exits:
            again = self._new_pass(
                exits, self._start._replace(times=self.done.times.findings), True
            )
            for parsed in filter(None, again.chunks()):
                yield parsed.part(slice(left))
                left -= len(parsed.time)
                if left <= 0:
                    return
        name = self.done.bad_rows.name
        raise InputError(f"{name} shrank while it was being read. Run on a copy.")
