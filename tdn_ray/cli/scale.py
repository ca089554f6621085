"""`tdn-ray scale`."""

from typing import Any

import tdn_ray
from tdn_ray.api.options import ScaleOptions
from tdn_ray.cli.options import RESULTS, Input, with_flags
from tdn_ray.cli.tables import Column, print_table

_COLUMNS = (
    *(Column(name, name) for name in ("placement", "workers", "shards")),
    Column("start-up", "start_up", ".2f"),
    *(Column(name, name, ".2f") for name in ("seconds", "compute", "waiting", "transfer")),
    Column("speed-up", "speed_up", ".2f"),
    Column("efficiency", "efficiency", ".2f"),
    Column("model error", "model_error", "+.0%"),
)


@with_flags(ScaleOptions, output=RESULTS)
def scale(input: Input, **options: Any) -> None:
    """Measure the speed-up on Ray over workers, shards and placements, and project it."""
    rows = tdn_ray.scale(input, **options)
    print("Measured. All answers agree. Start-up is not part of the seconds or the speed-up.")
    print_table(_COLUMNS, rows)
    projections = {row["shards"]: row["projected_speed_up"] for row in rows[1:]}
    counts = next(iter(projections.values()))
    print("\nProjected speed-up, not measured: packed, with a worker on each core.")
    print_table(
        [Column("cores", "name"), *(Column(str(cores), cores, ".2f") for cores in counts)],
        ({"name": f"shards {shards}"} | by_cores for shards, by_cores in projections.items()),
    )
