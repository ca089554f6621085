"""The user's lists of nodes: what each weighs, which may be seeds, and which are seeds already."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from tdn_ray.system.notices import counted

MOST_DECIMALS = 6
# These limits are in the units of `NodeLists`. They keep four times any spread within 64 bits,
# even with a thousand million nodes of the default weight.
MOST_LISTED_WEIGHT = 10**17  # of all the listed nodes together
MOST_DEFAULT_WEIGHT = 10**9


@dataclass(frozen=True, eq=False)
class NodeLists:
    """What the user says of particular nodes.

    Labels are held as text, and "7" also stands for the integer 7. A *spread* is the total weight
    of the nodes that some seeds reach. Weights, and so spreads, are whole numbers of a *unit*,
    which is 10 to the power of `-decimals`.

    Attributes:
        weights: the weight of each listed node, in units.
        default_weight: the weight of any other node, in units.
        decimals: the decimal places of the unit.
        candidates: the nodes that may be seeds, or None for every node.
        exclude: the nodes that may not be seeds.
        include: the nodes that are seeds already, whenever they are live.
        files: the file that each option's list came from. No answer depends on these paths.
    """

    weights: Mapping[str, int] = field(default_factory=dict)
    default_weight: int = 1
    decimals: int = 0
    candidates: Collection[str] | None = None
    exclude: Collection[str] = ()
    include: Collection[str] = ()
    files: Mapping[str, Path] = field(default_factory=dict)

    @property
    def has_weights(self) -> bool:
        return bool(self.weights) or self.default_weight != 1 or self.decimals != 0

    @property
    def limits_seeds(self) -> bool:
        return self.candidates is not None or bool(self.exclude)

    @property
    def is_plain(self) -> bool:
        """Whether the lists say nothing, so that all nodes are alike."""
        return not (self.has_weights or self.limits_seeds or self.include)

    @cached_property
    def finest_decimals(self) -> int:
        """The most decimals to which a mean spread can be counted.

        Each further decimal makes the weights ten times as many units, and they must stay within
        MOST_LISTED_WEIGHT and MOST_DEFAULT_WEIGHT.
        """
        listed_weight = sum(self.weights.values())
        for decimals in range(MOST_DECIMALS, self.decimals, -1):
            scale = 10 ** (decimals - self.decimals)
            listed_fit = listed_weight * scale <= MOST_LISTED_WEIGHT
            default_fits = self.default_weight * scale <= MOST_DEFAULT_WEIGHT
            if listed_fit and default_fits:
                return decimals
        return self.decimals

    def without_labels(self) -> "NodeLists":
        """Return lists with no labels, which are cheap to send to another process.

        They keep the unit, the default weight, the number of included nodes, and the total of the
        listed weights, on which `finest_decimals` depends. The empty label, which no node has,
        stands in for the real labels.
        """
        total = {"": sum(self.weights.values())} if self.weights else {}
        nameless = [""] * len(self.include)
        return NodeLists(total, self.default_weight, self.decimals, include=nameless)

    def labels_by_option(self) -> dict[str, Collection[str]]:
        """Return the labels in each list that has any, by the name of its option."""
        lists = {
            "weights": self.weights,
            "candidates": self.candidates,
            "exclude": self.exclude,
            "include": self.include,
        }
        return {option: labels for option, labels in lists.items() if labels}

    def stored(self) -> dict[str, Any]:
        """Return the keyword arguments that make these lists again, apart from `files`."""
        return {
            each.name: getattr(self, each.name) for each in fields(self) if each.name != "files"
        }

    def as_options(self) -> dict[str, Any]:
        """Return the options from which these lists would be read."""
        weights = {label: amount_text(each, self.decimals) for label, each in self.weights.items()}
        return {
            "weights": weights or None,
            "default_weight": amount_text(self.default_weight, self.decimals),
            "candidates": self.candidates,
            "exclude": self.exclude or None,
            "include": self.include or None,
        }

    def differences(self, other: "NodeLists") -> list[str]:
        """Return the flags in which two sets of lists differ. A list's order does not matter."""
        ours = self._comparable_by_flag()
        theirs = other._comparable_by_flag()
        return [flag for flag in ours if ours[flag] != theirs[flag]]

    def describe(self) -> str:
        """Describe the lists, as in ", 3 candidates, 1 excluded", to follow other settings."""
        parts = []
        if self.weights:
            parts.append(counted(len(self.weights), "weight"))
        if self.has_weights:
            parts.append(f"default weight {amount_text(self.default_weight, self.decimals)}")
        if self.candidates is not None:
            parts.append(counted(len(self.candidates), "candidate"))
        if self.exclude:
            parts.append(f"{len(self.exclude):,} excluded")
        if self.include:
            parts.append(f"{len(self.include):,} included")
        return "".join(f", {part}" for part in parts)

    def summary(self) -> dict[str, str]:
        """Return an entry for a file of results, which shows that the run had these lists."""
        if self.is_plain:
            return {}
        return {"node_lists": self.describe().removeprefix(", ")}

    def _comparable_by_flag(self) -> dict[str, object]:
        """Return each option's value, with lists as sets and weights in the finest unit."""
        scale = 10 ** (MOST_DECIMALS - self.decimals)
        return {
            "--weights": {label: weight * scale for label, weight in self.weights.items()},
            "--default-weight": self.default_weight * scale,
            "--candidates": None if self.candidates is None else set(self.candidates),
            "--exclude": set(self.exclude),
            "--include": set(self.include),
        }


NO_LISTS = NodeLists()


def from_units(units: int, decimals: int) -> int | float:
    """Return a weight or a spread as users see it, from its number of units."""
    return units / 10**decimals if decimals else units


def amount_text(units: int, decimals: int) -> str:
    """Write a number of units exactly, with no trailing zeros: 150 with 2 decimals is 1.5."""
    whole, fraction = divmod(units, 10**decimals)
    if not fraction:
        return str(whole)
    return f"{whole}.{fraction:0{decimals}}".rstrip("0")
