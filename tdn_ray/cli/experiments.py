"""`tdn-ray compare`, `scale` and `reproduce`, and the tables that they print.

In a run on Ray, the algorithm's work is split into "shards". A "projection" is the speed-up that
`scale` forecasts for more cores, as opposed to one that it has measured.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import tdn_ray
from tdn_ray.api.options import CompareOptions, ScaleOptions
from tdn_ray.cli.options import RESULTS, Input, as_data, with_flags
from tdn_ray.experiments.options import ResultsFolder
from tdn_ray.sinks.text.safety import printable
from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import log


class Field(NamedTuple):
    """A column of an experiment's table: its heading, its key in a row, and its format."""

    heading: str
    key: object
    format: str = ""

    def cell(self, row: Mapping[Any, Any]) -> str:
        value = row[self.key]
        return "" if value is None else printable(format(value, self.format))


def _print_table(fields: Sequence[Field], rows: Iterable[Mapping[Any, Any]]) -> None:
    """Print a table whose first column names the rows, and whose others hold figures."""
    from tdn_ray.sinks.text.layout import Column, table_lines

    name_field, *figure_fields = fields
    columns = [Column(name_field.heading, has_labels=True)]
    columns += [Column(field.heading) for field in figure_fields]
    cells = [[field.cell(row) for field in fields] for row in rows]
    print(*table_lines(columns, cells), sep="\n")


_COMPARISON_FIELDS = (
    Field("algorithm", "algorithm"),
    Field("quality", "mean_quality", ".3f"),
    Field("least", "least_quality", ".3f"),
    Field("of optimum", "mean_of_optimum", ".3f"),
    Field("least", "least_of_optimum", ".3f"),
    Field("oracle calls", "oracle_calls", ","),
    Field("traversals", "traversals", ","),
    Field("interactions/s", "interactions_a_second", ",.0f"),
    Field("MB", "peak_megabytes", ",.0f"),
)
_PREDICTION_FIELDS = (
    Field("seeds chosen by", "seeds"),
    Field("influenced next", "mean", ",.1f"),
    Field("least", "least", ","),
    Field("most", "most", ","),
)
_SCALE_FIELDS = (
    Field("placement", "placement"),
    Field("workers", "workers"),
    Field("shards", "shards"),
    Field("start-up", "start_up", ".2f"),
    Field("seconds", "seconds", ".2f"),
    Field("compute", "compute", ".2f"),
    Field("waiting", "waiting", ".2f"),
    Field("transfer", "transfer", ".2f"),
    Field("speed-up", "speed_up", ".2f"),
    Field("efficiency", "efficiency", ".2f"),
    Field("serial", "serial_share", ".1%"),
    Field("repeated", "repeated_work", ".0%"),
)


@with_flags(CompareOptions, output=RESULTS)
def compare(input: Input, **options: Any) -> None:
    """Compare algorithms on one stream. All get the same lifetimes."""
    rows = tdn_ray.compare(as_data(input), **options)
    if "predict" in options:
        _print_table(_PREDICTION_FIELDS, rows)
        log.info(
            "Each is whom the seeds influence directly in the next half window, over 10 moments."
        )
        return
    measured_fields = [field for field in _COMPARISON_FIELDS if field.key in rows[0]]
    _print_table(measured_fields, rows)
    legend = "Quality is spread over greedy's, on average. Least is that at the worst answer."
    if "certify" in options:
        legend += " The share of the optimum is proven: it is spread over a bound on that."
    log.info(legend)


@with_flags(ScaleOptions, output=RESULTS)
def scale(input: Input, **options: Any) -> None:
    """Measure the speed-up on Ray, and check that the answers agree."""
    rows = tdn_ray.scale(as_data(input), **options)
    print("Measured. All answers agree. Start-up is not part of the seconds or the speed-up.")
    _print_table(_SCALE_FIELDS, rows)
    print("Serial and repeated are shares of the processor time in process.")
    _print_actor_shares(rows)
    if not options.get("forecast"):
        return
    rows_on_ray = rows[1:]  # the first is the run in process
    # There is one projection for each number of shards. It is read from that number's last row.
    last_row_by_shards = {row["series"]: row for row in rows_on_ray}
    for shards, row in last_row_by_shards.items():
        _print_projection(shards, row["projected_speed_up"], row["projection_error"])


def _print_actor_shares(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print each actor's share of the work, for the runs that had several actors."""
    shared_runs = [row for row in rows if len(row["actor_shares"]) > 1]
    if shared_runs:
        print("\nEach actor's share of the actors' processor time, from actor 0 on:")
    for row in shared_runs:
        shares = " ".join(f"{share:.0%}" for share in row["actor_shares"])
        run = f"{row['placement']}, workers {row['workers']}, shards {row['shards']}"
        print(f"{run}: {shares}. {row['bottleneck']}.")
        print(f"  {row['advice']}")


def _print_projection(shards: int | str, speed_ups: dict[Any, float], error: float | None) -> None:
    """Print the speed-ups that are forecast by number of cores, or say why there are none.

    `error` is the largest share by which the forecast missed a run that checked it. It is None if
    no run could check it.
    """
    if error is None:
        print(f"\nShards {shards}: no projection, since no run on more workers could check it.")
        return
    check = f"The forecast missed the processor times of runs on more workers by up to {error:.0%}."
    if not speed_ups:
        print(f"\nShards {shards}: no projection. {check}")
        return
    print(f"\nProjected speed-up, not measured, with a worker on each core.\n{check}")
    fields = [Field("cores", "name")]
    fields += [Field(str(cores), cores, ".2f") for cores in speed_ups]
    _print_table(fields, [{"name": f"shards {shards}", **speed_ups}])


@with_flags(ResultsFolder, output=RESULTS)
def reproduce(
    data: Annotated[Path, typer.Option(help="A folder of SNAP downloads.", metavar="DIR")],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer steps and fewer points.")] = False,
    only: Annotated[
        str | None, typer.Option(help="Run just these experiments, such as pruning.", metavar="A,B")
    ] = None,
    **options: Any,
) -> None:
    """Run the paper's experiments, into CSV files and figures. Finished parts are skipped."""
    from tdn_ray.experiments.reproduction import reproduce_paper

    reproduce_paper(data, with_home(options["output"]), quick, only)
