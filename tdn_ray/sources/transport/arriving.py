"""Bytes that are still arriving, on a pipe or in a growing file.

An empty buffer says that there is nothing for now. One comes at once, and then now and again.
"""

import fcntl
import os
import select
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tdn_ray.system.files import is_at
from tdn_ray.system.notices import InputError

IDLE_SECONDS = 1
POLL_SECONDS = 0.02
_PARTING_SECONDS = 3
_TAIL_BYTES = 4096
_AFTER_ROTATION = (
    "To follow it across rotation, run again with --rotated and a quoted glob for its earlier "
    "parts, such as 'edges.log?*'."
)


def piped_buffers(file: Any, pipe: Any, size: int) -> Iterator[bytes]:
    """`file` is the pipe itself, or what unpacks it."""

    def is_ready(seconds: float = 0) -> bool:
        return bool(select.select([pipe], [], [], seconds)[0])

    _widen(pipe, size)
    while buffer := file.read1(size):
        # A read may give little, so gather what is ready into a buffer worth parsing.
        while len(buffer) < size and is_ready() and (more := file.read1(size - len(buffer))):
            buffer += more
        yield buffer
        if not is_ready():
            yield b""
            while file is pipe and not is_ready(IDLE_SECONDS):  # an unpacker may still hold some
                yield b""


def _widen(pipe: Any, size: int) -> None:
    """Let the writer get a whole buffer ahead, where the system allows it.

    Otherwise each buffer's size, and with it speed and memory, hangs on a race with the writer.
    """
    with suppress(OSError, AttributeError):
        if fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ) < size:
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, size)


def followed_buffers(file: Any, path: Path, size: int) -> Iterator[bytes]:
    start, last_needed = file.tell(), time.monotonic()
    tail = os.pread(file.fileno(), min(start, _TAIL_BYTES), max(0, start - _TAIL_BYTES))
    while True:
        # A writer goes on with a renamed file until it is told of the new one.
        if is_at(file, path):
            last_needed = time.monotonic()
        is_left = time.monotonic() > last_needed + _PARTING_SECONDS
        offset, buffer = file.tell() - len(tail), file.read(size)
        # Its size would not show a file that was emptied and has since grown past our place.
        if os.pread(file.fileno(), len(tail), offset) != tail:
            raise InputError(f"{path} has been cut short or rewritten. {_AFTER_ROTATION}")
        if buffer:
            tail, last_needed = (tail + buffer[-_TAIL_BYTES:])[-_TAIL_BYTES:], time.monotonic()
        elif is_left:
            raise InputError(f"{path} has been moved or replaced. {_AFTER_ROTATION}")
        yield buffer
        deadline = time.monotonic() + IDLE_SECONDS
        while not buffer and time.monotonic() < deadline and not file.peek(1):
            time.sleep(POLL_SECONDS)
