"""A file or stream of answers, and carrying on with it exactly where a checkpoint left it."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol, cast

from tdn_ray.model.answers import Answers
from tdn_ray.sinks.files import is_regular, open_for_writing, sync_folder, writing_to
from tdn_ray.system.notices import SettingsError

_TAIL_BYTES = 256  # by which a resumed run knows its output


Mark = dict[str, Any]  # where the output ended at a checkpoint


class OutputFile:
    """Writes through at once, so that a reader downstream never waits on a buffer."""

    def __init__(self, path: Path | None, header: bytes, mark: dict[str, Any] | None) -> None:
        """Given a `mark`, it carries on from there, and what was written after it is cut off."""
        self._path, self.header, self._tail = path, header, b""
        self._is_file = self._has_new_name = is_regular(path)
        if mark and self._is_file != (mark["length"] is not None):
            then = "a stream" if self._is_file else "an --output file"
            raise SettingsError(f"The checkpoint's run wrote to {then}, and so must this one.")
        # An earlier run's file is left alone until there is something to put in its place.
        self._is_stale = self._is_file and not (mark and mark["length"])
        if path and mark and mark["length"]:
            self._cut_back(path, mark)
        self._file = open_for_writing(path, "ab" if self._is_file else "wb")
        self.is_terminal = self._file.isatty()

    def write(self, data: bytes | memoryview) -> None:
        if self.header:
            data, self.header = self.header + data, b""
        with self._writing():
            self._file.write(data)
            self._file.flush()
        self._tail = (self._tail + data[-_TAIL_BYTES:])[-_TAIL_BYTES:]

    def mark(self) -> dict[str, Any]:
        """Make all that has been written durable, and say where it ends."""
        if self._path and self._is_file:
            with self._writing():
                os.fsync(self._file.fileno())
                if self._has_new_name:
                    sync_folder(self._path.parent)
                    self._has_new_name = False
        return {"length": self._file.tell() if self._is_file else None, "tail": self._tail}

    def close(self) -> None:
        # Only a write that failed or was given up leaves anything in the buffer, so none is sent.
        with suppress(OSError):
            cast(io.BufferedWriter, self._file).raw.close()

    def _cut_back(self, path: Path, mark: dict[str, Any]) -> None:
        length, self._tail = mark["length"], mark["tail"]
        with suppress(OSError), path.open("rb") as file:
            file.seek(length - len(self._tail))
            if file.read(len(self._tail)) == self._tail:
                os.truncate(path, length)
                self.header = b""
                return
        raise not_the_checkpoints(path)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with writing_to(self._path or "the answers", reader_may_stop=True):
            if self._is_stale:
                self._file.seek(self._file.truncate(0))
                self._is_stale = False
            yield


def not_the_checkpoints(path: Path) -> SettingsError:
    return SettingsError(
        f"{path} does not hold the answers that the checkpoint's run wrote. Give the same "
        "--output, or start afresh with another --checkpoint folder."
    )


class Destination(Protocol):
    is_terminal: bool

    def write(self, block: Answers) -> None: ...

    def finish(self, ending: bytes | None = None) -> None:
        """An `ending` is text for people, which needs no header above it."""

    def mark(self) -> Mark:
        """Make all that has been written durable, and say where it ends."""

    def close(self) -> None: ...


class TextFormat(NamedTuple):
    header: bytes
    encode: Callable[[Answers], bytes | memoryview]


class TextFile:
    def __init__(self, path: Path | None, form: TextFormat, mark: Mark | None) -> None:
        self._file, self._encode = OutputFile(path, form.header, mark), form.encode
        self.is_terminal = self._file.is_terminal

    def write(self, block: Answers) -> None:
        self._file.write(self._encode(block))

    def finish(self, ending: bytes | None = None) -> None:
        if ending is not None:
            self._file.header = b""
        self._file.write(ending or b"")

    def mark(self) -> Mark:
        return self._file.mark()

    def close(self) -> None:
        self._file.close()


class AnswerWriter:
    def __init__(self, destination: Destination, changes_only: bool, mark: Mark | None) -> None:
        self._destination, self._changes_only = destination, changes_only
        self._last_seeds = mark and mark["last_seeds"]

    def write(self, block: Answers) -> None:
        if block and self._changes_only:
            block = block.only_changes(
                None if self._last_seeds is None else frozenset(self._last_seeds)
            )
            self._last_seeds = block.last.seeds if block else self._last_seeds
        if block:
            self._destination.write(block)

    def mark(self) -> Mark:
        return self._destination.mark() | {"last_seeds": self._last_seeds}
