"""`tdn-ray inspect`."""

import logging
import shlex
from typing import Any

from tdn_ray.api.options import InspectOptions
from tdn_ray.cli.options import Input, as_arguments, as_data, with_flags
from tdn_ray.sinks.text_safety import printable
from tdn_ray.sources.options import ReadOptions
from tdn_ray.system.notices import log


@with_flags(InspectOptions)
def inspect(input: Input, **options: Any) -> None:
    """Show how a file would be read, and suggest how to track it."""
    from tdn_ray.sources.reading.reader import Reader
    from tdn_ray.sources.summary import summarise

    log.setLevel(logging.WARNING)  # what the reader announces is the result here
    reader = Reader(as_data(input), ReadOptions(**options))
    recognised = {}
    if not reader.options.states_direction and (preset := reader.input.likely_preset()):
        options["preset"], recognised["recognised"] = preset, f"as a file for --preset {preset}"
        reader = Reader(as_data(input), ReadOptions(**options))
    summary = summarise(reader)
    facts = {"file": reader.input.name, "order": "in time order"} | recognised
    facts |= reader.findings | summary.facts
    facts["order"] = facts.pop("order")
    for topic, fact in facts.items():
        print(f"{topic + ':':14}{printable(fact)}")
    if summary.first_rows:
        print("\nFirst rows:", *map(printable, summary.first_rows), sep="\n  ")
    command = ["tdn-ray", "track", *input, *as_arguments(options), *summary.suggested_options]
    print(f"\nTo start from:\n  {printable(shlex.join(command))}")
