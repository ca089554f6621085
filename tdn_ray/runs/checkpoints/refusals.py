"""What a checkpoint cannot be resumed with, and what to do instead."""

from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.interactions import NO_TIME_COLUMN, Interactions
from tdn_ray.runs.row_filter import RowFilter
from tdn_ray.runs.session_state import SessionState
from tdn_ray.sources.reading.reader import Reader
from tdn_ray.system.notices import InputError, SettingsError


def check_same_options(then: dict[str, Any], now: dict[str, Any], path: Path) -> None:
    changes = [f"{name} {then[name]} (now {now[name]})" for name in then if then[name] != now[name]]
    if changes:
        raise SettingsError(
            f"{path} was made with {', '.join(changes).replace('_', '-')}. Use the same, or "
            "another --checkpoint folder."
        )


def check_same_lists(then: Settings, now: Settings, path: Path) -> None:
    if options := then.node_lists.differences(now.node_lists):
        had = then.node_lists.describe().removeprefix(", ") or "no weights or lists of nodes"
        raise SettingsError(
            f"{path} was made with other {' and '.join(options)}: it has {had}. Use the same, or "
            "another --checkpoint folder."
        )


def check_continuable(saved: SessionState | None, reader: Reader, folder: Path) -> None:
    if not saved:
        raise SettingsError(f"{folder} has no checkpoint to continue. Leave out --continues.")
    if reader.options.project is not None:
        raise SettingsError("--project needs the earlier rows too. Give the whole input again.")


def check_opening(rows: Interactions, reader: Reader, settings: Settings) -> None:
    """A later run must know this input by its first rows, and this one must place them in time."""
    name = reader.input.name
    if rows.is_provisional and reader.input.can_reread:
        raise InputError(
            f"{name} has only one row, which may be half written. Run again once that has its "
            "line end."
        )
    if rows.scale == NO_TIME_COLUMN and settings.step:
        raise InputError(
            f"{name} has no times, so --step cannot place its rows after the checkpoint's. "
            "Give it a time column, or give the whole input again."
        )


def check_same_ends(ends: list[int] | None, reader: Reader) -> None:
    """A log that is cut into parts has its header in the first alone."""
    if ends and reader.has_assumed_ends and reader.ends != ends:
        source, target = (column + 1 for column in ends)
        raise InputError(
            f"{reader.input.name} has no header, and in the input before it column {source} "
            f"influenced column {target}. Say which do here, with --source and --target."
        )


def remedy_for_other_input(reader: Reader, row_filter: RowFilter, continues: bool) -> str:
    if row_filter.is_full:
        return "--limit counts from the top of the input. Raise it."
    if reader.options.rotated:
        return (
            "If the checkpoint is from before --rotated was given, run once without that on the "
            "file that was being read. If not, give the same log, or another --checkpoint folder."
        )
    if "order" in reader.findings:
        return (
            "Sorting may have put new rows among the old. If so, read it as it comes, from "
            "a pipe or with --follow, and pass --late drop or --late now. If not, give "
            "the same input, or another --checkpoint folder."
        )
    if continues:
        return (
            "It opens as that input did, so it cannot be one that continues it. Give that "
            "input whole, or only the rows that came after it."
        )
    return (
        "Give the same input, read the same way; or --continues, if it holds only what came "
        "after them; or another --checkpoint folder."
    )
