"""The sinks for all that a run writes, and its claim to their files.

A file's *role* is the option that names it. The *journal* in a checkpoint folder lists the files
that the run has written, so that it can tell them from those of others. *Events* are the changes of
seeds that `--events` writes. *Records* are the answers as `--output` has them. *Summaries* are the
files that are written anew each time that the run ends.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.options import as_path
from tdn_ray.model.pieces import Figures
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.run.saved_settings import Changes
from tdn_ray.session.schedule import Schedule
from tdn_ray.sinks.files.journal import FileState, Journal
from tdn_ray.sinks.files.names import check_extension
from tdn_ray.sinks.files.paths import RunPaths
from tdn_ray.sinks.files.writing import is_regular
from tdn_ray.sinks.inside.instances import InstanceFigure, InstanceLines, is_figure
from tdn_ray.sinks.last_step.audience_file import AudienceSink
from tdn_ray.sinks.last_step.graph_file import GraphSink
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.records.events import EventSink
from tdn_ray.sinks.records.grouping import check_grouping_allows
from tdn_ray.sinks.records.recent_events import RecentEvents
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.report.sink import ReportSink
from tdn_ray.sinks.sink import Sink, Sinks
from tdn_ray.sinks.watchers.advice import VolumeAdvice
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import SettingsError

RecordSinkMaker = Callable[[OutputOptions, Settings, InputStream, RunPaths], RecordSink]

_WOULD_HAVE_A_GAP = "That file would have a gap."
_FORMAT_BY_OPTION = {"--stats": "json", "--report": "html", "--events": "jsonl", "--trace": "json"}


class Outputs(Sinks):
    """All of a run's outputs, as one sink. Making one checks the paths, and touches no file.

    Attributes:
        schedule: the answers that the outputs need.
        stats: the path of `--stats`, which the run itself writes.
        trace: the same for `--trace`.
    """

    def __init__(
        self,
        options: OutputOptions,
        settings: Settings,
        stream: InputStream,
        checkpoints: Path | None,
        record_sink: RecordSinkMaker,
        is_served: bool,
    ) -> None:
        """`checkpoints` is the checkpoint folder, and `record_sink` makes the sink for `--output`.

        `is_served` says whether `--serve` was given.
        """
        self.stats = as_path(options.stats)
        self.trace = as_path(options.trace)
        instances = as_path(options.instances)
        report = as_path(options.report)
        graph = as_path(options.graph)
        audience = as_path(options.audience)
        events = as_path(options.events)
        check_grouping_allows(options, settings)
        has_hold = options.hold != 1  # which is the default
        if has_hold and not (options.events or is_served):
            raise SettingsError("--hold goes with --events or --serve. Give one of those too.")

        self._is_followed = stream.options.follow
        # A one-off run replaces files freely, as a shell does. Any other needs --overwrite.
        is_one_off = not (self._is_followed or checkpoints)
        self._paths = RunPaths(may_replace=is_one_off or options.overwrite)
        for option, function in settings.own_functions.items():
            if function.file:
                self._paths.add_input(f"the --{option} file", function.file)
        self._paths.add_inputs(stream.files, settings.node_lists)
        if checkpoints:
            self._paths.add_checkpoint_folder(checkpoints)

        self.records = record_sink(options, settings, stream, self._paths)
        recent_events = RecentEvents(settings.is_grouped) if is_served else None
        self.events: EventSink | None = None
        if events or is_served:
            self.events = EventSink(events, options.hold, recent_events)
        self.report = ReportSink(report, settings, stream) if report else None
        # A resumed report reads the earlier answers back from the file of records.
        if report and checkpoints and not self.records.keeps_every_answer:
            raise SettingsError(
                "With --checkpoint, --report needs an --output file of records, without "
                "--changes-only, --per-seed or --split-output."
            )
        self._make_instance_sinks(instances, settings)
        super().__init__(*self._sinks_for(options, settings, graph, audience))
        self.schedule = self._schedule_for(options, settings, stream, is_served)

        summaries = {
            "--stats": self.stats,
            "--report": report,
            "--graph": graph,
            "--audience": audience,
            "--trace": self.trace,
            "--instances": instances if self._instance_figure else None,
        }
        self._summaries = {role: path for role, path in summaries.items() if path}
        self._add_paths(events)

    def resume(self, saved: Checkpoint, changes: Changes) -> None:
        """Make each sink go on from a checkpoint, and note in `changes` the options that differ."""
        had_answers = saved.session.position.last_answer > 0
        if self.report and self.records.path and had_answers:
            self.report.resume(self.records.path)
        changed = self.records.resume(saved.sinks, saved.session.settings)
        changes.allow(changed.of_choice)
        changes.refuse(changed.of_form, "An output cannot change its form halfway.")
        self._resume_instances(saved.sinks, changes)
        saved_events = saved.sinks.get("events")
        had_events_file = saved_events and saved_events["mark"]  # how far the file had got
        has_events_file = self.events and self.events.path
        if had_events_file and not has_events_file:
            changes.refuse(["--events"], _WOULD_HAVE_A_GAP)
        elif self.events and saved_events:
            self.events.resume(saved_events, saved.session.position.step)

    def check_nothing_is_lost(self, journal: Journal, saved: Checkpoint | None) -> None:
        """Refuse to replace a file that the run did not write, unless `--overwrite` was given.

        This also keeps `journal` as the run's own, for `claim` and the sinks to write to.
        """
        self._paths.journal = journal
        if self.events:
            self.events.allow_for_rotation(journal)
        # An old checkpoint has no journal, so the outputs are assumed to be its own, and may be
        # replaced. A file of events that it never had is not its own, so that is checked first.
        if self.events and not self.events.is_resumed:
            self._check_may_write("--events", self.events.files_begun_afresh())
        if self._instance_lines:
            self._check_may_write("--instances", self._instance_lines.files_begun_afresh())
        if journal.is_missing:
            self._paths.may_replace = True
        self._check_may_write("--output", self.records.files_begun_afresh())
        if self.events:
            self._check_may_write("--events", self.events.files_begun_afresh())
        # A resumed run rewrites its summaries unchecked, unless it follows its input.
        if self._is_followed or not saved:
            for role, path in self._summaries.items():
                self._paths.check_may_write(role, path)

    def claim(self) -> None:
        """List the files in the journal. Call this once they are open, and before any write."""
        files = list(self._summaries.values())
        if not self.records.split_names:  # the files of --split-output are listed as each begins
            files += self.records.files_begun_afresh()
        if self.events:
            files += self.events.files_begun_afresh()
        if self._instance_lines:
            files += self._instance_lines.files_begun_afresh()
        self._paths.journal.record(filter(is_regular, files), FileState.BEGUN)

    def _make_instance_sinks(self, path: Path | None, settings: Settings) -> None:
        """Make the one sink that the name given to `--instances` asks for, if it was given."""
        self._has_instances = settings.traits.instances is not Instances.NONE
        self._instance_lines: InstanceLines | None = None
        self._instance_figure: InstanceFigure | None = None
        if path is None:
            return
        settings.check_has_instances("--instances")
        if is_figure(path):
            self._instance_figure = InstanceFigure(path, settings)
        else:
            check_extension(path, "jsonl")
            self._instance_lines = InstanceLines(path, settings)

    def _resume_instances(self, saved_sinks: dict[str, Any], changes: Changes) -> None:
        """Resume the sink of `--instances`. Under new settings, a figure begins again."""
        figure = None if changes.are_of_settings else saved_sinks.get("instance_figure")
        if self._instance_figure and figure:
            self._instance_figure.resume(figure)
        mark = saved_sinks.get("instance_lines")
        if self._instance_lines:
            self._instance_lines.resume(mark)
        elif mark and self._has_instances:
            changes.refuse(["--instances as JSON Lines"], _WOULD_HAVE_A_GAP)

    def _check_may_write(self, role: str, paths: list[Path]) -> None:
        for path in paths:
            self._paths.check_may_write(role, path)

    def _add_paths(self, events: Path | None) -> None:
        """Register the outputs' paths. Refuse two that clash, or a name that belies its format."""
        outputs = dict(self._summaries)
        if events:
            outputs["--events"] = events
        if self._instance_lines:
            outputs["--instances"] = self._instance_lines.path
        for role, path in outputs.items():
            self._paths.add_output(role, path)
        self.records.add_paths()
        for role, path in outputs.items():
            if role in _FORMAT_BY_OPTION:
                check_extension(path, _FORMAT_BY_OPTION[role])

    def _sinks_for(
        self, options: OutputOptions, settings: Settings, graph: Path | None, audience: Path | None
    ) -> list[Sink]:
        sinks: list[Sink] = [self.records]
        if self.events:
            sinks.append(self.events)
        if instance_sink := self._instance_lines or self._instance_figure:
            sinks.append(instance_sink)
        if graph:
            sinks.append(GraphSink(graph))
        if audience:
            sinks.append(AudienceSink(audience, settings))
        if self.report:
            sinks.append(self.report)
        writes_every_record = self.records.writes_records and not options.changes_only
        if writes_every_record and VolumeAdvice.applies_to(settings):
            sinks.append(VolumeAdvice())
        return sinks

    def _schedule_for(
        self, options: OutputOptions, settings: Settings, stream: InputStream, is_served: bool
    ) -> Schedule:
        """Return the steps at which the outputs need answers, and the figures that they need."""
        records = self.records
        figures = Figures(
            rankings=records.needs_rankings,
            drawings=self.report is not None and self.report.draws_peaks,
            sample_every=records.every if self.report and records.every else 0,
            ranks_latest=is_served,
            instances=options.instances is not None,
        )
        every = records.every
        if is_served and not every:  # the page needs answers while the run goes on
            every = 1
        only_changes_matter = options.changes_only or not records.writes_records
        # A standstill is a span of steps in which no edge arrives or expires.
        may_change_in_a_standstill = settings.traits.is_random or settings.parsed_lifetime.fades
        return Schedule(
            every,
            last_if_after=0,  # so the last step has an answer, whichever it is
            figures=figures,
            skips_standstills=only_changes_matter and not may_change_in_a_standstill,
            # A seed is reported as leaving after --hold answers without it. Under --realtime that
            # must happen during a silence, so that many answers are given once nothing is live.
            empty_answers=options.hold if stream.options.realtime else 1,
        )
