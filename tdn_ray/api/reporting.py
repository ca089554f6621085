"""`report`: a page about a run."""

import os
from collections.abc import Iterable
from pathlib import Path

from tdn_ray.model.answers import Answer
from tdn_ray.sinks.report.page import Report
from tdn_ray.sinks.report.run_files import read_series
from tdn_ray.sinks.report.series import SeriesBuilder
from tdn_ray.system.notices import InputError


def report(answers: Iterable[Answer] | str | os.PathLike[str], title: str | None = None) -> Report:
    """A page about these answers, or about a file of them. A notebook shows it.

    Answers do not hold the graph, so only `track(..., report=FILE)` draws the seeds' audiences.

    >>> from tdn_ray import Tracker
    >>> report(Tracker(k=1).run([("alice", "bob"), ("bob", "carol")]))
    <Report on 2 answers; .save(path) writes it>

    Raises:
        InputError: if there are no answers, or they are not those of one run.
    """
    if isinstance(answers, str | os.PathLike):
        return Report(read_series(Path(answers)), title or Path(answers).name)
    series = SeriesBuilder()
    for each in answers:
        if not isinstance(each, Answer) or (series.records and each.step <= series.last_step):
            raise InputError("Give the answers of one run, in order, as Tracker.run yields them.")
        series.add(each.step, each.time, each.seeds, each.spread, each.upper_bound, each.live_nodes)
    if not series.records:
        raise InputError("There are no answers to report. Give a run over some interactions.")
    return Report(series.finish(), title or "this run")
