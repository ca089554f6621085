"""What some work should take under each placement. `auto` chooses by these estimates."""

from dataclasses import dataclass

_STEP_SECONDS = 0.005  # the two barriers of a step under packed placement
_MOST_BUSY_WORKERS = 4  # a few large instances have most of a step's work
_IMBALANCE = 1.2


@dataclass
class Costs:
    """Processor seconds, if one process did the work."""

    upkeep: float = 0.0  # keeping the algorithm's state up to date
    answering: float = 0.0
    steps: int = 0  # with arrivals

    @property
    def total(self) -> float:
        return self.upkeep + self.answering

    def add(self, other: "Costs") -> None:
        self.upkeep += other.upkeep
        self.answering += other.answering
        self.steps += other.steps

    def replicated_seconds(self, workers: int) -> float:
        """Every worker does the upkeep, and they share the answers."""
        return self.upkeep + self.answering / workers

    def packed_seconds(self, workers: int) -> float:
        """The workers share the upkeep, and the one with the first instance answers."""
        upkeep = self.upkeep * min(1, _IMBALANCE / min(workers, _MOST_BUSY_WORKERS))
        return upkeep + self.answering + self.steps * _STEP_SECONDS
