"""The sink for `--report`."""

from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers, Drawing
from tdn_ray.sinks.report.page import Report
from tdn_ray.sinks.report.run_files import read_series
from tdn_ray.sinks.report.series import SeriesBuilder
from tdn_ray.sinks.sink import Sink
from tdn_ray.system.notices import log


class ReportSink(Sink):
    """It writes its page on leaving, unless the run has failed."""

    def __init__(self, path: Path, title: str, settings: Settings) -> None:
        self._path, self._title, self._settings = path, title, settings
        self.series = SeriesBuilder()
        self._drawings: tuple[Drawing, ...] = ()
        self._run_file: Path | None = None

    def resume(self, run_file: Path) -> None:
        """It has missed some answers, so it reads them all from this file, once that is closed."""
        self._run_file = run_file

    def write(self, answers: Answers) -> None:
        if answers:
            self._drawings = answers.drawings
            if not self._run_file:
                self.series.add_answers(answers)

    def __exit__(self, failure: Any, *_: Any) -> None:
        if failure:
            return
        if self._run_file or self.series.records:
            series = read_series(self._run_file) if self._run_file else self.series.finish()
            Report(series, self._title, self._settings, self._drawings).save(self._path)
        else:
            log.warning("There are no answers, so there is no report.")
