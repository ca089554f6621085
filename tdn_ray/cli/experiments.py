"""`tdn-ray compare`, `scale` and `reproduce`, and the tables that they print."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import tdn_ray
from tdn_ray.api.options import CompareOptions, ScaleOptions
from tdn_ray.cli.options import RESULTS, Input, as_data, with_flags
from tdn_ray.experiments.options import ResultsFolder
from tdn_ray.sinks.text_safety import printable
from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import log


class Column(NamedTuple):
    heading: str
    key: object
    format: str = ""

    def cell(self, row: Mapping[Any, Any]) -> str:
        return "" if row[self.key] is None else printable(format(row[self.key], self.format))


def print_table(columns: Sequence[Column], rows: Iterable[Mapping[Any, Any]]) -> None:
    """The first column goes to the left, and the rest, which hold figures, to the right."""
    cells = [[column.heading for column in columns]]
    cells += [[column.cell(row) for column in columns] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


_COMPARISON_COLUMNS = (
    Column("algorithm", "algorithm"),
    Column("quality", "mean_quality", ".3f"),
    Column("least", "least_quality", ".3f"),
    Column("of optimum", "mean_of_optimum", ".3f"),
    Column("least", "least_of_optimum", ".3f"),
    Column("oracle calls", "oracle_calls", ","),
    Column("traversals", "traversals", ","),
    Column("interactions/s", "interactions_a_second", ",.0f"),
    Column("MB", "peak_megabytes", ",.0f"),
)
_PREDICTION_COLUMNS = (
    Column("seeds chosen by", "seeds"),
    Column("influenced next", "mean", ",.1f"),
    Column("least", "least", ","),
    Column("most", "most", ","),
)


@with_flags(CompareOptions, output=RESULTS)
def compare(input: Input, **options: Any) -> None:
    """Compare algorithms on one stream. All get the same lifetimes."""
    rows = tdn_ray.compare(as_data(input), **options)
    if "predict" in options:
        print_table(_PREDICTION_COLUMNS, rows)
        log.info(
            "Each is whom the seeds influence directly in the next half window, over 10 moments."
        )
    else:
        print_table([each for each in _COMPARISON_COLUMNS if each.key in rows[0]], rows)
        proven = " The share of the optimum is proven: it is spread over a bound on that."
        log.info(f"Quality is spread over greedy's.{proven * ('certify' in options)}")


_SCALE_COLUMNS = (
    *(Column(name, name) for name in ("placement", "workers", "shards")),
    Column("start-up", "start_up", ".2f"),
    *(Column(name, name, ".2f") for name in ("seconds", "compute", "waiting", "transfer")),
    Column("speed-up", "speed_up", ".2f"),
    Column("efficiency", "efficiency", ".2f"),
    Column("serial", "serial_share", ".1%"),
    Column("repeated", "repeated_work", ".0%"),
)


@with_flags(ScaleOptions, output=RESULTS)
def scale(input: Input, **options: Any) -> None:
    """Measure the speed-up on Ray. Runs on 4 and 8 workers then check a forecast for more cores."""
    rows = tdn_ray.scale(as_data(input), **options)
    print("Measured. All answers agree. Start-up is not part of the seconds or the speed-up.")
    print_table(_SCALE_COLUMNS, rows)
    print("Serial and repeated are shares of the processor time in process.")
    for row in {row["shards"]: row for row in rows[1:]}.values():
        _print_projection(row["shards"], row["projected_speed_up"], row["projection_error"])


def _print_projection(shards: int, speed_ups: dict[Any, float], error: float | None) -> None:
    if error is None:
        print(f"\nShards {shards}: no projection, since no run on more workers could check it.")
        return
    check = f"The forecast missed the processor times of runs on more workers by up to {error:.0%}."
    if not speed_ups:
        print(f"\nShards {shards}: no projection. {check}")
        return
    print(f"\nProjected speed-up, not measured, with a worker on each core.\n{check}")
    columns = [Column("cores", "name"), *(Column(str(n), n, ".2f") for n in speed_ups)]
    print_table(columns, [{"name": f"shards {shards}", **speed_ups}])


@with_flags(ResultsFolder, output=RESULTS)
def reproduce(
    data: Annotated[Path, typer.Option(help="A folder of SNAP downloads.", metavar="DIR")],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer steps and fewer points.")] = False,
    **options: Any,
) -> None:
    """Run the paper's experiments, into CSV files and figures. Finished parts are skipped."""
    from tdn_ray.experiments.reproduction import reproduce_paper

    reproduce_paper(data, with_home(options["output"]), quick)
