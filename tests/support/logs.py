"""A log's writer, with the habits of real ones, and the faults of real feeds."""

import gzip
import random
import shutil
from pathlib import Path

HEADER = b"source,target,time\n"
START = 1_700_000_000
_SILENCE_SECONDS = 40 * 86_400
# For each kind of fault, a function that makes a bad line for a feed that is at some time.
BAD_ROWS = {
    "future": lambda time: b"x,y,4070908800\n",
    "milliseconds": lambda time: b"x,y,%d\n" % (1000 * time),
    "byte": lambda time: b"caf\xe9,y,%d\n" % time,
    "long": lambda time: b"x" * 1_200_000 + b",y,%d\n" % time,
    "quote": lambda time: b'x,"y,%d\n' % time,
    "fields": lambda time: b"junk\n",
}


def events(seed, count, jitter=0, silence_at=None):
    """Return random rows of (source, target, time), in order of arrival.

    None is more than `jitter` seconds behind another. A long silence precedes row `silence_at`.
    """
    rng = random.Random(seed)
    clock = START
    rows = []
    for number in range(count):
        clock += rng.choice((0, 1, 2, 9))
        if number == silence_at:
            clock += _SILENCE_SECONDS
        source = int(60 * rng.random() ** 2)
        target = rng.randrange(60)
        time = clock - rng.randint(0, jitter)
        rows.append((f"u{source}", f"u{target}", time))
    return rows


def line(event):
    return ",".join(map(str, event)).encode() + b"\n"


def text(rows):
    return b"".join(map(line, rows))


def in_order(rows):
    return sorted(rows, key=lambda row: row[2])


def clean_text(rows):
    """Return the rows as a file with a header, in time order."""
    return HEADER + text(in_order(rows))


def compress(path):
    """Pack a file as gzip does, and return the archive's path."""
    path = Path(path)
    archive = Path(f"{path}.gz")
    archive.write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    return archive


class LogWriter:
    """Writes and rotates a log. As under logrotate, the newest part is `.1`."""

    def __init__(self, path, repeats_header=True):
        self.path = Path(path)
        self._parts = 0
        self._header = HEADER if repeats_header else b""
        self._file = self.path.open("ab", buffering=0)
        self.write(HEADER)

    def write(self, data):
        self._file.write(data)

    def rename(self):
        """Rotate by renaming, and go on in a new file at once."""
        self.move_away()
        self.reopen()

    def move_away(self):
        """Rename the log and make an empty one. The writer goes on with the old until `reopen`."""
        self.path.rename(self._make_room())
        self.path.touch()

    def reopen(self):
        self._file.close()
        self._file = self.path.open("ab", buffering=0)
        self.write(self._header)

    def copy_and_truncate(self):
        """Rotate as logrotate's `copytruncate` does."""
        shutil.copy(self.path, self._make_room())
        self._file.truncate(0)
        self.write(self._header)

    def compress(self, newest=1):
        """Compress the part with this number, and all older ones."""
        for number in range(newest, self._parts + 1):
            part = self._part(number)
            if part.exists():
                compress(part)

    def _part(self, number, suffix=""):
        return Path(f"{self.path}.{number}{suffix}")

    def _make_room(self):
        """Move each part up by one number, and return the path that is free for the newest."""
        for number in range(self._parts, 0, -1):
            for suffix in ("", ".gz"):
                if self._part(number, suffix).exists():
                    self._part(number, suffix).rename(self._part(number + 1, suffix))
        self._parts += 1
        return self._part(1)
