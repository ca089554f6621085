"""Reading bytes that are still arriving, on a pipe or in a growing file.

An empty buffer says that there is nothing for now. One is yielded as soon as the bytes run out,
and another after every `IDLE_SECONDS`.
"""

import fcntl
import os
import select
import time
from collections.abc import Iterator
from contextlib import suppress
from io import BufferedReader
from pathlib import Path
from typing import Any

from tdn_ray.system.files import is_at
from tdn_ray.system.notices import InputError

IDLE_SECONDS = 1
POLL_SECONDS = 0.02
# How long to wait for more bytes in a file that has been renamed. A writer goes on with such a file
# until it is told of the new one.
_GRACE_SECONDS = 3
_TAIL_BYTES = 4096  # the last bytes read, which are checked to be still there
_AFTER_ROTATION = (
    "To follow it across rotation, run again with --rotated and a quoted glob for its earlier "
    "parts, such as 'edges.log?*'."
)


def piped_buffers(file: Any, pipe: Any, size: int) -> Iterator[bytes]:
    """Yield a pipe's bytes, up to `size` at a time, and an empty buffer when it has none for now.

    The bytes are read from `file`, which is either the `pipe` itself or a decompressor of it.
    """

    def is_ready(seconds: float = 0) -> bool:
        readable, _, _ = select.select([pipe], [], [], seconds)
        return bool(readable)

    _widen(pipe, size)
    while buffer := file.read1(size):
        # A read may give little, so gather what is ready into a buffer worth parsing.
        while len(buffer) < size and is_ready():
            more = file.read1(size - len(buffer))
            if not more:
                break
            buffer += more
        yield buffer
        if not is_ready():
            yield b""
            # Wait only on a bare pipe. A decompressor may hold bytes while the pipe is empty.
            while file is pipe and not is_ready(IDLE_SECONDS):
                yield b""


def _widen(pipe: Any, size: int) -> None:
    """Enlarge a pipe to `size`, if the system allows, so that its writer can get a buffer ahead.

    Otherwise each buffer's size, and with it speed and memory, hangs on a race with the writer.
    """
    with suppress(OSError, AttributeError):
        if fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ) < size:
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, size)


def followed_buffers(file: BufferedReader, path: Path, size: int) -> Iterator[bytes]:
    """Yield a file's bytes as it grows, for ever. Raises if it is emptied, moved or replaced."""
    start = file.tell()
    tail = os.pread(file.fileno(), min(start, _TAIL_BYTES), max(0, start - _TAIL_BYTES))
    last_in_use = time.monotonic()  # when the file last had its name, or gave bytes
    while True:
        if is_at(file, path):
            last_in_use = time.monotonic()
        # Judged before the read, so that the writer's last bytes cannot be missed.
        is_abandoned = time.monotonic() > last_in_use + _GRACE_SECONDS
        tail_start = file.tell() - len(tail)
        buffer = file.read(size)
        # Check that the last bytes read are still there. The file's size would not show a
        # truncation, if the file has since grown past our place again.
        if os.pread(file.fileno(), len(tail), tail_start) != tail:
            raise InputError(f"{path} has been cut short or rewritten. {_AFTER_ROTATION}")
        if buffer:
            tail = (tail + buffer[-_TAIL_BYTES:])[-_TAIL_BYTES:]
            last_in_use = time.monotonic()
        elif is_abandoned:
            raise InputError(f"{path} has been moved or replaced. {_AFTER_ROTATION}")
        yield buffer
        if not buffer:
            _wait_for_growth(file)


def _wait_for_growth(file: BufferedReader) -> None:
    """Wait until the file has more, for `IDLE_SECONDS` at most."""
    deadline = time.monotonic() + IDLE_SECONDS
    while time.monotonic() < deadline and not file.peek(1):
        time.sleep(POLL_SECONDS)
