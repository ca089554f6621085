"""What `--serve` answers at each of its paths."""

import json
import time
import unicodedata
from http import HTTPStatus
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answers, SeedRecord
from tdn_ray.sinks.pages.templates import about_run, filled_page
from tdn_ray.sinks.records.answer_lines import COUNT_FIELDS
from tdn_ray.sinks.records.seed_lines import json_moments
from tdn_ray.sinks.server.health import Health
from tdn_ray.sinks.server.http import Response, refusal
from tdn_ray.sinks.server.latest import GROUPS_LISTED, LatestSink
from tdn_ray.sinks.server.metrics import RunMetrics

_ANSWER_FIGURES = ("spread", "upper_bound", *COUNT_FIELDS)
_GROUP_FIELDS = ("group", "spread", "live_nodes", "live_edges")


class Site:
    """Answers the requests to `--serve`. Its methods run in the server's thread."""

    def __init__(
        self, title: str, settings: Settings, sink: LatestSink, metrics: RunMetrics, health: Health
    ) -> None:
        self._health = health
        self._sink = sink
        self._metrics = metrics
        self._has_groups = settings.is_grouped
        page_data = about_run(title, settings) | {"isGrouped": self._has_groups}
        self._page = filled_page("live", page_data)

    def respond(self, path: str, query: dict[str, str]) -> Response:
        if path == "/":
            return Response(self._page, "text/html; charset=utf-8")
        if path == "/metrics":
            return self._metrics.respond(path, query)
        if path == "/healthz":
            return self._respond_with_health()
        if path == "/groups" and self._has_groups:
            return _json(_largest_groups(self._sink.latest.answers))
        if path in ("/top", "/recent"):
            return self._respond_with_answer(path, query.get("group"))
        return refusal(HTTPStatus.NOT_FOUND, "There is nothing here. Try / or /top.")

    def _respond_with_answer(self, path: str, group: str | None) -> Response:
        if group is None and self._has_groups:
            return refusal(HTTPStatus.BAD_REQUEST, "Give ?group=NAME. See /groups.")
        if group is not None:
            if not self._has_groups:
                return refusal(HTTPStatus.BAD_REQUEST, "This run has no groups.")
            group = unicodedata.normalize("NFC", group.strip())  # as the input's names are
        if path == "/top":
            return _json(_top_record(self._sink.latest.answers, group))
        return _json(self._recent(group))

    def _respond_with_health(self) -> Response:
        verdict = self._health.verdict()
        if verdict.cause:
            return _json(verdict._asdict(), HTTPStatus.SERVICE_UNAVAILABLE)
        return _json({"status": verdict.status})

    def _recent(self, group: str | None) -> dict[str, Any]:
        """Return all that the live page shows: the last answer, its history and its events."""
        latest = self._sink.latest  # read once, since the run may replace it
        history = latest.histories.get(group)
        events = map(json.loads, latest.events)
        age = time.time() - latest.answered_at if latest.answered_at else None
        return {
            **self._health.verdict()._asdict(),
            "top": _top_record(latest.answers, group),
            "seconds_since_answer": age,
            "history": [] if history is None else history.tolist(),
            "history_has_dates": latest.has_dates,
            "events": [event for event in events if event.get("group") == group],
        }


def _top_record(answers: Answers, group: str | None) -> dict[str, Any]:
    """Return the last step's record, with its seeds in rank.

    Before the first answer, and for a group that has no live edge, its figures are 0.
    """
    record: dict[str, Any] = {"step": 0, "time": None, "date": None, "seeds": []}
    record |= dict.fromkeys(_ANSWER_FIGURES, 0)
    own_answers = answers
    if answers:
        # The step, time, date and oracle calls are the same in all groups, so any answer will do.
        [moment] = json_moments(answers[:1])
        record |= json.loads("{" + moment + "}")
        record["oracle_calls"] = int(answers.records["oracle_calls"][0])
        if group is not None:
            own_answers = answers.of_group(group)
    if own_answers:
        answer = own_answers.last
        [seeds] = own_answers.seed_records()
        record |= {name: getattr(answer, name) for name in _ANSWER_FIGURES}
        record["seeds"] = [_own_figures(seed) for seed in seeds]
    if group is not None:
        record["group"] = group
    return record


def _own_figures(record: SeedRecord) -> dict[str, Any]:
    return {
        "rank": record.rank,
        "seed": str(record.seed),
        "direct": record.direct,
        "reach": record.reach,
        "adds": record.adds,
    }


def _largest_groups(answers: Answers) -> list[dict[str, Any]]:
    largest = answers.largest_first()[:GROUPS_LISTED]
    return [{name: getattr(answer, name) for name in _GROUP_FIELDS} for answer in largest]


def _json(content: object, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response(json.dumps(content).encode() + b"\n", status=status)
