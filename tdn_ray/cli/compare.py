"""`tdn-ray compare`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from tdn_ray.cli.options import InputOptions, TrackingOptions, option, with_groups
from tdn_ray.cli.results import (
    RESULTS,
    Every,
    ResultsFolder,
    listed,
    print_table,
    results_in,
    write_json,
)
from tdn_ray.model.notices import log


@with_groups
def compare(
    *,
    source: InputOptions,
    algorithms: Annotated[
        str,
        option("Tracking", "As for track, or hist-unrefined. greedy is always run.", metavar="A,B"),
    ] = "hist,anchored,random",
    tracking: TrackingOptions,
    every: Every = 1,
    output: ResultsFolder = RESULTS,
) -> None:
    """Compare algorithms on one stream with the same lifetimes: quality, calls, speed, memory."""
    from tdn_ray.experiments.comparison import compare_on, plot_comparison
    from tdn_ray.runs.row_filter import RowFilter

    reader, names = source.reader_for(tracking), listed(f"greedy,{algorithms}")
    if "sieve" in names and tracking.lifetime is None:
        tracking.lifetime = "infinite"
    contenders = {}
    for name in names:
        is_unrefined = name == "hist-unrefined" or (name == "hist" and tracking.no_refine)
        algorithm = "hist" if is_unrefined else name
        contenders[name] = replace(tracking, no_refine=is_unrefined).settings(algorithm)
    with results_in(output):
        results, trials = compare_on(
            RowFilter(tracking.limit).kept(reader.batches()), contenders, every
        )
        print_table(
            ("algorithm", "quality", "least", "oracle calls", "traversals", "interactions/s", "MB"),
            (
                (name, f"{mean:.3f}", f"{least:.3f}", *(f"{count:,.0f}" for count in counts))
                for name, mean, least, *counts in results
            ),
        )
        rows = [
            result._asdict() | {"settings": asdict(contenders[result.algorithm])}
            for result in results
        ]
        write_json(output / "compare.json", {"every": every, "results": rows})
        title = f"{Path(reader.input.name).name}, k = {tracking.k}, an answer every {every} step(s)"
        plot_comparison(title, results, trials, output / "compare.png")
        log.info(
            f"Quality is spread over greedy's. Wrote compare.json and compare.png in {output}."
        )
