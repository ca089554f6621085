"""What `top` gives beyond `track`: what was measured in words, and who reaches most alone."""

from typing import Self

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers, SeedRecord
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.paths import RunPaths
from tdn_ray.sinks.records.output_file import Mark, RecordFile
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.records.table import alone_text
from tdn_ray.sinks.records.wording import what_is_measured
from tdn_ray.sinks.sink import Ending
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import log


class OverviewSink(RecordSink):
    """A table has these words in it. Beside records they are a notice."""

    def __init__(
        self,
        options: OutputOptions,
        settings: Settings,
        stream: InputStream,
        paths: RunPaths,
        *,
        as_of: str | None,
        gathered: list[SeedRecord] | None,
    ) -> None:
        """If records are `gathered` for a program, nothing is printed unless that was asked for."""
        super().__init__(options, settings, stream, paths)
        self._as_of, self._gathered = as_of, gathered
        self._is_silent = gathered is not None and not (options.output or options.format)

    @property
    def needs_rankings(self) -> bool:
        return super().needs_rankings or self._gathered is not None

    @property
    def fills_terminal(self) -> bool:
        return super().fills_terminal and not self._is_silent

    def __enter__(self) -> Self:
        if not self._is_silent:
            return super().__enter__()
        self._file = _NoticeFile()
        return self

    def finish(self, ending: Ending) -> None:
        if not self.writes_records:
            self._gather(ending.answers)
        super().finish(ending)

    def _write(self, answers: Answers) -> None:
        super()._write(answers)
        self._gather(answers)

    def _gather(self, answers: Answers) -> None:
        if self._gathered is not None and answers.ranked is not None:
            self._gathered += (record for each in answers.seed_records() for record in each)

    def _with_words(self, table: bytes, ending: Ending) -> bytes:
        parts = f"{self._sentence()}\n".encode(), table, self._alone(ending)
        return b"\n".join(filter(None, parts))

    def _notice_beside_records(self, ending: Ending) -> str:
        return f"{self._sentence()}\n\n{self._alone(ending).decode()}".rstrip()

    def _alone(self, ending: Ending) -> bytes:
        return b"" if self._settings.is_grouped else alone_text(ending, self._settings)

    def _sentence(self) -> str:
        when = f"As of {self._as_of}" if self._as_of else "Over the whole input"
        return what_is_measured(self._settings, when)


class _NoticeFile(RecordFile):
    """It keeps no records, and gives its last words as a notice."""

    def write(self, answers: Answers) -> None:
        pass

    def finish(self, last_words: bytes | None = None) -> None:
        log.info((last_words or b"").decode().strip())

    def mark(self) -> Mark:
        return {}

    def close(self) -> None:
        pass
