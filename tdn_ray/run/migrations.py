"""Bringing the body of an earlier version's checkpoint up to the present one."""

from typing import Any

from tdn_ray.model.interactions import NO_INTERACTIONS, decode_rows, encode_rows
from tdn_ray.sources.spec import TimeFindings


def migrated(content: dict[str, Any], version: int) -> dict[str, Any]:
    if version < 3:
        content = _from_version_2(content)
    if version < 4:
        content = _from_version_3(content)
    return content


def _from_version_2(old: dict[str, Any]) -> dict[str, Any]:
    """Sort the keys of version 2, or of version 1, into the session, the source and the sinks."""
    no_rows = encode_rows(NO_INTERACTIONS)
    run = old["run"]
    position = {"last_change": old["position"]["horizon"]} | old["position"]
    position["last_answer"] = position.pop("last_report")
    session = {"node_lists": {}, "waiting": no_rows} | old | {"position": position}
    if not run:
        events = {"kind": "events"} | (old.get("events") or {})
        for name in ("ready", "held", "doubted") if "ready" in events else ():
            events[name] = [[*event, None, None] for event in events[name]]  # no chance or group
        return {"source": events, "session": session, "sinks": {}}

    # The input kept the waiting rows, with any provisional ones last.
    read = run["input"]
    waiting = decode_rows(read["waiting"])
    unfinished = read.get("unfinished")
    fed = len(waiting) - (unfinished["rows"] if unfinished else 0)
    session["waiting"] = encode_rows(waiting[:fed])
    source = {
        "kind": "input",
        "given": position["interactions"] + fed,
        "progress": read,
        "provisional": unfinished and {"rows": encode_rows(waiting[fed:]), "before": unfinished},
        "was_stopped": read.get("was_stopped", False),
        "carried": read.get("carried", no_rows),
        "ends": run.get("ends"),
        "time_unit": run["options"].pop("time_unit"),
        "times": run.get("times") or TimeFindings()._asdict(),
        "resume": run.get("resume"),
    }
    options = {"per_seed": False, "split_output": None} | run["options"]
    records = {"options": options, "mark": run["output"], "last_seeds": run["output"]["last_seeds"]}
    return {"source": source, "session": session, "sinks": {"records": records}}


def _from_version_3(old: dict[str, Any]) -> dict[str, Any]:
    """Add what version 3 did not keep. It took labels and rows as written, so it goes on so."""
    source = old["source"] | {"is_literal": True}
    if source["kind"] != "input":
        return old | {"source": source}
    source["progress"] = _with_recent_rows(source["progress"])
    if provisional := source["provisional"]:
        source["provisional"] = provisional | {"before": _with_recent_rows(provisional["before"])}
    ends = source.pop("ends") or []
    options = dict(source["resume"]["options"]) if source["resume"] else {}
    options.pop("where", None)  # it is now stored apart from its columns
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
    last = progress["last"]
    added = {"recent": last, "first_at_last_time": last, "earlier": [], "is_at_boundary": False}
    return progress | added
