"""The sink for `--report`.

A "series" has a run's or a group's figures over time. A "drawing" shows one answer's seeds with
some of the nodes that they point at. A "spool" is a temporary file to which bytes are added.
"""

import pickle
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers, Drawing
from tdn_ray.session.drawings import draw
from tdn_ray.sinks.report.completeness import Completeness
from tdn_ray.sinks.report.groups import GroupSizes, RunSeries
from tdn_ray.sinks.report.page import Report
from tdn_ray.sinks.report.run_files import read_run
from tdn_ray.sinks.report.series import SeriesBuilder
from tdn_ray.sinks.sink import Ending, Sink
from tdn_ray.system.log_files import TEMPORARY, Segment
from tdn_ray.system.notices import log


class ReportSink(Sink):
    """Gathers a run's answers, and writes its page when it exits, unless the run has failed.

    Under `--by`, answers wait on disk until it is known which groups are the largest.
    """

    def __init__(self, path: Path, title: str, settings: Settings, is_live: bool) -> None:
        """If the input `is_live`, it may never end, so the sink's memory is bounded."""
        self._is_live = is_live
        self._path = path
        self._title = title
        self._settings = settings
        self._whole_run = SeriesBuilder(is_live)  # unused if there are groups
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

        if self._run_file:  # a resumed run reads all its answers back from that file at the end
            return
        if answers.groups:
            self._put_on_disk(answers)
        else:
            self._whole_run.add_answers(answers)

    def finish(self, ending: Ending) -> None:
        """Draw the largest groups, which are drawn only at the last step."""
        for group in self._group_sizes.largest():
            for answer in ending.answers.of_group(group):
                if answer.seeds:
                    self._drawings[group] = (draw(answer, ending.graph_of(group)),)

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

    def _run_series(self) -> RunSeries:
        if self._run_file:
            # A run with a checkpoint may have a report only if its output keeps every answer.
            run = read_run(self._run_file, self._is_live)
            return run._replace(completeness=Completeness.WHOLE)
        if not self._spooled_answers:  # the run has no groups
            return RunSeries.of({None: self._whole_run})
        builders = self._group_sizes.new_builders(self._is_live)
        for stored in self._spooled_answers:
            answers = pickle.loads(stored)
            for group, builder in builders.items():
                if own_answers := answers.of_group(group):
                    builder.add_answers(own_answers)
        return RunSeries.of(builders, self._group_sizes.count)
