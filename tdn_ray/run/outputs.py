"""The sinks for all that a run writes, and its claim to their files."""

from collections.abc import Callable
from pathlib import Path

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.options import as_path
from tdn_ray.model.pieces import Figures
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.session.schedule import Schedule
from tdn_ray.sinks.advice import VolumeAdvice
from tdn_ray.sinks.audience_file import AudienceSink
from tdn_ray.sinks.file_names import check_extension
from tdn_ray.sinks.files import is_regular
from tdn_ray.sinks.graph_file import GraphSink
from tdn_ray.sinks.journal import FileState, Journal
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.paths import RunPaths
from tdn_ray.sinks.records.events import EventSink
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.report.sink import ReportSink
from tdn_ray.sinks.sink import Sink, Sinks
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import SettingsError

RecordSinkMaker = Callable[[OutputOptions, Settings, InputStream, RunPaths], RecordSink]

_FORMATS = {"--stats": "json", "--report": "html", "--events": "jsonl"}


class Outputs(Sinks):
    """All of a run's outputs, as one sink. Making one checks the paths, and touches no file."""

    def __init__(
        self,
        options: OutputOptions,
        settings: Settings,
        stream: InputStream,
        checkpoints: Path | None,
        record_sink: RecordSinkMaker,
        is_served: bool,
    ) -> None:
        self.stats = as_path(options.stats)
        report = as_path(options.report)
        graph = as_path(options.graph)
        audience = as_path(options.audience)
        events = as_path(options.events)
        _check_options(options, settings, is_served)

        self._is_followed = stream.options.follow
        is_one_off = not (self._is_followed or checkpoints)
        self._paths = RunPaths(may_replace=is_one_off or options.overwrite)
        self._paths.add_inputs(stream.files, settings.node_lists)
        if checkpoints:
            self._paths.add_checkpoint_folder(checkpoints)

        self.records = record_sink(options, settings, stream, self._paths)
        self.events = EventSink(events, options.hold) if events or is_served else None
        title = Path(stream.name).name
        self.report = ReportSink(report, title, settings) if report else None
        if report and checkpoints and not self.records.keeps_every_answer:
            raise SettingsError(
                "With --checkpoint, --report needs an --output file of records, without "
                "--changes-only, --per-seed or --split-output."
            )
        super().__init__(*self._sinks_for(options, settings, graph, audience))
        self.schedule = self._schedule_for(options, settings, stream, is_served)

        # These are written anew each time that the run ends.
        summaries = {
            "--stats": self.stats,
            "--report": report,
            "--graph": graph,
            "--audience": audience,
        }
        self._summaries = {role: path for role, path in summaries.items() if path}
        self._add_paths(events)

    def resume(self, saved: Checkpoint) -> list[str]:
        """Go on from a checkpoint. Return the options that differ from its own, and must not."""
        if self.report and self.records.path and saved.session.position.last_answer:
            self.report.resume(self.records.path)
        changes = self.records.resume(saved.sinks)
        events = saved.sinks.get("events")
        if events and events["mark"] and not (self.events and self.events.path):
            return [*changes, "--events"]
        if self.events and events:
            self.events.resume(events)
        return changes

    def check_nothing_is_lost(self, journal: Journal, saved: Checkpoint | None) -> None:
        """Refuse to replace a file that the run did not write, unless it was told to."""
        self._paths.journal = journal
        if self.events and not self.events.is_resumed:
            self._check_may_write("--events", self.events.files_begun_afresh())
        if journal.is_missing:  # the checkpoint's own word is all that there is
            self._paths.may_replace = True
        self._check_may_write("--output", self.records.files_begun_afresh())
        if self.events:
            self._check_may_write("--events", self.events.files_begun_afresh())
        if self._is_followed or not saved:
            for role, path in self._summaries.items():
                self._paths.check_may_write(role, path)

    def claim(self) -> None:
        """Enter the files in the journal. Call it once they are open, and before any write."""
        files = list(self._summaries.values())
        if not self.records.split_names:  # those are entered one by one
            files += self.records.files_begun_afresh()
        if self.events:
            files += self.events.files_begun_afresh()
        self._paths.journal.record(filter(is_regular, files), FileState.BEGUN)

    def _check_may_write(self, role: str, paths: list[Path]) -> None:
        for path in paths:
            self._paths.check_may_write(role, path)

    def _add_paths(self, events: Path | None) -> None:
        outputs = dict(self._summaries)
        if events:
            outputs["--events"] = events
        for role, path in outputs.items():
            self._paths.add_output(role, path)
        self.records.add_paths()
        for role, path in outputs.items():
            if role in _FORMATS:
                check_extension(path, _FORMATS[role])

    def _sinks_for(
        self, options: OutputOptions, settings: Settings, graph: Path | None, audience: Path | None
    ) -> list[Sink]:
        sinks: list[Sink] = [self.records]
        if self.events:
            sinks.append(self.events)
        if graph:
            sinks.append(GraphSink(graph))
        if audience:
            sinks.append(AudienceSink(audience, settings.is_grouped))
        if self.report:
            sinks.append(self.report)
        if settings.is_grouped and self.records.writes_records and not options.changes_only:
            sinks.append(VolumeAdvice())
        return sinks

    def _schedule_for(
        self, options: OutputOptions, settings: Settings, stream: InputStream, is_served: bool
    ) -> Schedule:
        records = self.records
        every = records.every
        sample_of = every if self.report and every else 0
        if is_served and not every:
            every = 1
        only_changes_matter = options.changes_only or not records.writes_records
        changes_unaided = settings.traits.is_random or settings.parsed_lifetime.fades
        return Schedule(
            every,
            last_if_after=0,
            figures=Figures(records.needs_rankings, bool(self.report), sample_of, is_served),
            skips_standstills=only_changes_matter and not changes_unaided,
            # Or those who were seeds before a long silence would not leave until it ended.
            empty_answers=options.hold if stream.options.realtime else 1,
        )


def _check_options(options: OutputOptions, settings: Settings, is_served: bool) -> None:
    if settings.is_grouped and (options.graph or options.explain is not None):
        flag = "--graph" if options.graph else "--explain"
        raise SettingsError(
            f"{flag} is for one graph, and --by makes many. Choose one with --where COLUMN=VALUE, "
            "in place of --by."
        )
    if options.hold != 1 and not (options.events or is_served):
        raise SettingsError("--hold goes with --events or --serve. Give one of those too.")
