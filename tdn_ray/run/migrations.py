"""Bringing the body of an earlier version's checkpoint up to the present one.

A body has the snapshots of a run's source, session and sinks. docs/reference/checkpoint-format.md
describes the keys. *Waiting* rows were read but not yet tracked. *Provisional* rows came at the
end of the input, where more input could have changed them.
"""

from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.interactions import NO_INTERACTIONS, decode_rows, encode_rows
from tdn_ray.model.pieces import pack_records, unpack_edges
from tdn_ray.sources.spec import TimeFindings


def migrated(content: dict[str, Any], version: int) -> dict[str, Any]:
    """Return a checkpoint's body as the present version would have written it."""
    if version < 3:
        content = _from_version_2(content)
    if version < 4:
        content = _from_version_3(content)
    if version < 5:
        content = _from_version_4(content)
    return content


def _from_version_2(old: dict[str, Any]) -> dict[str, Any]:
    """Sort the keys of version 2, or of version 1, into the session, the source and the sinks."""
    # Here and below, the left side of `|` has defaults for keys that a file may lack.
    position = {"last_change": old["position"]["horizon"]} | old["position"]
    position["last_answer"] = position.pop("last_report")
    defaults = {"node_lists": {}, "waiting": encode_rows(NO_INTERACTIONS)}
    session = defaults | old | {"position": position}
    if old["run"]:  # `track` wrote it. Otherwise it is a saved tracker.
        return _run_from_version_2(old["run"], session)
    return {"source": _events_from_version_2(old.get("events")), "session": session, "sinks": {}}


def _events_from_version_2(old: dict[str, Any] | None) -> dict[str, Any]:
    """Return the source of a saved tracker. `old` is None if the file has no part for events.

    An event is a list of fields. It had no chance and no group, so a None is added for each.
    """
    source = {"kind": "events"} | (old or {})
    if "ready" in source:  # it has either all three lists or none
        for name in ("ready", "held", "doubted"):  # the lists of events that wait
            source[name] = [[*event, None, None] for event in source[name]]
    return source


def _run_from_version_2(run: dict[str, Any], session: dict[str, Any]) -> dict[str, Any]:
    """Return the whole body for a run of `track`, and put the waiting rows into `session`."""
    # Version 2 kept the waiting rows with the input, with any provisional ones last. Now the
    # session has those that it was fed, and the source has the provisional ones.
    progress = run["input"]
    waiting = decode_rows(progress["waiting"])
    unfinished = progress.get("unfinished")  # the provisional rows' count, and the progress before
    fed_count = len(waiting)
    provisional = None
    if unfinished:
        fed_count -= unfinished["rows"]
        provisional = {"rows": encode_rows(waiting[fed_count:]), "before": unfinished}
    session["waiting"] = encode_rows(waiting[:fed_count])

    source = {
        "kind": "input",
        "given": session["position"]["interactions"] + fed_count,
        "progress": progress,
        "provisional": provisional,
        "was_stopped": progress.get("was_stopped", False),
        "carried": progress.get("carried", encode_rows(NO_INTERACTIONS)),
        "ends": run.get("ends"),
        "time_unit": run["options"].pop("time_unit"),
        "times": run.get("times") or TimeFindings()._asdict(),
        "resume": run.get("resume"),
    }
    options = {"per_seed": False, "split_output": None} | run["options"]
    records = {"options": options, "mark": run["output"], "last_seeds": run["output"]["last_seeds"]}
    return {"source": source, "session": session, "sinks": {"records": records}}


def _from_version_3(old: dict[str, Any]) -> dict[str, Any]:
    """Return a body of version 3 with the keys that version 4 added to the source.

    Version 3 took labels and rows just as they were written. `is_literal` makes the resumed run do
    the same.
    """
    source = old["source"] | {"is_literal": True}
    if source["kind"] != "input":  # a saved tracker, which has read no file
        return old | {"source": source}
    source["progress"] = _with_recent_rows(source["progress"])
    if provisional := source["provisional"]:
        source["provisional"] = provisional | {"before": _with_recent_rows(provisional["before"])}
    ends = source.pop("ends") or []  # the columns of the source and the target, if they were known
    options = dict(source["resume"]["options"]) if source["resume"] else {}
    options.pop("where", None)  # version 4 stores this option apart from its columns
    source["rules"] = {
        "options": options,
        "column_options": {},
        "columns": dict(zip(("source", "target"), ends, strict=False)),
        "header": None,
        "time_formats": [],
        "zones": {},
    }
    return old | {"source": source}


def _with_recent_rows(progress: dict[str, Any]) -> dict[str, Any]:
    """Return an input's progress with the keys by which version 4 recognises its latest rows.

    Version 3 kept only the very last row, so that row stands in for all of them.
    """
    last = progress["last"]
    added = {"recent": last, "first_at_last_time": last, "earlier": [], "is_at_boundary": False}
    return progress | added


def _from_version_4(old: dict[str, Any]) -> dict[str, Any]:
    """Return a body of version 4 with its groups or its rows as logs, which are in the body itself.

    Version 4 kept the graph of greedy on the mean spread as edges, as it did every other.
    """
    session = old["session"] | {"rows": {"stretches": [], "labels": []}}
    if groups := session.get("groups"):
        logs = {name: [{"frames": groups[name]}] for name in ("saved", "pieces") if groups[name]}
        session["groups"] = groups | logs
    elif Settings.stored_as(session["settings"]).is_mean_greedy:
        session |= _edges_as_rows(session)
    return old | {"session": session, "log_files": []}


def _edges_as_rows(session: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of a session that change when its edges and labels become logs."""
    # This is imported late, so that a run of another algorithm loads none of its kernels.
    from tdn_ray.session.saved_rows import as_rows

    edges = unpack_edges(session["edges"])
    saved = as_rows(edges, session["labels"])
    rows = {
        "stretches": [stretch._asdict() for stretch in saved.stretches],
        "labels": [{"frames": frames} for frames in saved.labels],
    }
    return {"labels": [], "edges": pack_records(edges[:0]), "rows": rows}
