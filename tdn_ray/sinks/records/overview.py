"""What `top` gives beyond `track`: what was measured in words, and who reaches most alone."""

from typing import Self

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers, SeedRecord
from tdn_ray.sinks.files.paths import RunPaths
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.records.output_file import Mark, RecordFile
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.sink import Ending
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import log


class OverviewSink(RecordSink):
    """Writes the answers of `top`, with remarks on what was measured and who reaches most alone.

    The remarks go round the final table. In any other format they are logged as a notice.
    """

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
        """`as_of` is the input's last time, as text, if it has times.

        A program gives a list as `gathered`, to which the records are added. Nothing is then
        printed, unless the options ask for that.
        """
        super().__init__(options, settings, stream, paths)
        self._when = f"As of {as_of}" if as_of else "Over the whole input"
        self._gathered = gathered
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
        if not self.writes_records:  # otherwise `_write_records` has gathered these
            self._gather(ending.answers)
        super().finish(ending)

    def _write_records(self, answers: Answers) -> None:
        super()._write_records(answers)
        self._gather(answers)

    def _gather(self, answers: Answers) -> None:
        """Add a record for each seed to the program's list, if there is such a list."""
        if self._gathered is None or answers.ranked is None:
            return
        for records in answers.seed_records():
            self._gathered.extend(records)

    def _with_remarks(self, table: str, ending: Ending) -> str:
        text = f"{self._conclusion.what_is_measured(self._when)}\n\n{table}"
        best_alone = self._conclusion.best_alone(ending)
        return f"{text}\n{best_alone}" if best_alone else text

    def _remarks_as_notice(self, ending: Ending) -> str:
        measured = self._conclusion.what_is_measured(self._when)
        return f"{measured}\n\n{self._conclusion.best_alone(ending)}".rstrip()


class _NoticeFile(RecordFile):
    """Stands in for a file. It drops the records, and logs the closing text as a notice."""

    def write(self, answers: Answers) -> None:
        pass

    def finish(self, closing_text: str | None = None) -> None:
        log.info((closing_text or "").strip())

    def mark(self) -> Mark:
        return {}

    def close(self) -> None:
        pass
