"""`tdn-ray inspect`."""

import logging
import shlex

from tdn_ray.cli.options import InputOptions, with_groups
from tdn_ray.model.notices import log
from tdn_ray.outputs.text_safety import printable


@with_groups
def inspect(*, source: InputOptions) -> None:
    """Show how a file would be read, and a `track` command to start from."""
    from tdn_ray.inputs.summary import summarise

    log.setLevel(logging.WARNING)  # what the reader announces is the result here
    reader = source.reader(needs_lifetimes=False)
    summary = summarise(reader)
    facts = {"file": reader.input.name, "order": "in time order"} | reader.findings | summary.facts
    facts["order"] = facts.pop("order")
    for topic, fact in facts.items():
        print(f"{topic + ':':14}{printable(fact)}")
    if summary.first_rows:
        print("\nFirst rows:", *map(printable, summary.first_rows), sep="\n  ")
    command = ["tdn-ray", "track", *source.as_arguments(), *summary.suggested_options]
    print(f"\nTo start from:\n  {printable(shlex.join(command))}")
