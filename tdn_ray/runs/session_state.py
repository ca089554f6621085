"""A run between two steps, in a form that any engine can take up."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import BEGINNING, Snapshot
from tdn_ray.model.interactions import Label
from tdn_ray.runs.labels import LabelTable


@dataclass
class Position:
    """How far a stream has been taken. Checkpoints store these fields by name."""

    step: int = 0
    time: float | None = None  # of that step
    has_dates: bool = False
    origin: int | None = None  # the slice of time that would be step 0
    horizon: int = 0  # the latest expiry so far
    last_answer: int = 0
    interactions: int = 0
    oracle_calls: int = 0
    traversals: int = 0


class SessionState(NamedTuple):
    settings: Settings
    position: Position
    labels: list[Label]  # of the live nodes, eldest first. The snapshot's ids are places in it.
    snapshot: Snapshot


def nothing_taken(settings: Settings) -> SessionState:
    return SessionState(settings, Position(), [], BEGINNING)


def with_labels(
    settings: Settings, position: Position, table: LabelTable, snapshot: Snapshot
) -> SessionState:
    """Free a snapshot from the table whose ids it uses."""
    graph, state = snapshot
    places = np.arange(len(graph.labels), dtype=np.int32)
    place_of = np.zeros(graph.labels.max(initial=0) + 1, np.int32)
    place_of[graph.labels] = places
    arrivals = graph.arrivals.copy()
    for end in ("source", "target"):
        arrivals[end] = place_of[arrivals[end]]
    if "instances" in state:
        state = {
            "instances": [
                {
                    **each,
                    "sets": [(index, place_of[seeds].tolist()) for index, seeds in each["sets"]],
                }
                for each in state["instances"]
            ]
        }
    renumbered = Snapshot(graph._replace(labels=places, arrivals=arrivals), state)
    return SessionState(settings, position, table.decode(graph.labels).tolist(), renumbered)
