"""Putting a page together as one file, which needs no network."""

import json
from importlib.resources import files
from string import Template
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.sinks.text_safety import printable

_SCRIPTS = {"report": ("common", "drawing", "report"), "live": ("common", "live")}


def filled(page: str, data: dict[str, Any], **others: str) -> bytes:
    text = page_text(data)
    script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS[page])
    template = Template(_asset(f"{page}.html"))
    return template.substitute(others, style=_asset("style.css"), script=script, data=text).encode()


def page_text(data: dict[str, Any]) -> str:
    """Return data as JSON that is safe inside a script element."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def about(title: str, settings: Settings | None) -> dict[str, Any]:
    described = settings and printable(settings.describe())
    return {"title": printable(title), "settings": described, "measure": _measure(settings)}


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def _measure(settings: Settings | None) -> str:
    if not settings:
        return "how many nodes the seeds reach together, or their weight if the run had weights"
    what = "total weight of the" if settings.node_lists.has_weights else "number of"
    if settings.measure.is_mean:
        what = f"mean {what}"
    paths = settings.measure.paths_in_words() or " by paths of any length"
    return f"the {what} nodes that the seeds reach together,{paths}"
