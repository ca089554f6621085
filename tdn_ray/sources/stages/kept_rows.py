"""The parsed rows of a file, kept so that it need not be parsed twice."""

import os
import pickle
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

from tdn_ray.sources.parse.rows import Parsed

ROWS_IN_MEMORY = 1_000_000
BYTES_IN_MEMORY = 1 << 26


class KeptRows:
    """A few are kept in memory, and more on disk. If the disk has no room, none are kept."""

    def __init__(self) -> None:
        self.is_whole = True
        self._in_memory: list[Parsed] = []
        self._rows = 0
        self._bytes = 0
        self._room = 0
        self._spill: IO[bytes] | None = None
        self._sizes: list[int] = []

    def add(self, parsed: Parsed) -> None:
        if not self.is_whole:
            return
        self._rows += len(parsed)
        self._bytes += parsed.label_bytes
        self._in_memory.append(parsed)
        if self._rows > ROWS_IN_MEMORY or self._bytes > BYTES_IN_MEMORY:
            moving = self._in_memory
            self._in_memory = []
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
