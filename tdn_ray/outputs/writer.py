"""Writing answers: which of them, and to one file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from tdn_ray.model.answers import Answers
from tdn_ray.outputs.output_file import OutputFile

Mark = dict[str, Any]  # where the output ended at a checkpoint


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
