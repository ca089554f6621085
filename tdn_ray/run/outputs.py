"""The files that a run writes: their sinks, and the checks that none would harm another file."""

from collections.abc import Callable
from pathlib import Path

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.options import as_path
from tdn_ray.model.pieces import Figures
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.run.checkpoints import files_in_folder
from tdn_ray.session.schedule import Schedule
from tdn_ray.sinks.advice import VolumeAdvice
from tdn_ray.sinks.files import check_distinct, check_writable
from tdn_ray.sinks.graph_file import GraphSink
from tdn_ray.sinks.options import OutputOptions
from tdn_ray.sinks.records.events import EventSink
from tdn_ray.sinks.records.sink import RecordSink
from tdn_ray.sinks.records.split_files import check_can_split
from tdn_ray.sinks.report.sink import ReportSink
from tdn_ray.sinks.sink import Sinks
from tdn_ray.sources.reading.reader import Reader
from tdn_ray.system.notices import SettingsError

RecordSinkMaker = Callable[[OutputOptions, Settings, Reader, bool], RecordSink]


class Outputs(Sinks):
    """Making one checks the paths, and touches no file."""

    def __init__(
        self,
        options: OutputOptions,
        settings: Settings,
        reader: Reader,
        checkpoints: Path | None,
        record_sink: RecordSinkMaker,
        is_served: bool,
    ) -> None:
        report, graph, self.stats = map(as_path, (options.report, options.graph, options.stats))
        if settings.is_grouped and (graph or options.explain is not None):
            raise SettingsError(
                f"{'--graph' if graph else '--explain'} is for one graph, and --by makes many. "
                "Choose one with --where COLUMN=VALUE, in place of --by."
            )
        self.records = records = record_sink(options, settings, reader, checkpoints is not None)
        self.report = ReportSink(report, Path(reader.input.name).name, settings) if report else None
        events = as_path(options.events)
        self.events = EventSink(events, options.hold) if events or is_served else None
        if options.hold != 1 and not self.events:
            raise SettingsError("--hold goes with --events or --serve. Give one of those too.")
        sinks = (records, self.events, GraphSink(graph) if graph else None, self.report)
        writes_all = settings.is_grouped and records.writes_records and not options.changes_only
        super().__init__(*filter(None, sinks), *[VolumeAdvice()] * writes_all)
        if report and checkpoints and not records.keeps_every_answer:
            raise SettingsError(
                "With --checkpoint, --report needs an --output file of records, without "
                "--changes-only, --per-seed or --split-output."
            )
        only_changes_matter = options.changes_only or not records.writes_records
        sample_of = (report and records.every) or 0
        self.schedule = Schedule(
            records.every or (1 if is_served else None),
            last_if_after=0,
            figures=Figures(records.needs_rankings, bool(report), sample_of, is_served),
            skips_standstills=only_changes_matter
            and not (settings.traits.is_random or settings.fades),
            # Or those who were seeds before a long silence would not leave until it ended.
            empty_answers=options.hold if reader.options.realtime else 1,
        )
        beside = {"--stats": self.stats, "--report": report, "--graph": graph, "--events": events}
        written = {"--output": records.path, "the spool of --output": records.spool, **beside}
        kept = _kept_files(settings, reader, checkpoints)
        if options.split_output is not None:
            others = [*(path for _, path in kept), *filter(None, beside.values())]
            check_can_split(records.path, others)
        _check_paths(written, kept, reader)

    def resume(self, saved: Checkpoint) -> list[str]:
        """Returns the options that differ from the checkpoint's, and must not."""
        if self.report and self.records.path and saved.session.position.last_answer:
            self.report.resume(self.records.path)
        changes, events = self.records.resume(saved.sinks), saved.sinks.get("events")
        if events and events["mark"] and not (self.events and self.events.path):
            return [*changes, "--events"]
        if self.events and events:
            self.events.resume(events)
        return changes


def _kept_files(settings: Settings, reader: Reader, folder: Path | None) -> list[tuple[str, Path]]:
    """Those that no output may be, each with its role."""
    read = [(f"the --{name} file", path) for name, path in settings.node_lists.files.items()]
    read += [("the input", path) for path in reader.input.paths]
    saved = [("the checkpoint", path) for path in (files_in_folder(folder) if folder else ())]
    for role, path in read:
        for _, other in saved:
            check_distinct({role: path, "the checkpoint": other})
    return read + saved


def _check_paths(
    written: dict[str, Path | None], kept: list[tuple[str, Path]], reader: Reader
) -> None:
    check_distinct(written, reader.input.is_standard_input)
    for role, path in kept:  # one by one, since two of these may be one file
        check_distinct({role: path} | written)
    for role, each in written.items():
        if each:
            check_writable(each)
            reader.input.check_not_a_part(each, role)
