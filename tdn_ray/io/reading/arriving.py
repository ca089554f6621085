"""Bytes that are still arriving, on a pipe or in a growing file.

An empty block says that there is nothing for now. One comes at once, and then now and again.
"""

import fcntl
import os
import select
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from tdn_ray.model.notices import InputError

_IDLE_SECONDS = 1
_POLL_SECONDS = 0.02


def piped_blocks(file: Any, pipe: Any, size: int) -> Iterator[bytes]:
    """`file` is the pipe itself, or what unpacks it."""

    def is_ready(seconds: float = 0) -> bool:
        return bool(select.select([pipe], [], [], seconds)[0])

    _widen(pipe, size)
    while block := file.read1(size):
        # A read may give little, so gather what is ready into a block worth parsing.
        while len(block) < size and is_ready() and (more := file.read1(size - len(block))):
            block += more
        yield block
        if not is_ready():
            yield b""
            while file is pipe and not is_ready(_IDLE_SECONDS):  # an unpacker may still hold some
                yield b""


def _widen(pipe: Any, size: int) -> None:
    """Let the writer get a whole block ahead, where the system allows it.

    Otherwise the size of each block, and with it speed and memory, hangs on a race with the writer.
    """
    with suppress(OSError, AttributeError):
        if fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ) < size:
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, size)


def followed_blocks(file: Any, path: Path, size: int) -> Iterator[bytes]:
    while True:
        is_replaced = _is_replaced(file, path)  # asked first, so that its last rows are still read
        block = file.read(size)
        yield block
        if not block and is_replaced:
            raise InputError(
                f"{path} has been cut short or replaced. To go on with the rows that it has now, "
                "run again with --continues."
            )
        deadline = time.monotonic() + _IDLE_SECONDS
        while not block and time.monotonic() < deadline and not file.peek(1):
            time.sleep(_POLL_SECONDS)


def _is_replaced(file: Any, path: Path) -> bool:
    try:
        now = path.stat()
    except OSError:
        return True
    return now.st_size < file.tell() or not os.path.samestat(now, os.fstat(file.fileno()))
