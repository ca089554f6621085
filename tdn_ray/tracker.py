"""The Tracker: tdn-ray's face to Python programs."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from tdn_ray.engines.capacity import check_machine
from tdn_ray.engines.saved import Saved
from tdn_ray.io.checkpoint_file import CheckpointFile
from tdn_ray.kernels.queries import reached_labels
from tdn_ray.lookahead import Lookahead
from tdn_ray.model.answers import Answer
from tdn_ray.model.arrays import Array
from tdn_ray.model.edges import as_label, one_step
from tdn_ray.model.interactions import Interactions, Label
from tdn_ray.model.notices import InputError, RunError
from tdn_ray.model.settings import Execution, Settings, check_whole
from tdn_ray.reading import reader_for
from tdn_ray.session import Session

if TYPE_CHECKING:
    import networkx


class Tracker:
    """Tracks the k nodes that together reach the most others in a time-decaying network.

    >>> with Tracker(k=1, lifetime="window:2") as tracker:
    ...     tracker.update([("alice", "bob"), ("bob", "carol")])
    ...     tracker.top().seeds
    ['alice']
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
        execution = Execution(workers, shards, placement, address)
        self._start(settings, execution, None)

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
        execution, found = (
            Execution(workers, shards, placement, address),
            CheckpointFile(Path(path)).load(),
        )
        if found is None:
            raise InputError(f"There is no checkpoint at {path}. Check the path.")
        tracker = cls.__new__(cls)
        tracker._start(found[0].settings, execution, found[0])
        return tracker

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. One already there is kept as `PATH.previous`."""
        self._session.settings.check_small_state("save")
        CheckpointFile(Path(path)).save(self._current.save())

    def update(self, edges: Iterable[Sequence[object]]) -> None:
        """Take one step's (source, target) or (source, target, lifetime) tuples."""
        rows = one_step(edges)
        self._end_run()
        self._session.take_step(rows)

    def run(self, interactions: Any, every: int = 1) -> Iterator[Answer]:
        """Take a stream, with an answer at every `every`th step and at the last."""
        reader = reader_for(interactions, self._session.settings.lifetime == "column")
        return self._answers(reader.batches(), check_whole("every", every, 1))

    def top(self) -> Answer:
        """The answer at the current step."""
        return self._current.answer().last

    def spread(self, seeds: Iterable[Label]) -> int:
        """How many live nodes these nodes reach, themselves included."""
        return len(self._reached(seeds))

    def reached(self, seeds: Iterable[Label]) -> set[Label]:
        """The live nodes that these nodes reach, themselves included."""
        return set(self._reached(seeds))

    def to_networkx(self) -> "networkx.DiGraph":
        """The live graph. Each edge's `expiry` is the last step at which it is live."""
        import networkx

        session = self._current
        edges, decode = session.engine.live.snapshot().arrivals, session.labels.decode
        graph = networkx.DiGraph()
        rows = (decode(edges["source"]), decode(edges["target"]), edges["expiry"].tolist())
        graph.add_weighted_edges_from(zip(*rows, strict=True), weight="expiry")
        return graph

    def close(self) -> None:
        """End the tracker's actors, and the Ray that was started for them."""
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _start(self, settings: Settings, execution: Execution, saved: Saved | None) -> None:
        check_machine(settings, execution)
        self._session, self._execution = Session(settings, execution, saved), execution
        self._run: Lookahead | None = None

    @property
    def _current(self) -> Session:
        return self._run.session_at_answer() if self._run else self._session

    def _answers(self, batches: Iterable[Interactions], every: int) -> Iterator[Answer]:
        self._end_run()
        if self._session.settings.algorithm == "dim":  # it could not be taken back to an answer
            self._session.most_reports = 1
            for block in self._session.follow(batches, every):
                yield from block
            return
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

    def _reached(self, seeds: Iterable[Label]) -> Array:
        if isinstance(seeds, str):
            raise InputError(f"Give the seeds as a list, such as [{seeds!r}].")
        session = self._current
        ids = session.labels.find([as_label(seed) for seed in seeds])
        return session.labels.decode(reached_labels(session.engine.live, ids))
