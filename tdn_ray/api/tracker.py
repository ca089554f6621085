"""The Tracker: tdn-ray's face to Python programs."""

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from tdn_ray.algorithms.settings import Settings
from tdn_ray.api.reading import reader_for
from tdn_ray.engines.capacity import check_machine
from tdn_ray.engines.execution import Execution
from tdn_ray.kernels.graph.queries import reached_labels
from tdn_ray.model.answers import Answer, RankedSeed
from tdn_ray.model.checks import check_whole
from tdn_ray.model.edges import as_label, one_step
from tdn_ray.model.interactions import Interactions, Label
from tdn_ray.model.notices import InputError, RunError, log
from tdn_ray.model.sentinels import FOREVER
from tdn_ray.runs.checkpoints.file import CheckpointFile
from tdn_ray.runs.checkpoints.format import decode_rows
from tdn_ray.runs.lookahead import Lookahead
from tdn_ray.runs.session import Session
from tdn_ray.runs.session_state import SessionState

if TYPE_CHECKING:
    import networkx


class Tracker:
    """Tracks the k nodes that together reach the most others in a time-decaying network.

    An edge (u, v) means that u influenced v. Spreads are exact, and with the default algorithm
    they are at least (1/2 - epsilon) of the best possible at every step. Answers depend on the
    stream, the settings and the seed, and never on `workers`, `shards`, `placement` or `address`.

    Args:
        k: the most seeds in an answer.
        epsilon: between 0 and 1. Halving it about quadruples the work of "hist".
        algorithm: "hist", "basic" or "sieve" from the paper; "anchored", which is faster and
            finds better seeds; or a baseline: "greedy", "random", "imm", "tim" or "dim".
        lifetime: "geometric:P", "window:W", "halflife:H", "power:ALPHA", "infinite" or "column".
            By default "geometric:0.001", and "infinite" for "sieve". Memory follows the number of
            live edges: their mean lifetime times the interactions in a step.
        max_lifetime: where drawn lifetimes are truncated; by default ten times their mean.
        refine: if false, "hist" answers as in the paper's experiments, with no guarantee.
        batch: for `run`, how many interactions make a step; by default 1.
        step: for `run`, instead, the width of a step in time: a number, or a duration like "15m".
        seed: for lifetimes and the random baselines.
        workers: shard actors on Ray, or 0 for this process. A Ray that the program has started is
            used and left running. Otherwise a private one runs until `close`.
        shards: how many parts each instance's thresholds are split into.
        placement: "packed", or "dedicated" for an actor to each shard of each instance.
        address: the HOST:PORT of a Ray cluster to join.

    Raises:
        SettingsError: for a setting that is out of range or does not go with another.

    >>> with Tracker(k=1, lifetime="window:2") as tracker:
    ...     tracker.update([("alice", "bob"), ("bob", "carol")])
    ...     answer = tracker.top()
    >>> answer.seeds, answer.spread
    (['alice'], 3)
    """

    def __init__(
        self,
        k: int = 10,
        epsilon: float = 0.2,
        *,
        algorithm: str = "hist",
        lifetime: str | None = None,
        max_lifetime: float | None = None,
        refine: bool = True,
        batch: int | None = None,
        step: str | float | None = None,
        seed: int = 0,
        workers: int = 0,
        shards: int = 1,
        placement: str = "packed",
        address: str | None = None,
    ) -> None:
        settings = Settings(
            k, epsilon, algorithm, lifetime, max_lifetime, refine, batch, step, seed
        )
        self._start(settings, Execution(workers, shards, placement, address), None)

    def update(self, edges: Iterable[Sequence[object]]) -> None:
        """Take one step's (source, target) or (source, target, lifetime) tuples.

        Labels are strings or integers. A lifetime, in steps, overrides the rule for its edge.
        With no edges, a step passes. An `InputError` leaves the tracker as it was.

        >>> tracker = Tracker()
        >>> tracker.update([(1, 2, 1), (3, 4, 5)])
        >>> tracker.update([])
        >>> tracker.top().seeds
        [3]
        """
        rows = one_step(edges)
        self._end_run()
        self._session.take_step(rows)

    def run(self, interactions: Any, every: int = 1) -> Iterator[Answer]:
        """Take a stream as you iterate, with an answer at every `every`th step and at the last.

        `interactions` is from `read_interactions`, or is anything that it takes. In a tuple the
        third item is the time. This is far faster than an `update` for each step. Inside the loop,
        and after leaving it early, the tracker stands at the answer that it last gave.

        >>> rows = [("alice", "bob", 10), ("bob", "carol", 20), ("dave", "alice", 30)]
        >>> [(answer.time, answer.spread) for answer in Tracker().run(rows, every=2)]
        [(20, 3), (30, 4)]
        """
        reader = reader_for(interactions, self._session.settings.lifetime == "column")
        return self._answers(reader.batches(), check_whole("every", every, 1))

    def top(self) -> Answer:
        """The answer at the current step."""
        return self._current.answer().last

    def ranking(self) -> list[RankedSeed]:
        """The current seeds by their own reach, each with what it adds to those above it.

        >>> tracker = Tracker(k=2, algorithm="greedy")
        >>> tracker.update([("a", "x"), ("a", "y"), ("b", "y")])
        >>> tracker.ranking()
        [RankedSeed(label='a', reach=3, adds=3), RankedSeed(label='b', reach=2, adds=1)]
        """
        return self._current.ranking()

    def reached(self, seeds: Iterable[Label]) -> set[Label]:
        """The live nodes that these nodes reach, themselves included if they are live.

        >>> tracker = Tracker()
        >>> tracker.update([("alice", "bob"), ("bob", "carol")])
        >>> sorted(tracker.reached(["bob", "a stranger"])), tracker.spread(["bob"])
        (['bob', 'carol'], 2)
        """
        if isinstance(seeds, str):
            raise InputError(f"Give the seeds as a list, such as [{seeds!r}].")
        session = self._current
        ids = session.labels.find([as_label(seed) for seed in seeds])
        return set(session.labels.decode(reached_labels(session.engine.store, ids)))

    def spread(self, seeds: Iterable[Label]) -> int:
        """How many nodes are `reached` from these."""
        return len(self.reached(seeds))

    def to_networkx(self) -> "networkx.DiGraph":
        """A copy of the live graph. An edge's `expiry` is its last live step, or inf.

        >>> tracker = Tracker()
        >>> tracker.update([("alice", "bob", 5)])
        >>> list(tracker.to_networkx().edges(data="expiry"))
        [('alice', 'bob', 5)]
        """
        import networkx

        session, graph = self._current, networkx.DiGraph()
        edges = session.engine.store.snapshot().arrivals
        edges = edges[edges["expiry"].argsort(kind="stable")]  # a pair's last edge is its expiry
        expiries = [math.inf if each == FOREVER else each for each in edges["expiry"].tolist()]
        sources, targets = (session.labels.decode(edges[end]) for end in ("source", "target"))
        graph.add_weighted_edges_from(zip(sources, targets, expiries, strict=True), weight="expiry")
        return graph

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. One that is there already is kept as `PATH.previous`.

        >>> import tempfile
        >>> tracker = Tracker()
        >>> tracker.update([("alice", "bob")])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tracker.save(f"{folder}/state.tdn")
        ...     Tracker.load(f"{folder}/state.tdn").top().seeds
        ['alice']
        """
        self._session.settings.check_small_state("save")
        with (file := CheckpointFile(Path(path))).unless_in_use():
            file.save(self._current.save())

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        workers: int = 0,
        shards: int = 1,
        placement: str = "packed",
        address: str | None = None,
    ) -> Self:
        """Carry on from a file that `save` wrote, or a `--checkpoint` folder, on any engine."""
        execution = Execution(workers, shards, placement, address)
        if not (found := CheckpointFile(Path(path)).load()):
            raise InputError(f"There is no checkpoint at {path}. Check the path.")
        tracker, (saved, run) = cls.__new__(cls), found
        tracker._start(saved.settings, execution, saved)
        if run:
            tracker._take_last_line(run["input"], path)
        return tracker

    def close(self) -> None:
        """End the tracker's actors, and the Ray that was started for them."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _start(self, settings: Settings, execution: Execution, saved: SessionState | None) -> None:
        check_machine(settings, execution)
        self._session, self._execution = Session(settings, execution, saved), execution
        self._run: Lookahead | None = None

    def _take_last_line(self, place: dict[str, Any], path: str | os.PathLike[str]) -> None:
        """The command keeps a line with no end apart, in case it grows. Here it never will."""
        session, waiting = self._session, decode_rows(place["waiting"])
        read = session.position.interactions + len(waiting)
        if "unfinished" in place:
            deque(session.advance([waiting], None), maxlen=0)
        if left := read - session.position.interactions:
            log.warning(
                f"The tracker stands at step {session.position.step:,}. The {left:,} interactions "
                f"after it in {path} are not in it: only the command carries on with those."
            )

    @property
    def _current(self) -> Session:
        return self._run.session_at_answer() if self._run else self._session

    def _answers(self, batches: Iterable[Interactions], every: int) -> Iterator[Answer]:
        self._end_run()
        run = self._run = Lookahead(self._session, every)
        for answer in run.answers(batches):
            yield answer
            if self._run is not run:
                raise RunError("This run has ended: the tracker has taken other input since.")
        self._run = None

    def _end_run(self) -> None:
        """Leave a run that was broken off at the last answer that it gave."""
        if (current := self._current) is not self._session:
            self._session.close()
            self._start(current.settings, self._execution, current.save())
        self._run = None
