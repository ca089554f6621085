"""Which measure the settings mean."""

from typing import TYPE_CHECKING, Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.kernels.graph.store import GraphStore
from tdn_ray.kernels.sieve.state import Scratch
from tdn_ray.measures.measure import Measure
from tdn_ray.measures.reach import Reach

if TYPE_CHECKING:
    from tdn_ray.measures.detailed import DetailedMeasure


def measure_on(settings: Settings, store: GraphStore, scratch: Scratch | None = None) -> Measure:
    return detailed_measure_on(settings, store) if settings.needs_details else Reach(store, scratch)


def detailed_measure_on(settings: Settings, store: GraphStore) -> "DetailedMeasure[Any]":
    """Other runs need not load these."""
    from tdn_ray.measures.mean_spread import MeanSpread
    from tdn_ray.measures.time_respecting import TimeRespecting

    if settings.time_respecting:
        return TimeRespecting(store)
    return MeanSpread(store, 10 ** (settings.decimals - settings.node_lists.decimals))
