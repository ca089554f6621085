"""The parsed rows of a file, kept so that it need not be parsed twice."""

import pickle
import shutil
import tempfile
from collections.abc import Iterator

from tdn_ray.sources.parse.rows import Parsed
from tdn_ray.system.notices import RunError
from tdn_ray.system.spool import Spool, Spooled

ROWS_IN_MEMORY = 1_000_000
BYTES_IN_MEMORY = 1 << 26


class KeptRows:
    """Keeps chunks of parsed rows: in memory while they are few, and after that all on disk.

    Its temporary file, the spool, takes a quarter of the disk's free room at most. If the chunks
    need more, they are all dropped, and the caller must parse the file again.

    Attributes:
        is_whole: whether it has all that was added. Iterating then gives the chunks again.
    """

    def __init__(self) -> None:
        self.is_whole = True
        self._total_rows = 0
        self._total_bytes = 0
        self._in_memory: list[Parsed] = []
        self._on_disk: list[Spooled] = []
        self._spool: Spool | None = None  # opened when the first chunk goes to the disk
        self._spool_bytes_left = 0

    def add(self, parsed: Parsed) -> None:
        """Keep a chunk. Once the totals pass a limit, it and all the others go to the disk."""
        if not self.is_whole:
            return
        self._total_rows += len(parsed)
        self._total_bytes += parsed.label_bytes
        self._in_memory.append(parsed)
        if self._total_rows > ROWS_IN_MEMORY or self._total_bytes > BYTES_IN_MEMORY:
            self._move_to_disk()

    def __iter__(self) -> Iterator[Parsed]:
        for entry in self._on_disk:
            yield entry.unpickled()
        yield from self._in_memory

    def _move_to_disk(self) -> None:
        """Move the chunks in memory to the spool, or drop everything if they do not fit there."""
        for chunk in self._in_memory:
            if not self._try_to_spool(chunk):
                self._give_up()
                break
        self._in_memory = []

    def _try_to_spool(self, parsed: Parsed) -> bool:
        """Write a chunk to the disk, and return whether there was room for it."""
        data = pickle.dumps(parsed, pickle.HIGHEST_PROTOCOL)
        try:
            if self._spool is None:
                self._spool = Spool()
                self._spool_bytes_left = shutil.disk_usage(tempfile.gettempdir()).free // 4
            if len(data) > self._spool_bytes_left:
                return False
            self._on_disk.append(self._spool.add(data))
        except (OSError, RunError):
            return False
        self._spool_bytes_left -= len(data)
        return True

    def _give_up(self) -> None:
        """Drop the spool, which frees its room on the disk."""
        self.is_whole = False
        self._on_disk = []
        self._spool = None
