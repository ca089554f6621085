"""`tdn-ray compare`."""

from typing import Any

import tdn_ray
from tdn_ray.api.options import CompareOptions
from tdn_ray.cli.options import RESULTS, Input, as_data, with_flags
from tdn_ray.cli.tables import Column, print_table
from tdn_ray.system.notices import log

_COLUMNS = (
    Column("algorithm", "algorithm"),
    Column("quality", "mean_quality", ".3f"),
    Column("least", "least_quality", ".3f"),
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
        print_table(_COLUMNS, rows)
        log.info("Quality is spread over greedy's.")
