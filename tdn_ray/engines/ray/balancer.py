"""Evening out HistApprox's shards over the actors, by the time that feeding each has taken."""

from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

from tdn_ray.engines.ray.actor_pool import TaskResult
from tdn_ray.engines.ray.instance_host import Key

_FORESIGHT = 8  # steps; beyond them an instance may well have been found redundant
_BARRIER_SECONDS = 0.003

Actor = TypeVar("Actor")


class Balancer(Generic[Actor]):
    def __init__(self) -> None:
        self._costs: dict[Key, float] = {}
        self._last_move = TaskResult()

    def note_move(self, adoption: TaskResult) -> None:
        self._last_move = adoption

    def plan(
        self,
        actors: Sequence[Actor],
        owners: Mapping[Key, Actor],
        feeds: Mapping[Key, TaskResult],
        steps_left: Mapping[Key, int],
    ) -> dict[Key, Actor]:
        """The moves that should save more time than they take."""
        latest = {key: feeds[key].cpu_seconds if key in feeds else 0.0 for key in owners}
        self._costs = {key: (cost + self._costs.get(key, cost)) / 2 for key, cost in latest.items()}
        loads = dict.fromkeys(actors, 0.0)
        for key, cost in self._costs.items():
            loads[owners[key]] += cost
        price, moves = self._last_move.cpu_seconds + _BARRIER_SECONDS, {}
        self._last_move.cpu_seconds *= 0.9  # so that one dear move does not end all moving
        for _ in actors:
            busiest, idlest = max(loads, key=loads.__getitem__), min(loads, key=loads.__getitem__)
            gap = loads[busiest] - loads[idlest]
            savings = {
                key: min(cost, gap - cost) * min(steps_left[key], _FORESIGHT)
                for key, cost in self._costs.items()
                if owners[key] is busiest and key not in moves
            }
            if max(savings.values(), default=0) <= price:
                break
            key = max(savings, key=savings.__getitem__)
            moves[key] = idlest
            loads[busiest] -= self._costs[key]
            loads[idlest] += self._costs[key]
        return moves
