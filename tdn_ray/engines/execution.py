"""Where and how a run is carried out. None of this changes an answer."""

from dataclasses import dataclass
from functools import partial

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import MOST_THRESHOLDS, Settings
from tdn_ray.model.checks import check_choice, check_whole
from tdn_ray.model.options import option
from tdn_ray.model.thresholds import least_shards

PLACEMENTS = ("packed", "dedicated")


parallel_option = partial(option, "Parallel runs")


@dataclass
class ClusterAddress:
    address: str | None = parallel_option(
        None, "Join this Ray cluster, not start a local one.", "HOST:PORT"
    )


@dataclass
class Execution(ClusterAddress):
    workers: int = parallel_option(0, "Shard actors on Ray; 0 runs in this process.", "N")
    shards: int = parallel_option(1, "Threshold shards for each instance.", "S")
    placement: str = parallel_option(
        "packed", "packed, or dedicated: an actor for each shard.", "NAME"
    )

    def __post_init__(self) -> None:
        self.workers = check_whole("--workers", self.workers, 0)
        self.shards = check_whole("--shards", self.shards, 1, MOST_THRESHOLDS)
        check_choice("placement", self.placement, PLACEMENTS)
        if self.placement == "dedicated" or self.address is not None:
            self.workers = max(self.workers, 1)  # both can only mean Ray

    def shard_count(self, settings: Settings) -> int:
        """The shards of each instance: those asked for, or more if its thresholds need more."""
        if settings.traits.instances is Instances.NONE:
            return 1
        return max(self.shards, least_shards(settings.k, settings.epsilon))

    def describe_place(self, settings: Settings) -> str:
        if not self.workers:
            return "in this process"
        actors = "dedicated" if self.placement == "dedicated" else f"workers {self.workers}"
        return f"on Ray ({actors}, shards {self.shard_count(settings)})"
