"""Taking up a checkpoint with no input to resume, as `Tracker.load` does."""

from collections import deque
from pathlib import Path
from typing import Any

from tdn_ray.engines.capacity import check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.model.interactions import NO_INTERACTIONS
from tdn_ray.runs.checkpoints.file import CheckpointFile
from tdn_ray.runs.checkpoints.format import decode_rows
from tdn_ray.runs.session import Session
from tdn_ray.system.notices import InputError, log


def load_session(path: Path, execution: Execution) -> tuple[Session, dict[str, Any] | None]:
    """The session, and what `Tracker.add` had in hand."""
    if not (found := CheckpointFile(path).load()):
        raise InputError(f"There is no checkpoint at {path}. Check the path.")
    saved, run, events = found
    check_machine(saved.settings, execution)
    session = Session(saved.settings, execution, saved)
    if run:
        _take_last_rows(session, run.input, path)
    return session, events


def _take_last_rows(session: Session, stored: dict[str, Any], path: Path) -> None:
    waiting, carried = decode_rows(stored["waiting"]), stored.get("carried", {"time": ()})["time"]
    read = session.position.interactions + len(waiting) + len(carried)
    if "unfinished" in stored and not (stored.get("was_stopped") or carried):
        session.feed(waiting)  # the input ended with them, and they can no longer change
        session.feed(NO_INTERACTIONS)
        deque(session.ready_blocks(), maxlen=0)
    if left := read - session.position.interactions:
        log.warning(
            f"The tracker stands at step {session.position.step:,}. The {left:,} interactions "
            f"after it in {path} are not in it: only track carries on with those."
        )
