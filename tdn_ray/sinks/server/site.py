"""What `--serve` answers at each of its paths."""

import json
import time
import unicodedata
from collections.abc import Callable
from http import HTTPStatus
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers
from tdn_ray.sinks.pages.templates import about, filled
from tdn_ray.sinks.records.answer_lines import FIELDS
from tdn_ray.sinks.records.seed_lines import json_moments
from tdn_ray.sinks.server.http import Response, refusal
from tdn_ray.sinks.server.latest import GROUPS_LISTED, Latest, LatestSink
from tdn_ray.sinks.server.metrics import RunMetrics

STALLED_SECONDS = 30
_COUNTS = FIELDS[3:]


class Site:
    """Its methods run in the server's thread."""

    busy_since: Callable[[], float | None] | None = None  # until the run has started

    def __init__(
        self, title: str, settings: Settings, sink: LatestSink, metrics: RunMetrics
    ) -> None:
        self._sink = sink
        self._metrics = metrics
        self._is_grouped = settings.is_grouped
        self._page = filled("live", about(title, settings) | {"isGrouped": settings.is_grouped})

    def respond(self, path: str, query: dict[str, str]) -> Response:
        latest, group = self._sink.latest, query.get("group")
        group = group and unicodedata.normalize("NFC", group.strip())  # as the reader spells it
        if path == "/":
            return Response(self._page, "text/html; charset=utf-8")
        if path == "/metrics":
            return self._metrics.respond(path, query)
        if path == "/healthz":
            status = HTTPStatus.SERVICE_UNAVAILABLE if self._health == "stalled" else HTTPStatus.OK
            return _json({"status": self._health})._replace(status=status)
        if path == "/groups" and self._is_grouped:
            return _json(_groups(latest.answers))
        if path not in ("/top", "/recent"):
            return refusal(HTTPStatus.NOT_FOUND, "There is nothing here. Try / or /top.")
        if (group is not None) != self._is_grouped:
            words = (
                "Give ?group=NAME. See /groups." if self._is_grouped else "This run has no groups."
            )
            return refusal(HTTPStatus.BAD_REQUEST, words)
        return _json(_top(latest.answers, group) if path == "/top" else self._recent(latest, group))

    @property
    def _health(self) -> str:
        """To wait for input is no fault."""
        if not self.busy_since:
            return "starting"
        since = self.busy_since()
        return "stalled" if since and time.monotonic() > since + STALLED_SECONDS else "ok"

    def _recent(self, latest: Latest, group: str | None) -> dict[str, Any]:
        history = latest.histories.get(group)
        return {
            "status": self._health,
            "top": _top(latest.answers, group),
            "seconds_since_answer": latest.answered_at and time.time() - latest.answered_at,
            "history": [] if history is None else history.tolist(),
            "history_has_dates": latest.has_dates,
            "events": [x for x in map(json.loads, latest.events) if x.get("group") == group],
        }


def _top(answers: Answers, group: str | None) -> dict[str, Any]:
    """A group that has no live edge gets an empty record."""
    record: dict[str, Any] = {"step": 0, "time": None, "date": None, "seeds": []}
    record |= dict.fromkeys(_COUNTS, 0)
    if answers:
        record |= json.loads(f"{{{json_moments(answers[:1])[0]}}}")
        record["oracle_calls"] = int(answers.records["oracle_calls"][0])
        answers = answers if group is None else answers.of_group(group)
    if answers:
        answer, [seeds] = answers.last, answers.seed_records()
        record |= {name: getattr(answer, name) for name in _COUNTS}
        record["seeds"] = [
            {
                "rank": x.rank,
                "seed": str(x.seed),
                "direct": x.direct,
                "reach": x.reach,
                "adds": x.adds,
            }
            for x in seeds
        ]
    return record | ({} if group is None else {"group": group})


def _groups(answers: Answers) -> list[dict[str, Any]]:
    largest, names = (
        answers.largest_first()[:GROUPS_LISTED],
        ("group", "spread", "live_nodes", "live_edges"),
    )
    return [{name: getattr(each, name) for name in names} for each in largest]


def _json(content: object) -> Response:
    return Response(json.dumps(content).encode() + b"\n")
