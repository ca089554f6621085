"""Opening a checkpoint for a `Tracker`, and laying the caller's options over its settings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tdn_ray.algorithms.settings import Settings
from tdn_ray.model.options import group_from, options_in
from tdn_ray.run.checkpoint_format import Checkpoint
from tdn_ray.run.checkpoints import CheckpointFile
from tdn_ray.sources.events.source import stored_options
from tdn_ray.sources.options import ListOptions
from tdn_ray.sources.side_files import read_node_lists
from tdn_ray.system.notices import InputError, SettingsError


def checkpoint_at(path: Path) -> Checkpoint:
    checkpoint = CheckpointFile(path).load()
    if checkpoint is None:
        raise InputError(f"There is no checkpoint at {path}. Check the path.")
    return checkpoint


def settings_over(checkpoint: Checkpoint, options: Mapping[str, Any]) -> Settings:
    """Return the checkpoint's settings, with any of these options in place of its own."""
    saved = checkpoint.session.settings
    for option, function in saved.own_functions.items():
        if option not in options:
            raise SettingsError(
                f"The checkpoint was made with the {option} {function}, and holds none of its "
                f"code. Give it again, as in Tracker.load(path, {option}={function.name})."
            )
    lists = saved.node_lists
    if any(each.name in options for each in options_in(ListOptions)):
        list_options = group_from(ListOptions, {**lists.as_options(), **options})
        lists = read_node_lists(list_options, stored_options(checkpoint.source))
    given = {each.name: options[each.name] for each in options_in(Settings) if each.name in options}
    return replace(saved, **given, node_lists=lists)
