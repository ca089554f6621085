"""What a run reports about itself when it ends."""

from dataclasses import dataclass, field, fields
from pathlib import Path

from tdn_ray.model.answers import Answer
from tdn_ray.sinks.files.writing import write_json


@dataclass(frozen=True, kw_only=True)
class RunSummary:
    """What `track` returns. The `stats` file holds the same counts and timings.

    Attributes:
        answer: at the last step. None if the run was stopped. Under `by` it is the largest
            group's, or None if nothing is live.
        stopped: whether a signal ended the run before the input did.
        rows: read from this input, whether or not they were used.
        bad_rows: skipped because they could not be read.
        late_rows: dropped or moved by the `late` policy.
        interactions: tracked. Like `steps`, `oracle_calls` and `traversals`, it includes earlier
            runs with the same checkpoint.
        live_interactions: held in memory at the end. Under a chance, a fade or `time_respecting`,
            that includes repeats of a pair.
        self_loops: skipped.
        empty_rows: skipped, since they have an empty end or a count of 0.
        actor_shares: each actor's share of the actors' processor time. It is empty with no workers.
        tombstones: a topic's messages that were skipped, since they have no value.
    """

    answer: Answer | None
    stopped: bool
    rows: int
    bad_rows: int
    late_rows: int
    interactions: int
    self_loops: int
    steps: int
    oracle_calls: int
    traversals: int
    start_up_seconds: float
    tracking_seconds: float
    checkpoint_seconds: float
    peak_megabytes: float
    empty_rows: int
    live_interactions: int
    actor_shares: list[float] = field(hash=False)
    tombstones: int


def write_statistics(summary: RunSummary, path: Path) -> None:
    """Write the summary's counts and timings, for `--stats`."""
    names = [each.name for each in fields(summary) if each.name not in ("answer", "stopped")]
    write_json(path, {name: getattr(summary, name) for name in names})
