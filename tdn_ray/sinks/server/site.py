"""What `--serve` answers at each of its paths."""

import json
import time
import unicodedata
from http import HTTPStatus
from typing import Any

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.answers import Answer, Answers, SeedRecord
from tdn_ray.sinks.pages.templates import about_run, filled_page
from tdn_ray.sinks.records.answer_lines import COUNT_FIELDS
from tdn_ray.sinks.records.recent_events import RecentEvents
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
        self,
        title: str,
        settings: Settings,
        sink: LatestSink,
        events: RecentEvents,
        metrics: RunMetrics,
        health: Health,
    ) -> None:
        self._health = health
        self._sink = sink
        self._metrics = metrics
        self._has_groups = settings.is_grouped
        self._events = events
        self._about = about_run(title, settings) | {"isGrouped": self._has_groups}
        self._page = filled_page("live", self._about | {"groupsListed": GROUPS_LISTED})

    def respond(self, path: str, query: dict[str, str]) -> Response:
        if path == "/":
            return Response(self._page, "text/html; charset=utf-8")
        if path == "/metrics":
            return self._metrics.respond(path, query)
        if path == "/healthz":
            return self._respond_with_health()
        if path == "/groups" and self._has_groups:
            matches = _matching_groups(self._sink.latest.answers, query.get("search", ""))
            return _json([_group_record(answer) for answer in matches[:GROUPS_LISTED]])
        group = _as_in_the_input(query["group"]) if "group" in query else None
        if path == "/top":
            return self._respond_with_top(group)
        if path == "/recent":
            return _json(self._recent(group, query.get("search", "")))
        return refusal(HTTPStatus.NOT_FOUND, "There is nothing here. Try / or /top.")

    def _respond_with_top(self, group: str | None) -> Response:
        if group is None and self._has_groups:
            return refusal(HTTPStatus.BAD_REQUEST, "Give ?group=NAME. See /groups.")
        if group is not None and not self._has_groups:
            return refusal(HTTPStatus.BAD_REQUEST, "This run has no groups.")
        return _json(_top_record(self._sink.latest.answers, group))

    def _respond_with_health(self) -> Response:
        verdict = self._health.verdict()
        if verdict.cause:
            return _json(verdict._asdict(), HTTPStatus.SERVICE_UNAVAILABLE)
        return _json({"status": verdict.status})

    def _recent(self, group: str | None, search: str) -> dict[str, Any]:
        """Return all that the live page shows. With no `group`, that is for the largest.

        The page may have been opened on another run, so a group that makes no sense is ignored.
        """
        latest = self._sink.latest  # read once, since the run may replace it
        answers = latest.answers
        matches = answers[:0]
        if not self._has_groups:
            group = None
        else:
            matches = _matching_groups(answers, search)
            if group is None:
                group = next(iter(answers.largest_first()[:1].group_names()), None)
        history = latest.histories.get(group)
        events = self._events.of(group)
        age = time.time() - latest.answered_at if latest.answered_at else None
        return {
            **self._health.verdict()._asdict(),
            "run": self._about,
            "groups": matches[:GROUPS_LISTED].group_names(),
            "match_count": len(matches),
            "top": _top_record(answers, group),
            "waiting_for": None if answers else self._why_no_answer(),
            "seconds_since_answer": age,
            "history": [] if history is None else history.tolist(),
            "history_has_dates": latest.has_dates,
            "events": list(map(json.loads, events)),
            "may_lack_events": len(events) == self._events.most,
        }

    def _why_no_answer(self) -> str:
        if self._metrics.status is None:
            return "The run is starting."
        status = self._metrics.status()
        if status.step:
            return "None has been due so far."
        if status.totals.rows_read:
            return "The first step is still open. It ends when a later row comes."
        return "No row has been read."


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
        if answers.groups:
            own_answers = answers[:0] if group is None else answers.of_group(group)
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


def _as_in_the_input(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip())


def _matching_groups(answers: Answers, search: str) -> Answers:
    """Return the answers of the live groups whose names have this text, the largest first.

    Case is ignored. A group that has just that name comes first, however small it is.
    """
    live = answers.largest_first()
    wanted = _as_in_the_input(search).casefold()
    if not (wanted and live):
        return live
    names = [str(name).casefold() for name in live.group_names()]
    rows = [row for row, name in enumerate(names) if wanted in name]
    rows.sort(key=lambda row: names[row] != wanted)
    return live[np.array(rows, np.int64)]


def _group_record(answer: Answer) -> dict[str, Any]:
    return {name: getattr(answer, name) for name in _GROUP_FIELDS}


def _json(content: object, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response(json.dumps(content).encode() + b"\n", status=status)
