"""Where and how a run is carried out. None of this changes an answer.

An *instance* is one run of SieveADN, of which some algorithms keep many. It tries many thresholds
for a seed's gain, and a *shard* is some of those thresholds.
"""

from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from numbers import Real

from tdn_ray.algorithms.registry import Instances
from tdn_ray.algorithms.settings import MOST_THRESHOLDS, Settings, least_shards, threshold_count
from tdn_ray.model.options import check_choice, check_whole, option
from tdn_ray.system.notices import SettingsError

AUTO = "auto"
PARTITIONED = "partitioned"
PLACEMENTS = (AUTO, "packed", "replicated", "dedicated", PARTITIONED)
PLACEMENTS_WITHOUT_RAY = (AUTO, "packed")  # any other asks for at least one worker


parallel_option = partial(option, "Parallel runs")


@dataclass
class ClusterAddress:
    address: str | None = parallel_option(
        None, "Join this Ray cluster, not start a local one.", "HOST:PORT"
    )
    wait: float = parallel_option(300, "How long to wait for a cluster's CPUs.", "SECONDS")


@dataclass
class Execution(ClusterAddress):
    """The options for parallel runs, checked. `workers` is then a number or "auto"."""

    workers: int | str = parallel_option(
        0,
        "Processes that share the work, on Ray. 0 is none, and auto starts them if that pays.",
        "N",
    )
    shards: int | None = parallel_option(
        None,
        "Threshold shards for each instance.",
        "S",
        default_in_words="1; for sieve, one for each worker",
    )
    placement: str = parallel_option(
        AUTO,
        "packed spreads instances over the workers; replicated gives each worker all of them; "
        "dedicated has an actor for each shard; partitioned gives each worker a part of the graph, "
        "for greedy under a chance or a fade; auto picks what is fastest, other than dedicated.",
        "NAME",
    )
    # Whether to note what each process does and when. Options for outputs decide this.
    is_traced: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if self.shards is not None:
            self.shards = check_whole("--shards", self.shards, 1, MOST_THRESHOLDS)
        self._settle_wait()
        check_choice("placement", self.placement, PLACEMENTS)
        self._settle_workers()

    @property
    def worker_count(self) -> int:
        """The number of workers at the start of the run. "auto" starts with none."""
        return 0 if self.workers == AUTO else int(self.workers)

    def shard_count(self, settings: Settings) -> int:
        """Return an instance's number of shards: `shards`, or more if its thresholds need more."""
        if settings.traits.instances is Instances.NONE:
            return 1
        shards = self.shards or 1
        if self.has_shard_for_each_worker(settings):  # as long as each has a threshold
            shards = min(self.worker_count, threshold_count(settings.k, settings.epsilon))
        return max(shards, least_shards(settings.k, settings.epsilon))

    def has_shard_for_each_worker(self, settings: Settings) -> bool:
        """Whether shards follow the workers, as they do if there is nothing else to share out."""
        has_one_instance = settings.traits.instances is Instances.ONE
        return self.shards is None and has_one_instance and self.placement != "replicated"

    def describe_place(self, settings: Settings) -> str:
        """Say where the work is done."""
        if self.workers == AUTO:
            return "in this process until Ray would be faster"
        if not self.worker_count:
            return "in this process"
        parts = []
        if self.placement != "dedicated":  # which sets the number of actors itself
            parts.append(f"workers {self.workers}")
        if self.placement != AUTO:
            parts.append(self.placement)
        if self.placement != PARTITIONED:  # which has parts of the graph, and no shards
            parts.append(f"shards {self.shard_count(settings)}")
        return f"on Ray ({', '.join(parts)})"

    def _settle_wait(self) -> None:
        """Turn `wait` into seconds, and check it."""
        if isinstance(self.wait, timedelta):
            self.wait = self.wait.total_seconds()
        is_number = isinstance(self.wait, Real) and not isinstance(self.wait, bool)
        if not (is_number and self.wait >= 0):  # NaN is refused too
            raise SettingsError(f"--wait takes 0 or more seconds, not {self.wait!r}.")

    def _settle_workers(self) -> None:
        """Turn `workers` into a checked number, unless it is "auto"."""
        if self.workers == AUTO:
            if self.placement == "dedicated":
                raise SettingsError("--placement dedicated sets the workers. Leave out --workers.")
            return
        if isinstance(self.workers, str):
            if not self.workers.removeprefix("-").isdecimal():
                raise SettingsError(f"--workers takes a number or auto, not {self.workers!r}.")
            self.workers = int(self.workers)
        self.workers = check_whole("--workers", self.workers, 0)
        needs_ray = self.placement not in PLACEMENTS_WITHOUT_RAY or self.address is not None
        if needs_ray:
            self.workers = max(self.workers, 1)
