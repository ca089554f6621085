"""Going on from a checkpoint with settings that may not be its own.

To *reconfigure* is to change settings that can be rebuilt from the checkpoint's live graph.
"""

from collections.abc import Sequence
from pathlib import Path

from tdn_ray.algorithms.algorithm import class_of
from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.options import changed_options
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.session.rebuilding import rebuilt
from tdn_ray.system.notices import SettingsError, log

_EXPIRIES_ARE_SET = "The stored interactions already have their lifetimes, and the rest are gone."
_STEPS_ARE_SET = "The stored interactions are dated by the old steps."
_FIXED_BECAUSE = {
    "lifetime": _EXPIRIES_ARE_SET,
    "max_lifetime": _EXPIRIES_ARE_SET,
    "batch": _STEPS_ARE_SET,
    "step": _STEPS_ARE_SET,
    "origin": _STEPS_ARE_SET,
    "chance": "Each interaction was stored with its old chance, or with none.",
}


class Changes:
    """Gathers what a run would change of its checkpoint, and then allows that or refuses it."""

    def __init__(self, saved: Checkpoint, settings: Settings, path: Path) -> None:
        """Begin with the changes of settings. Messages name the checkpoint by its `path`."""
        self._first_step = saved.session.position.step + 1
        self._settings = settings
        self._path = path
        self._allowed: list[str] = []
        self._refused: list[str] = []
        self._reasons: dict[str, None] = {}  # a set, in order
        self._compare_settings(saved.session.settings, settings)
        self.are_of_settings = bool(self._allowed)

    def __bool__(self) -> bool:
        return bool(self._allowed or self._refused)

    def allow(self, changes: Sequence[str]) -> None:
        """Note changes that only need to be asked for, each in words such as "k 3 (now 5)"."""
        self._allowed += changes

    def refuse(self, changes: Sequence[str], reason: str) -> None:
        self._refused += changes
        if changes:
            self._reasons[reason] = None

    def apply_to(self, saved: Checkpoint, may_reconfigure: bool, how_to_ask: str) -> Checkpoint:
        """Return the checkpoint as the new settings need it, or raise a `SettingsError`.

        `how_to_ask` names the option for reconfiguring, for messages.
        """
        allowed = ", ".join(self._allowed)
        if self._refused:
            raise SettingsError(
                f"{self._path} was made with {', '.join(self._refused)}. {' '.join(self._reasons)} "
                "Use the same, or start afresh with another checkpoint and other output files."
            )
        if allowed and not may_reconfigure:
            raise SettingsError(
                f"{self._path} was made with {allowed}. Use the same, or give {how_to_ask} to go "
                "on with the new settings."
            )
        if self.are_of_settings:
            self._settings.check_small_state(how_to_ask)
            saved = saved._replace(session=rebuilt(saved.session, self._settings))
        return saved

    def announce(self) -> None:
        """Log any changes. Call this once nothing else could refuse the checkpoint."""
        if self._allowed:
            had = ", ".join(self._allowed)
            log.info(f"Reconfigured from step {self._first_step:,} on. The checkpoint had {had}.")

    def _compare_settings(self, then: Settings, now: Settings) -> None:
        if then.is_grouped != now.is_grouped:  # this change is then the only one reported
            had = "--by" if then.is_grouped else "no --by"
            self.refuse([had], "The stored interactions cannot be sorted into other groups.")
            return
        options_now = now.as_options()
        for name, value in then.as_options().items():
            changes = changed_options({name: value}, options_now)
            if reason := _why_fixed(name, then, now):
                self.refuse(changes, reason)
            else:
                self.allow(changes)
        if flags := then.node_lists.differences(now.node_lists):
            lists = f"{_lists_in_words(then)} (now {_lists_in_words(now)})"
            self.allow([f"other {' and '.join(flags)}: {lists}"])


def _lists_in_words(settings: Settings) -> str:
    return settings.node_lists.describe().removeprefix(", ") or "no lists"


def _why_fixed(name: str, then: Settings, now: Settings) -> str | None:
    """Return why the stored graph could not serve a new value of an option, or None if it could."""
    if name == "seed" and then.parsed_lifetime.is_drawn:
        return "The stored lifetimes were drawn with the old seed."
    if name == "time_respecting" and now.time_respecting:
        return "The stored interactions do not have their times."
    if name == "algorithm" and then.algorithm != now.algorithm:
        needs_repeats = not now.measure.needs_details and class_of(now).keeps_repeats
        if needs_repeats and not class_of(then).keeps_repeats:
            return f"{now.algorithm} counts each pair's interactions, and those were not all kept."
    return _FIXED_BECAUSE.get(name)
