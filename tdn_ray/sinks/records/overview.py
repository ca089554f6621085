"""What `top` gives beyond `track`: what was measured in words, and who reaches most alone."""

from collections.abc import Mapping
from typing import Any, Self

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers, SeedRecord
from tdn_ray.model.durations import amount_as_text, duration_in_words, parse_amount
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.paths import RunPaths
from tdn_ray.sinks.records.output_file import Mark, RecordFile
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.records.table import alone_text, how_far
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
        if self._format != "table" and ending.answers.records["size"].any():
            log.info(f"{self._sentence()}\n{self._alone(ending).decode()}".rstrip())

    def _write(self, answers: Answers) -> None:
        super()._write(answers)
        self._gather(answers)

    def _gather(self, answers: Answers) -> None:
        if self._gathered is not None and answers.ranked is not None:
            self._gathered += (record for each in answers.seed_records() for record in each)

    def _conclusion(self, ending: Ending) -> bytes:
        table = super()._conclusion(ending)
        if not ending.answers.records["size"].any():
            return table
        parts = f"{self._sentence()}\n".encode(), table, self._alone(ending)
        return b"\n".join(filter(None, parts))

    def _alone(self, ending: Ending) -> bytes:
        if self._settings.is_grouped:
            return b""
        return alone_text(ending.graph.best_alone(ending.seeds), ending.seeds, self._settings)

    def _sentence(self) -> str:
        settings = self._settings
        when = f"As of {self._as_of}" if self._as_of else "Over the whole input"
        what = "weight" if settings.node_lists.has_weights else "others"
        chance = f", if {_chance_in_words(settings.chance_rule)}" if settings.has_chances else ""
        aim = f"are chosen to reach the most {what}"
        if not settings.traits.seeks_spread:
            aim = f"come from --algorithm {settings.algorithm}, and are scored by what they reach"
        whose = "each group's" if settings.is_grouped else "these"
        sentence = f"{when}, {whose} seeds {aim} together{how_far(settings)}{chance}"
        sentence += f"{_age_in_words(settings)}."
        if limit := settings.stated_limit:
            sentence += f" None counts for more than {_length_in_words(str(limit), settings)}."
        return sentence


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


def _length_in_words(length: str, settings: Settings) -> str:
    """A number of steps says little without their width."""
    words, width = duration_in_words(length), settings.step_width
    if width and not parse_amount(length, "").is_duration:
        return f"{words} of {amount_as_text(settings.step)}"
    return words


def _age_in_words(settings: Settings) -> str:
    kind, _, length = str(settings.lifetime).partition(":")
    if kind == "fade":
        return f" and that chance halves every {_length_in_words(length, settings)}"
    if kind == "window":
        return f", counting the interactions of the last {_length_in_words(length, settings)}"
    if kind == "infinite":
        return ", counting old and new interactions alike"
    return f", counting those that are live under the lifetime rule {settings.lifetime}"
