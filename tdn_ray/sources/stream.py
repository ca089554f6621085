"""A user's input as the rest of the package knows it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import tee
from typing import Any, NamedTuple

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.interactions import Interactions
from tdn_ray.sources.input import InputFiles as InputFiles
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.reader import Progress as Progress
from tdn_ray.sources.reader import Reader
from tdn_ray.sources.resume import topic
from tdn_ray.sources.resume.source import ResumableSource
from tdn_ray.sources.resume.topic import TopicSource
from tdn_ray.sources.source import InputSource, SavedSource
from tdn_ray.sources.stages.parsing import Needs as Needs
from tdn_ray.sources.transport.kafka.address import is_topic
from tdn_ray.system.notices import SettingsError


class Findings(NamedTuple):
    """What has been detected about an input, once a row has been read.

    Attributes:
        description: how it is read, in words, by topic.
        target_prefix: what is put before each target's label.
        has_types: whether it tells integers from text, so that 7 and "7" are two labels.
        knows_direction: whether an option or some evidence says which way its rows run.
        kind_counts: for each unused column that has few distinct values, how often each occurs.
            It is empty unless the stream's `Needs` asked for it.
    """

    description: dict[str, str]
    target_prefix: str
    has_types: bool
    knows_direction: bool
    kind_counts: dict[str, Counter[str]]


class InputStream:
    """Some data with the options for reading it. It gives its rows, or a source for a session."""

    def __init__(self, data: Any, options: ReadOptions, needs: Needs | None = None) -> None:
        self.data = data
        self.options = options
        self._needs = needs or Needs()
        self._reader = Reader(data, options, self._needs)
        # A live input's batches from the top, if it is to be read several times.
        self._remembered: Iterator[Interactions] | None = None

    @property
    def name(self) -> str:
        return self._reader.input.name

    @property
    def files(self) -> InputFiles:
        return self._reader.input.files

    @property
    def is_live(self) -> bool:
        """Whether it can be read only once, as it comes."""
        return not self._reader.input.can_reread

    @property
    def progress(self) -> Progress:
        return self._reader.progress

    @property
    def trouble(self) -> str | None:
        """Why the input cannot be read at present, though it is waited for."""
        return self._reader.input.trouble

    @property
    def findings(self) -> Findings:
        parse_pass = self._reader.parse_pass
        is_direction_given = self.options.states_direction
        if not parse_pass:
            return Findings(
                description={},
                target_prefix="",
                has_types=False,
                knows_direction=is_direction_given,
                kind_counts={},
            )
        spec = parse_pass.spec
        first = parse_pass.first_table
        is_python_data = not first.source.is_file  # whose values always have types
        has_evidence_of_direction = bool(spec.reason)
        return Findings(
            description=self._reader.description,
            target_prefix=spec.target_prefix,
            has_types=first.table.has_types or is_python_data,
            knows_direction=is_direction_given or spec.is_undirected or has_evidence_of_direction,
            kind_counts=parse_pass.kind_counts.found(),
        )

    def reading_as(self, options: ReadOptions, needs: Needs) -> "InputStream":
        """Return a stream of the same data with these options.

        If nothing differs it is this stream, so that what it has checked is not checked again.
        """
        if (options, needs) == (self.options, self._needs):
            return self
        return InputStream(self.data, options, needs)

    def batches(self) -> Iterator[Interactions]:
        """Yield the rows in time order. An empty batch says that a live input is idle."""
        if not self._remembered:
            return self._reader.batches()
        # Keep one copy of the iterator unread, so that the next call starts from the top too.
        self._remembered, again = tee(self._remembered)
        return again

    def repeatable(self) -> Callable[[], Iterable[Interactions]]:
        """Return `batches`, for those who call it several times. A pipe is kept in memory."""
        # An input that knows its number of rows can be read again, so it need not be kept.
        if not (self._reader.expected_rows or self._remembered):
            self._remembered = filter(None, self._reader.batches())
        return self.batches

    def source(self, settings: Settings, limit: int | None = None) -> InputSource:
        """Return a source of at most `limit` interactions, from the top of the input."""
        return InputSource(self._reader, self.batches, settings, limit)

    def resumable_source(
        self, settings: Settings, limit: int | None, stored: dict[str, Any] | None
    ) -> SavedSource:
        """Return a source that goes on from the `stored` snapshot, if there is one.

        If just one of the two runs has --literal, this run asks no questions, but interprets labels
        and rows as the earlier run did. The stream then gets a new reader.
        """
        source_class = TopicSource if is_topic(self.data) else ResumableSource
        if stored and (stored["kind"] == topic.KIND) != is_topic(self.data):
            was = "a topic" if stored["kind"] == topic.KIND else "no topic"
            raise SettingsError(
                f"The checkpoint's input was {was}, so it has no place in {self.name}. Give the "
                "same input, or start afresh with another --checkpoint folder and other outputs."
            )
        if stored:
            did_infer = not stored["is_literal"]
            if did_infer != self.options.infers:
                options = replace(self.options, literal=True, keeps_inferring=did_infer)
                self._reader = Reader(self.data, options, self._needs)
        return source_class(self._reader, settings, limit, stored, self._needs.continues)

    def close(self) -> None:
        """End any connection to the input."""
        self._reader.input.close()

    def conclude(self) -> None:
        """Log the totals of the rows that were left out, if the reading was broken off."""
        self._reader.conclude()
