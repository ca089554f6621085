"""The measures that settings can choose, each with all that the rest of the package asks of it.

A *measure* is a way to value a set of seeds, and that value is their *spread*. The paper's measure
is the weight of the nodes that the seeds reach. A *spec* describes a measure.

A spec holds no graph, and imports no kernel until `on` is called, so that `--help` is quick and a
run loads only its own measure.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from tdn_ray.model.chances import ChanceRule, chance_in_words, describe_chance
from tdn_ray.model.node_lists import MOST_DECIMALS, NodeLists
from tdn_ray.model.own_functions import OwnFunction
from tdn_ray.system.notices import SettingsError, counted

if TYPE_CHECKING:
    from tdn_ray.kernels.graph.store import GraphSnapshot, GraphStore
    from tdn_ray.kernels.sieve.state import Scratch
    from tdn_ray.measures.mean.spread import MeanSpread
    from tdn_ray.measures.measure import Measure
    from tdn_ray.measures.time_respecting import TimeRespecting
    from tdn_ray.model.arrays import Array

MOST_HOPS_OF_A_MEAN = 2  # no exact mean is known for more


@dataclass(frozen=True)
class MeasureSpec(ABC):
    """Says what seeds are worth. The defaults here are those of the paper's measure."""

    hops: int | None  # how far a seed reaches; None for no limit
    lists: NodeLists  # the nodes' weights, and which may be seeds
    chosen_by: str = ""  # the option that asked for it, for messages
    chance: ChanceRule | None = None  # None if interactions have no chances
    own_function: OwnFunction | None = None  # the user's objective, if that is the measure

    # Whether the measure depends on each interaction's chance or time, and not only on its ends.
    # Edges then carry those details, and the sieve algorithms cannot track the measure.
    needs_details: ClassVar[bool] = False
    is_mean: ClassVar[bool] = False  # spreads are averages, which are rounded for display
    follows_times: ClassVar[bool] = False  # paths keep to time order, so a graph file gives times
    simplest_options: ClassVar[Mapping[str, Any]] = {}  # the fewest options that choose this kind

    @abstractmethod
    def on(self, store: "GraphStore", scratch: "Scratch | None" = None) -> "Measure":
        """Return the measure on a graph. An algorithm may lend its `scratch`, to spare memory."""

    @property
    def decimals(self) -> int:
        """The decimals of a spread. Kernels count spreads in whole units of the last one."""
        return self.lists.decimals

    @property
    def direct_decimals(self) -> int:
        """The decimals of a seed's `direct`: how many nodes it reaches in one hop."""
        return 0

    @property
    def is_unlimited_reach(self) -> bool:
        """Whether every path counts in full, as in the paper."""
        return False

    @property
    def can_fade(self) -> bool:
        """Whether its options would also go with a lifetime that fades."""
        return not self.follows_times and (self.hops or 0) <= MOST_HOPS_OF_A_MEAN

    def edges_that_count(self, live_edges: "Array", seeds: "Array") -> "Array":
        """Return those of the live edges that could bear on these seeds' spread."""
        from tdn_ray.kernels.graph.surroundings import surroundings

        return surroundings(live_edges, seeds, self.hops or 0)  # 0 is no limit

    def check_has_audience(self) -> None:  # noqa: B027 (most measures have)
        """Raise an error if it cannot say which nodes some seeds reach."""

    def check_can_certify(self) -> None:  # noqa: B027 (most measures can)
        """Raise an error if no tight upper bound can be worked out for it."""

    def as_options(self) -> dict[str, Any]:
        """Return the options that choose this very measure."""
        return {**self.simplest_options, "hops": self.hops, "chance": self.chance}

    def describe(self) -> list[str]:
        """Return its entries in a list of the run's settings."""
        hops = [f"within {counted(self.hops, 'hop')}"] if self.hops else []
        return hops + self.describe_kind()

    def describe_kind(self) -> list[str]:
        """Return the entries that set it apart from the paper's measure with as many hops."""
        return []

    def paths_in_words(self) -> str:
        """Return words to follow "reach" that say which paths count, or none if all do."""
        return f" within {counted(self.hops, 'hop')}" if self.hops else ""

    def assumption_in_words(self) -> str:
        """Return a clause to follow `paths_in_words`, with what is assumed about interactions."""
        return ""


class ReachSpec(MeasureSpec):
    """The paper's measure: the weight of the nodes that live edges lead to."""

    def on(self, store: "GraphStore", scratch: "Scratch | None" = None) -> "Measure":
        from tdn_ray.measures.reach import Reach

        return Reach(store, scratch)

    @property
    def is_unlimited_reach(self) -> bool:
        return self.hops is None


