"""`tdn-ray compare`."""

from typing import Any

import tdn_ray
from tdn_ray.api.options import CompareOptions
from tdn_ray.cli.options import RESULTS, Input, with_flags
from tdn_ray.cli.tables import Column, print_table
from tdn_ray.model.notices import log

_COLUMNS = (
    Column("algorithm", "algorithm"),
    Column("quality", "mean_quality", ".3f"),
    Column("least", "least_quality", ".3f"),
    Column("oracle calls", "oracle_calls", ","),
    Column("traversals", "traversals", ","),
    Column("interactions/s", "interactions_a_second", ",.0f"),
    Column("MB", "peak_megabytes", ",.0f"),
)


@with_flags(CompareOptions, output=RESULTS)
def compare(input: Input, **options: Any) -> None:
    """Compare algorithms on one stream with the same lifetimes: quality, calls, speed, memory."""
    print_table(_COLUMNS, tdn_ray.compare(input, **options))
    log.info("Quality is spread over greedy's.")
