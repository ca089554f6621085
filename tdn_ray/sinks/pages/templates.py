"""Putting a page together as one file, which needs no network."""

import json
from importlib.resources import files
from string import Template
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.sinks.text.wording import which_paths

_SCRIPTS_BY_PAGE = {
    "report": ("common", "names", "story", "charts", "drawing", "report"),
    "live": ("common", "names", "live"),
}


def filled_page(page: str, data: dict[str, Any], **other_parts: str) -> bytes:
    """Return the HTML of the "report" or the "live" page, with its style, scripts and data.

    `other_parts` fill any further placeholders in the page's template.
    """
    script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS_BY_PAGE[page])
    template = Template(_asset(f"{page}.html"))
    text = template.substitute(
        other_parts, style=_asset("style.css"), script=script, data=script_safe_json(data)
    )
    return text.encode()


def script_safe_json(data: dict[str, Any]) -> str:
    """Return data as JSON that is safe inside a script element."""
    return json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")


def about_run(title: str, settings: Settings | None) -> dict[str, Any]:
    """Return what heads a page. A run that is read from a file of records has no settings."""
    return {
        "title": title,
        "settings": settings.describe() if settings else None,
        "measure": _meaning_of_spread(settings),
    }


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def _meaning_of_spread(settings: Settings | None) -> str:
    if not settings:
        return "how many nodes the seeds reach together, or their weight if the run had weights"
    if objective := settings.measure.own_function:
        return f"the value of {objective} for the seeds together"
    what = "total weight of the" if settings.node_lists.has_weights else "number of"
    if settings.measure.is_mean:
        what = f"mean {what}"
    return f"the {what} nodes that the seeds reach together,{which_paths(settings)}"
