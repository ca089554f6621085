"""Taking up a checkpoint with no input to resume, as `Tracker.load` does."""

from collections import deque
from pathlib import Path

from tdn_ray.engines.capacity import check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.inputs.meaning.late import LateRows
from tdn_ray.model.interactions import NO_INTERACTIONS
from tdn_ray.model.notices import InputError, log
from tdn_ray.runs.checkpoints.file import CheckpointFile
from tdn_ray.runs.checkpoints.input_cursor import InputCursor
from tdn_ray.runs.session import Session


def load_session(path: Path, execution: Execution) -> Session:
    if not (found := CheckpointFile(path).load()):
        raise InputError(f"There is no checkpoint at {path}. Check the path.")
    saved, run = found
    check_machine(saved.settings, execution)
    session = Session(saved.settings, execution, saved)
    if run:
        taken = saved.position.interactions
        cursor = InputCursor(run.input, taken, str(path), LateRows("error"))
        if cursor.has_provisional_rows:  # they can no longer change
            session.feed(cursor.waiting(taken))
            session.feed(NO_INTERACTIONS)
            deque(session.ready_blocks(), maxlen=0)
        if left := cursor.interactions_read - session.position.interactions:
            log.warning(
                f"The tracker stands at step {session.position.step:,}. The {left:,} interactions "
                f"after it in {path} are not in it: only track carries on with those."
            )
    return session
