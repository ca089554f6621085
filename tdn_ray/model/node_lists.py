"""The user's lists of nodes: what each weighs, which may be seeds, and which are seeds already."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from tdn_ray.system.notices import counted

MOST_DECIMALS = 6
# In units. With a thousand million nodes of the default weight, four times a spread fits 64 bits.
MOST_LISTED_WEIGHT, MOST_DEFAULT_WEIGHT = 10**17, 10**9


@dataclass(frozen=True, eq=False)
class NodeLists:
    """Labels are held as text, and each stands for an integer with the same digits too.

    Weights, and so spreads, are whole numbers of a unit: 1 with `decimals` places moved right.
    """

    weights: Mapping[str, int] = field(default_factory=dict)
    default_weight: int = 1
    decimals: int = 0
    candidates: Collection[str] | None = None  # None for every node
    exclude: Collection[str] = ()
    include: Collection[str] = ()  # seeds already, whenever they are live
    files: Mapping[str, Path] = field(default_factory=dict)  # by option; they decide nothing

    @property
    def has_weights(self) -> bool:
        return bool(self.weights) or (self.default_weight, self.decimals) != (1, 0)

    @property
    def limits_seeds(self) -> bool:
        return self.candidates is not None or bool(self.exclude)

    @property
    def is_plain(self) -> bool:
        return not (self.has_weights or self.limits_seeds or self.include)

    @cached_property
    def finest_decimals(self) -> int:
        """The most that a mean of these weights can have, with the same room as a spread."""
        listed, default = sum(self.weights.values()), self.default_weight
        return next(
            (
                self.decimals + more
                for more in range(MOST_DECIMALS - self.decimals, 0, -1)
                if listed * 10**more <= MOST_LISTED_WEIGHT
                and default * 10**more <= MOST_DEFAULT_WEIGHT
            ),
            self.decimals,
        )

    def without_labels(self) -> "NodeLists":
        """Return small lists that have the same units, and as many included nodes."""
        total = {"": sum(self.weights.values())}
        nameless = [""] * len(self.include)
        return NodeLists(total, self.default_weight, self.decimals, include=nameless)

    def labels_by_option(self) -> dict[str, Collection[str]]:
        lists = {
            "weights": self.weights,
            "candidates": self.candidates,
            "exclude": self.exclude,
            "include": self.include,
        }
        return {option: labels for option, labels in lists.items() if labels}

    def stored(self) -> dict[str, Any]:
        """The arguments that make these lists again."""
        return {
            each.name: getattr(self, each.name) for each in fields(self) if each.name != "files"
        }

    def differences(self, other: "NodeLists") -> list[str]:
        """The options in which they differ. The order of a list does not matter."""
        ours, theirs = self._by_option(), other._by_option()
        return [option for option in ours if ours[option] != theirs[option]]

    def describe(self) -> str:
        """To follow other settings."""
        parts = [counted(len(self.weights), "weight")] if self.weights else []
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
        """For a file of results, which should not pass for a plain run's."""
        return {} if self.is_plain else {"node_lists": self.describe().removeprefix(", ")}

    def _by_option(self) -> dict[str, object]:
        scale = 10 ** (MOST_DECIMALS - self.decimals)
        return {
            "--weights": {label: weight * scale for label, weight in self.weights.items()},
            "--default-weight": self.default_weight * scale,
            "--candidates": None if self.candidates is None else set(self.candidates),
            "--exclude": set(self.exclude),
            "--include": set(self.include),
        }


NO_LISTS = NodeLists()


def amount(units: int, decimals: int) -> int | float:
    """A weight or a spread as users see it."""
    return units / 10**decimals if decimals else units


def amount_text(units: int, decimals: int) -> str:
    """Write an amount exactly, with no zeros at the end of a fraction."""
    whole, fraction = divmod(units, 10**decimals)
    tail = f".{fraction:0{decimals}}".rstrip("0") if fraction else ""
    return f"{whole}{tail}"
