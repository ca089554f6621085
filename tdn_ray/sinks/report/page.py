"""The report: a page about a whole run."""

import html
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Drawing
from tdn_ray.sinks.files import writing_whole
from tdn_ray.sinks.pages.templates import about, filled
from tdn_ray.sinks.report.groups import RunSeries
from tdn_ray.sinks.report.page_data import PageData
from tdn_ray.sinks.text_safety import printable
from tdn_ray.system.notices import counted, log

_MOST_BYTES, _BYTES_A_GROUP = 5_900_000, 300_000
_SLICES = (1500, 700, 300, 100, 30)  # many seeds with long labels leave room for fewer moments


class Report:
    """A page about a run. A notebook shows it, and `save` writes it."""

    def __init__(
        self,
        run: RunSeries,
        title: str,
        settings: Settings | None = None,
        drawings: Mapping[str | None, Sequence[Drawing]] | None = None,
    ) -> None:
        self._run, self._drawings = run, drawings or {}
        self._about = about(title, settings) | {"groupCount": run.group_count}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as one HTML file, which needs no network."""
        content = self._page()
        with writing_whole(Path(path)) as file:
            file.write(content)
        log.info(f"Wrote {path}. Open it in a browser.")

    def __repr__(self) -> str:
        by_group, count = self._run
        what = counted(count, "group") if count else counted(by_group[None].records, "answer")
        return f"<Report on {what}; .save(path) writes it>"

    def _repr_html_(self) -> str:
        return (
            '<iframe title="tdn-ray report" sandbox="allow-scripts" width="100%" height="900" '
            f'style="border: 0; background: white" srcdoc="{html.escape(self._page().decode())}">'
            "</iframe>"
        )

    def _page(self) -> bytes:
        from plotly.offline import get_plotlyjs

        plotly = get_plotlyjs()
        pages = {
            name: PageData(x, self._drawings.get(name, ()))
            for name, x in self._run.by_group.items()
        }
        for slices in _SLICES:
            runs = [
                x.cut_into(slices) | {"group": name and printable(name)}
                for name, x in pages.items()
            ]
            content = filled("report", runs[0] | self._about | {"others": runs[1:]}, plotly=plotly)
            if len(content) <= _MOST_BYTES + _BYTES_A_GROUP * (len(runs) - 1):
                break
        return content