class MeanSpreadSpec(MeasureSpec):
    """The mean weight that is reached, when each interaction passes influence on by chance."""

    hops: int
    chance: ChanceRule
    needs_details = True
    is_mean = True
    simplest_options: ClassVar[Mapping[str, Any]] = {"chance": 1.0}

    def on(self, store: "GraphStore", scratch: "Scratch | None" = None) -> "MeanSpread":
        return self.on_snapshot(store.snapshot())

    def on_snapshot(self, graph: "GraphSnapshot") -> "MeanSpread":
        from tdn_ray.measures.mean.spread import MeanSpread, parts_of

        return MeanSpread(parts_of(graph, self.hops, self.scale), graph.now)

    @property
    def scale(self) -> int:
        """How many of a spread's units make one of the lists' units of weight."""
        return 10 ** (self.decimals - self.lists.decimals)

    @property
    def decimals(self) -> int:
        return self.lists.finest_decimals

    @property
    def direct_decimals(self) -> int:
        return MOST_DECIMALS

    def check_can_certify(self) -> None:
        raise SettingsError(
            "--certify does not go with a chance or a fade, for which no tighter bound is "
            "known. Leave it out: every answer has the bound from the k largest gains."
        )

    def describe_kind(self) -> list[str]:
        return [describe_chance(self.chance)]

    def assumption_in_words(self) -> str:
        return f", if {chance_in_words(self.chance)}"


class TimeRespectingSpec(MeasureSpec):
    """The weight that is reached along paths whose times strictly increase."""

    needs_details = True
    follows_times = True
    simplest_options: ClassVar[Mapping[str, Any]] = {"time_respecting": True}

    def on(self, store: "GraphStore", scratch: "Scratch | None" = None) -> "TimeRespecting":
        from tdn_ray.measures.time_respecting import TimeRespecting

        return TimeRespecting(store)

    def describe_kind(self) -> list[str]:
        return ["in time order"]

    def paths_in_words(self) -> str:
        return f"{super().paths_in_words()} by paths in time order"


def _count_seeds(graph: object, seeds: frozenset[object]) -> int:
    return len(seeds)


class OwnSpec(MeasureSpec):
    """The user's own objective: a function from a graph and some seeds to a number."""

    own_function: OwnFunction
    simplest_options: ClassVar[Mapping[str, Any]] = {"objective": _count_seeds}

    def on(self, store: "GraphStore", scratch: "Scratch | None" = None) -> "Measure":
        from tdn_ray.measures.own.measure import OwnMeasure

        return OwnMeasure(store, self.own_function)

    @property
    def decimals(self) -> int:
        return MOST_DECIMALS

    @property
    def can_fade(self) -> bool:
        return False

    def edges_that_count(self, live_edges: "Array", seeds: "Array") -> "Array":
        return live_edges

    def check_has_audience(self) -> None:
        raise SettingsError(
            f"{self.own_function} gives only a number, so there is no list of the nodes that the "
            "seeds reach. For the live graph, use --graph or to_networkx."
        )

    def check_can_certify(self) -> None:
        raise SettingsError(
            "--certify does not go with --objective, for which no tighter bound is known. Leave "
            "it out: every answer has the algorithm's own bound."
        )

    def describe_kind(self) -> list[str]:
        return [f"objective {self.own_function}"]


def rules_out_chances(options: Mapping[str, Any]) -> bool:
    """Whether these options ask for a measure that goes with no chance, and has no usual hops.

    `top` adds a chance and a hop limit of its own to any other options.
    """
    return bool(options.get("time_respecting") or options.get("objective"))


def choose_measure(
    *,
    hops: int | None,
    lists: NodeLists,
    chance: ChanceRule | None,
    fade: str | None,
    time_respecting: bool,
    objective: OwnFunction | None,
) -> MeasureSpec:
    """Return the measure that the options ask for. `fade` is the lifetime, if that fades."""
    if objective:
        rivals = {
            "--hops": hops is not None,
            "--weights": lists.has_weights,
            "--chance": chance is not None,
            f"--lifetime {fade}": fade is not None,
            "--time-respecting": time_respecting,
        }
        _check_none_given(rivals)
        return OwnSpec(None, lists, chosen_by="--objective", own_function=objective)

    if chance is None and fade is None:
        if time_respecting:
            return TimeRespectingSpec(hops, lists, chosen_by="--time-respecting")
        return ReachSpec(hops, lists)

    chosen_by = "a chance"
    if chance is None:  # so it is the fade that asks for a mean
        chosen_by = f"--lifetime {fade}"
        chance = 1.0  # a fade starts from certainty
    if time_respecting:
        raise SettingsError(
            f"--time-respecting does not go with {chosen_by}: no exact mean is known for "
            "both. Leave one out. To forget old paths, use --lifetime window:W."
        )
    if hops is None:
        hops = MOST_HOPS_OF_A_MEAN
    if hops > MOST_HOPS_OF_A_MEAN:
        raise SettingsError(
            f"With {chosen_by} the mean is exact for two hops at most, not {hops}. "
            "Give --hops 1 or 2."
        )
    return MeanSpreadSpec(hops, lists, chosen_by, chance)


def _check_none_given(rivals: Mapping[str, bool]) -> None:
    """Refuse the options that define a spread, when the user's own objective does that."""
    for option, is_given in rivals.items():
        if is_given:
            raise SettingsError(
                f"{option} does not go with --objective, which alone says what seeds are worth. "
                "Leave it out. Your function can count hops, weights and chances itself."
            )
