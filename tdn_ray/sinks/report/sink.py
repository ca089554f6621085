"""The sink for `--report`."""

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
from tdn_ray.system.notices import log
from tdn_ray.system.spool import Spool, Spooled


class ReportSink(Sink):
    """It writes its page on leaving, unless the run has failed.

    Under `--by`, answers wait on disk until it is known which groups are the largest.
    """

    def __init__(self, path: Path, title: str, settings: Settings) -> None:
        self._path, self._title, self._settings = path, title, settings
        self._series, self._sizes = SeriesBuilder(), GroupSizes()
        self._waiting: list[Spooled] = []
        self._drawings: dict[str | None, tuple[Drawing, ...]] = {}
        self._run_file: Path | None = None

    @property
    def size(self) -> int:
        """About how many bytes it holds."""
        return self._series.size

    def resume(self, run_file: Path) -> None:
        """It has missed some answers, so it reads them all from this file, once that is closed."""
        self._run_file = run_file

    def write(self, answers: Answers) -> None:
        if answers and answers.groups:
            self._sizes.note(answers.group_names(), answers.records["live_edges"].tolist())
            # The file has no name, so nothing else can touch what is pickled there.
            spool = self._waiting[-1].spool if self._waiting else Spool()
            self._waiting += [] if self._run_file else [spool.add(pickle.dumps(answers))]
        elif answers:
            self._drawings[None] = answers.drawings
            if not self._run_file:
                self._series.add_answers(answers)

    def finish(self, ending: Ending) -> None:
        """A group is drawn only at the last step."""
        for name in self._sizes.largest():
            for answer in ending.answers.of_group(name):
                if answer.seeds:
                    self._drawings[name] = (draw(answer, ending.graph_of(name)),)

    def __exit__(self, failure: Any, *_: Any) -> None:
        if failure:
            return
        if self._run_file or self._series.records or self._waiting:
            Report(self._run(), self._title, self._settings, self._drawings).save(self._path)
        else:
            log.warning("There are no answers, so there is no report.")

    def _run(self) -> RunSeries:
        if self._run_file:
            return read_run(self._run_file)._replace(completeness=Completeness.WHOLE)
        if not self._waiting:
            return RunSeries.of({None: self._series})
        builders = {name: SeriesBuilder() for name in self._sizes.largest()}
        for stored in self._waiting:
            answers = pickle.loads(bytes(stored))
            for name, builder in builders.items():
                if own := answers.of_group(name):
                    builder.add_answers(own)
        return RunSeries.of(builders, self._sizes.count)
