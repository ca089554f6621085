"""The Tracker: tdn-ray's face to Python programs."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

from tdn_ray.engines.capacity import check_machine
from tdn_ray.kernels.queries import reached_labels
from tdn_ray.model.answers import Answer
from tdn_ray.model.arrays import Array
from tdn_ray.model.edges import as_label, one_step
from tdn_ray.model.interactions import Label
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
        check_machine(settings, execution)
        self._session = Session(settings, execution)

    def update(self, edges: Iterable[Sequence[object]]) -> None:
        """Take one step's (source, target) or (source, target, lifetime) tuples."""
        self._session.take_step(one_step(edges))

    def run(self, interactions: Any, every: int = 1) -> Iterator[Answer]:
        """Take a stream, with an answer at every `every`th step and at the last."""
        reader = reader_for(interactions, self._session.settings.lifetime == "column")
        for block in self._session.follow(reader.batches(), check_whole("every", every, 1)):
            yield from block

    def top(self) -> Answer:
        """The answer at the current step."""
        return self._session.answer().last

    def spread(self, seeds: Iterable[Label]) -> int:
        """How many live nodes these nodes reach, themselves included."""
        return len(self._reached(seeds))

    def reached(self, seeds: Iterable[Label]) -> set[Label]:
        """The live nodes that these nodes reach, themselves included."""
        return set(self._session.labels.decode(self._reached(seeds)))

    def to_networkx(self) -> "networkx.DiGraph":
        """The live graph. Each edge's `expiry` is the last step at which it is live."""
        import networkx

        edges, decode = self._session.engine.live.snapshot().arrivals, self._session.labels.decode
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

    def _reached(self, seeds: Iterable[Label]) -> Array:
        ids = self._session.labels.find([as_label(seed) for seed in seeds])
        return reached_labels(self._session.engine.live, ids)
