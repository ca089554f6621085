"""The sink for `--report`.

A "series" has a run's or a group's figures over time. A "drawing" shows one answer's seeds with
some of the nodes that they point at. A "spool" is a temporary file to which bytes are added.
"""

import pickle
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answer, Answers, Drawing
from tdn_ray.session.drawings import draw
from tdn_ray.sinks.report.completeness import Completeness
from tdn_ray.sinks.report.groups import GroupSizes, RunSeries
from tdn_ray.sinks.report.page import Report
from tdn_ray.sinks.report.run_files import read_run
from tdn_ray.sinks.report.series import SeriesBuilder
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.log_files import TEMPORARY, Segment
from tdn_ray.system.notices import log


class ReportSink(Sink):
    """Gathers a run's answers, and writes its page when it exits, unless the run has failed.

    Under `--by`, answers wait on disk until it is known which groups are the largest.
    """

    def __init__(self, path: Path, settings: Settings, stream: InputStream) -> None:
        self._is_live = stream.is_live  # it may then never end, so memory must be bounded
        # To draw a group's peak takes all the edges on disk, and a followed input has no end.
        self.draws_peaks = not (settings.is_grouped and stream.options.follow)
        self._path = path
        self._title = Path(stream.name).name
        self._settings = settings
        self._whole_run = SeriesBuilder(self._is_live)  # unused if there are groups
        self._group_sizes = GroupSizes()
        self._spooled_answers: Segment | None = None  # under `--by`, pickled on disk
        self._drawings: dict[str | None, tuple[Drawing, ...]] = {}  # by group
        self._run_file: Path | None = None

    @property
    def size(self) -> int:
        """About how many bytes it holds."""
        return self._whole_run.size

    def resume(self, run_file: Path) -> None:
        """Make the page from the run's output file, once that has been closed at the end.

        This sink never sees the answers from before the checkpoint, but that file has them all.
        """
        self._run_file = run_file

    def write(self, answers: Answers) -> None:
        if not answers:
            return
        if answers.groups:
            self._group_sizes.note(answers.group_names(), answers.records["live_edges"].tolist())
        else:
            self._drawings[None] = answers.drawings

        # A resumed run reads all its answers back from its file at the end.
        if answers.groups and (self.draws_peaks or not self._run_file):
            self._put_on_disk(answers)
        if not (answers.groups or self._run_file):
            self._whole_run.add_answers(answers)

    def finish(self, ending: Ending) -> None:
        """Draw the largest groups, each at its peak and at the last step."""
        groups = self._group_sizes.largest()
        peaks = self._peaks_of(groups) if self.draws_peaks else {}
        earlier = {group: peak.step for group, peak in peaks.items() if peak.step < ending.step}
        if earlier:
            for group, graph in zip(earlier, ending.earlier_graphs(earlier), strict=True):
                self._drawings[group] = (draw(peaks[group], graph),)
        for group in groups:
            for answer in ending.answers.of_group(group):
                if answer.seeds:
                    last = draw(answer, ending.graph_of(group))
                    self._drawings[group] = (*self._drawings.get(group, ()), last)

    def __exit__(self, failure: Any, *_: Any) -> None:
        if failure:
            return
        has_answers = self._run_file or self._whole_run.record_count or self._spooled_answers
        if has_answers:
            report = Report(self._run_series(), self._title, self._settings, self._drawings)
            report.save(self._path)
        else:
            log.warning("There are no answers, so there is no report.")

    def _put_on_disk(self, answers: Answers) -> None:
        # The spool's file has no name, so nothing else can touch what is pickled there.
        spool = self._spooled_answers.file if self._spooled_answers else TEMPORARY.new_file()
        self._spooled_answers = spool.append(pickle.dumps(answers))

    def _spooled_by_group(self, groups: Collection[Any]) -> Iterator[tuple[Any, Answers]]:
        """Read the answers back from disk. Yield those of these groups, some of one at a time."""
        for stored in self._spooled_answers or ():
            answers = pickle.loads(stored)
            for group in groups:
                if own_answers := answers.of_group(group):
                    yield group, own_answers

    def _peaks_of(self, groups: list[str]) -> dict[str, Answer]:
        """Return each group's first answer with its highest spread, unless that is 0."""
        peaks: dict[str, Answer] = {}
        for group, answers in self._spooled_by_group(groups):
            row = int(answers.records["spread"].argmax())
            best = answers[row : row + 1].last
            if best.spread > (peaks[group].spread if group in peaks else 0):
                peaks[group] = best
        return peaks

    def _run_series(self) -> RunSeries:
        if self._run_file:
            # A run with a checkpoint may have a report only if its output keeps every answer.
            run = read_run(self._run_file, self._is_live)
            return run._replace(completeness=Completeness.WHOLE)
        if not self._spooled_answers:  # the run has no groups
            return RunSeries.of({None: self._whole_run})
        builders = self._group_sizes.new_builders(self._is_live)
        for group, answers in self._spooled_by_group(builders):
            builders[group].add_answers(answers)
        return RunSeries.of(builders, self._group_sizes.count)
