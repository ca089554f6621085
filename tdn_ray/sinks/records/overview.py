"""What `top` gives beyond `track`: what was measured in words, and who reaches most alone."""

from collections.abc import Mapping
from typing import Any, Self

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers, SeedRecord
from tdn_ray.model.durations import duration_in_words
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.records.output_file import Mark, RecordFile
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.records.table import alone_text, how_far
from tdn_ray.sinks.sink import Ending
from tdn_ray.sources.reading.reader import Reader
from tdn_ray.system.notices import log


class OverviewSink(RecordSink):
    """A table has these words in it. Beside records they are a notice."""

    def __init__(
        self,
        options: OutputOptions,
        settings: Settings,
        reader: Reader,
        has_checkpoint: bool,
        *,
        as_of: str | None,
        gathered: list[SeedRecord] | None,
    ) -> None:
        """If records are `gathered` for a program, nothing is printed unless that was asked for."""
        super().__init__(options, settings, reader, has_checkpoint)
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
        if self._format != "table" and ending.seeds:
            log.info(f"{self._sentence()}\n{self._alone(ending).decode().rstrip()}")

    def _write(self, answers: Answers) -> None:
        super()._write(answers)
        self._gather(answers)

    def _gather(self, answers: Answers) -> None:
        if self._gathered is not None and answers.ranked is not None:
            self._gathered += (record for each in answers.seed_records() for record in each)

    def _conclusion(self, ending: Ending) -> bytes:
        table = super()._conclusion(ending)
        if not ending.seeds:
            return table
        return b"\n".join((f"{self._sentence()}\n".encode(), table, self._alone(ending)))

    def _alone(self, ending: Ending) -> bytes:
        return alone_text(ending.graph.best_alone(), ending.seeds)

    def _sentence(self) -> str:
        settings = self._settings
        when = f"As of {self._as_of}" if self._as_of else "Over the whole input"
        what = "weight" if settings.node_lists.has_weights else "others"
        chance = f", if {_chance_in_words(settings.chance_rule)}" if settings.has_chances else ""
        return (
            f"{when}, these seeds are chosen to reach the most {what} together"
            f"{how_far(settings)}{chance}{_age_in_words(settings)}."
        )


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


def _chance_in_words(rule: Any) -> str:
    if isinstance(rule, float):
        return f"each interaction passes influence on {100 * rule:g}% of the time"
    whose = "its kind's" if isinstance(rule, Mapping) else "its own"
    return f"each interaction passes influence on with {whose} chance"


def _age_in_words(settings: Settings) -> str:
    kind, _, length = str(settings.lifetime).partition(":")
    if kind == "fade":
        return f" and that chance halves every {duration_in_words(length)}"
    if kind == "window":
        return f", counting the interactions of the last {duration_in_words(length)}"
    if kind == "infinite":
        return ", counting old and new interactions alike"
    return f", counting those that are live under the lifetime rule {settings.lifetime}"
