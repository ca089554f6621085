"""One self-contained page. Users' text reaches it only as JSON, and is shown only as text."""

import json
from importlib.resources import files
from pathlib import Path
from string import Template

from plotly.offline import get_plotlyjs

from tdn_ray.model.notices import RunError, log
from tdn_ray.outputs.files import open_for_writing
from tdn_ray.outputs.report.history import read_history
from tdn_ray.outputs.report.page_data import page_data
from tdn_ray.outputs.text_safety import printable

_MOST_BYTES = 5_900_000
_SLICES = (1500, 700, 300, 100, 30)  # many seeds with long labels leave room for fewer moments


def write_report(run: Path, page: Path, title: str) -> None:
    history, assets = read_history(run), files(__package__)
    template = Template((assets / "page.html").read_text("utf-8"))
    scripts = {"plotly": get_plotlyjs(), "script": (assets / "page.js").read_text("utf-8")}
    for slices in _SLICES:
        data = json.dumps(
            page_data(history, slices) | {"title": printable(title)}, separators=(",", ":")
        )
        content = template.substitute(scripts, data=data.replace("<", "\\u003c")).encode()
        if len(content) <= _MOST_BYTES:
            break
    try:
        with open_for_writing(page) as file:
            file.write(content)
    except OSError as error:
        raise RunError(f"Cannot write {page}: {error.strerror}.") from None
    log.info(f"Wrote {page}. Open it in a browser.")
