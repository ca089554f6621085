"""The report: a page about a whole run.

A "series" has a run's or a group's figures over time. A "drawing" shows one answer's seeds with
some of the nodes that they point at.
"""

import html
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Drawing
from tdn_ray.sinks.files.names import check_extension
from tdn_ray.sinks.files.paths import RunPaths
from tdn_ray.sinks.files.writing import has_content, writing_whole
from tdn_ray.sinks.pages.templates import about_run, filled_page, script_safe_json
from tdn_ray.sinks.report.groups import MOST_GROUPS_COUNTED, RunSeries
from tdn_ray.sinks.report.page_data import PageData
from tdn_ray.sinks.report.run_files import read_run
from tdn_ray.system.notices import SettingsError, counted, log

_MOST_BYTES = 5_900_000
_BYTES_FOR_ANOTHER_GROUP = 300_000
# The run's time is cut into slices, and the page keeps a few answers from each. These numbers of
# slices are tried in turn until the page fits. Many seeds with long labels leave room for few.
_SLICE_COUNTS = (1500, 700, 300, 100, 30)


class Report:
    """A page about a run. A notebook shows it, and `save` writes it."""

    def __init__(
        self,
        run: RunSeries,
        title: str,
        settings: Settings | None = None,
        drawings: Mapping[str | None, Sequence[Drawing]] | None = None,
        run_file: Path | None = None,
    ) -> None:
        self._run = run
        self._drawings = drawings or {}
        self._run_file = run_file
        self._about = about_run(title, settings) | {
            "groupCount": run.group_count,
            "hasMoreGroups": run.group_count == MOST_GROUPS_COUNTED,
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as one HTML file, which needs no network."""
        page = Path(path)
        paths = RunPaths()
        if self._run_file:
            paths.add_input("the run", self._run_file)
        paths.add_output("the page", page)
        check_extension(page, "html")
        content = self._page()
        with writing_whole(page) as file:
            file.write(content)
        log.info(f"Wrote {path}. Open it in a browser.")

    def __repr__(self) -> str:
        if self._run.group_count:
            what = counted(self._run.group_count, "group")
        else:
            what = counted(self._run.by_group[None].record_count, "answer")
        return f"<Report on {what}; .save(path) writes it>"

    def _repr_html_(self) -> str:
        return (
            '<iframe title="tdn-ray report" sandbox="allow-scripts" width="100%" height="900" '
            f'style="border: 0; background: white" srcdoc="{html.escape(self._page().decode())}">'
            "</iframe>"
        )

    def _page(self) -> bytes:
        """Return the HTML, with the most slices of time that keep it within its limit of bytes.

        If even the fewest slices make it too large, return that page all the same.
        """
        from plotly.offline import get_plotlyjs

        plotly = get_plotlyjs()
        data_by_group = {
            group: PageData(series, self._drawings.get(group, ()), self._run.completeness)
            for group, series in self._run.by_group.items()
        }
        most_bytes = _MOST_BYTES + _BYTES_FOR_ANOTHER_GROUP * (len(data_by_group) - 1)
        for slice_count in _SLICE_COUNTS:
            views = [
                data.cut_into(slice_count) | {"group": group}
                for group, data in data_by_group.items()
            ]
            largest, *others = views  # the groups come in order of size
            page_data = largest | self._about | {"others": others}
            content = filled_page("report", page_data, plotly=plotly)
            if len(content) <= most_bytes:
                break
        return content


def report_on_file(run_file: Path, title: str | None = None) -> Report:
    return Report(read_run(run_file), title or run_file.name, run_file=run_file)


def default_page(run_file: Path) -> Path:
    """Return where a file's page goes if the user does not say.

    Refuse to replace a page there, unless it too was made from this file.
    """
    page = run_file.parent / f"{run_file.stem}.html"
    # A page that was made from this file has its name as the title, and no settings. One that
    # `track` wrote has settings and drawings, which no file of records can give back.
    own_heading_json = script_safe_json(about_run(run_file.name, settings=None))
    own_heading = own_heading_json.strip("{}")  # in a page, these members are in a larger object
    if has_content(page) and own_heading.encode() not in page.read_bytes():
        raise SettingsError(
            f"{page} is already there, and was not made from {run_file.name}. Name the page with "
            f"--output. To replace that one, give --output {page}."
        )
    return page
