"""What a user can say to `compare` and `scale`.

On Ray, *shards* are the parts into which an algorithm's thresholds are split. The *placement* is
how the work is given to the workers: packed, replicated, partitioned, dedicated (an actor for each
shard) or auto.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

from tdn_ray.algorithms.registry import ALGORITHMS
from tdn_ray.engines.execution import AUTO, ClusterAddress, Execution, parallel_option
from tdn_ray.model.options import AnyPath, check_whole, option
from tdn_ray.model.own_functions import own_function
from tdn_ray.sinks.options import output_option
from tdn_ray.system.notices import SettingsError

YARDSTICK = "greedy"  # quality is an algorithm's spread over this one's


@dataclass
class ResultsFolder:
    """Where an experiment writes its results."""

    output: AnyPath | None = output_option(
        None, "Write the results to this folder.", "DIR", short_flag="-o"
    )


@dataclass
class ExperimentOptions(ResultsFolder):
    """The options that `compare` and `scale` share."""

    every: int | str = output_option(1, "Answer at every Nth step, or once in a duration.", "N")


@dataclass
class Contenders:
    """What `compare` puts side by side: algorithms, or with `predict`, measures."""

    algorithms: str | Iterable[str | Callable[[Any, int], Iterable[Any]]] = option(
        "Tracking",
        "hist,anchored,random",
        "As for track, or hist-unrefined. greedy is always run. With a chance, fade or "
        "--time-respecting the default is random alone, and with --objective, hist and random.",
        "A,B",
    )

    predict: int | None = option(
        "Tracking",
        None,
        "Compare measures instead: choose seeds on N interactions, and count whom they influence "
        "in the next N/2.",
        "N",
    )

    def __post_init__(self) -> None:
        if self.predict is not None:
            self.predict = check_whole("--predict", self.predict, least=2)

    def by_name(self) -> dict[str, Any]:
        """Return the distinct algorithms by the names of their rows, with the yardstick first."""
        given = self.algorithms
        algorithms = [given] if callable(given) else given
        if isinstance(algorithms, str) or not isinstance(algorithms, Iterable):
            algorithms = listed(algorithms)
        named: dict[str, Any] = {YARDSTICK: YARDSTICK}
        for algorithm in algorithms:
            if not callable(algorithm):
                named[str(algorithm)] = str(algorithm)
                continue
            name = own_function(algorithm, "--algorithms").name
            if name in named or name in ALGORITHMS:  # as for two lambdas
                name = f"{name} {len(named)}"
            named[name] = algorithm
        return named


@dataclass
class Sweep(ClusterAddress):
    """The ways of running on Ray that `scale` tries."""

    workers: str | int | Iterable[int] = parallel_option("1,2", "Worker counts to try.", "N,N")
    shards: str | int | Iterable[int] | None = parallel_option(
        None, "Shard counts to try.", "S,S", default_in_words="1; for sieve, one for each worker"
    )
    placement: str | Iterable[str] = parallel_option(AUTO, "Placements to try.", "A,B")
    forecast: bool = parallel_option(
        False, "Also project the speed-up to 256 cores. This adds runs on 2, 4 and 8 workers."
    )

    def executions(self) -> list[Execution]:
        """Return each combination of shards, placement and workers to try."""
        worker_counts = sorted(_counts(self.workers, "--workers"))
        executions = []
        shard_counts = [None] if self.shards is None else _counts(self.shards, "--shards")
        for shards, placement in product(shard_counts, self._placements()):
            # A dedicated run picks its own number of actors, so one is enough.
            for workers in [1] if placement == "dedicated" else worker_counts:
                execution = Execution(
                    workers=workers,
                    shards=shards,
                    placement=placement,
                    address=self.address,
                    wait=self.wait,
                )
                executions.append(execution)
        return executions

    def _placements(self) -> list[str]:
        placements = listed(self.placement)
        if not placements:
            raise SettingsError("--placement names no placement. Give one, or leave it out.")
        return placements


def listed(values: object) -> list[str]:
    """Return the distinct items of a collection, or of a text with commas between them."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = str(values).replace(",", " ").split()
    return list(dict.fromkeys(map(str, values)))


def _counts(values: object, name: str) -> list[int]:
    """Read the value of the option `name` as a list of positive integers."""
    texts = listed(values)
    if not texts or not all(each.isdecimal() and int(each) > 0 for each in texts):
        raise SettingsError(f"{name} takes numbers from 1 with commas between, not {values!r}.")
    return [int(each) for each in texts]
