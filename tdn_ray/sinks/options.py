"""What a user can say about what a run writes."""

from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from tdn_ray.model.options import AnyPath, option

output_option = partial(option, "Output")


@dataclass
class OutputOptions:
    """Says which answers a run writes, and to which files. Each field is a flag and a keyword."""

    every: int | str | timedelta | None = output_option(
        None,
        "Answer at every Nth step and at the last. With --step, N may be a duration (1d). "
        "last gives just the last.",
        "N",
        default_in_words="the last step for a table, else 1",
    )
    format: str | None = output_option(
        None,
        "table, jsonl, csv, tsv or parquet.",
        "NAME",
        default_in_words="by extension, else table",
    )
    output: AnyPath | None = output_option(
        None, "Write answers here, not to standard output.", "FILE", short_flag="-o"
    )
    overwrite: bool = output_option(
        False, "Let a run with --follow or a new --checkpoint replace outputs that are there."
    )
    split_output: str | float | timedelta | None = output_option(
        None, "Begin a new --output file for each D of the stream's time, such as 1d.", "D"
    )
    changes_only: bool = output_option(False, "Write an answer only when the set of seeds changes.")
    per_seed: bool = output_option(False, "Write a record for each seed, with its own figures.")
    events: AnyPath | None = output_option(
        None, "Write who enters the seeds and who leaves them here, as JSON Lines.", "FILE"
    )
    hold: int = output_option(
        1, "A node enters or leaves only after N answers in a row agree.", "N"
    )
    explain: str | int | None = output_option(
        None, "At the end, show what this node reaches and which seeds reach it.", "NODE"
    )
    audience: AnyPath | None = output_option(
        None, "Write each node that the last step's seeds reach here, with its chance.", "FILE"
    )
    graph: AnyPath | None = output_option(
        None, "Write the last step's live graph here, as .gexf or .graphml.", "FILE"
    )
    report: AnyPath | None = output_option(None, "Also write an HTML page about the run.", "FILE")
    stats: AnyPath | None = output_option(
        None, "Write the run's counts and timings here, as JSON.", "FILE"
    )
    instances: AnyPath | None = output_option(
        None,
        "Write the instances of hist, basic or sieve here: at each answer as .jsonl, or as a "
        "figure in .png, .svg or .pdf.",
        "FILE",
    )
    trace: AnyPath | None = output_option(
        None, "Write what each process did and when here, as JSON that Perfetto opens.", "FILE"
    )
