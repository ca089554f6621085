"""`tdn-ray scale`."""

from typing import Any

import tdn_ray
from tdn_ray.api.options import ScaleOptions
from tdn_ray.cli.options import RESULTS, Input, as_data, with_flags
from tdn_ray.cli.tables import Column, print_table

_COLUMNS = (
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
    """Measure the speed-up on Ray. It varies workers, shards and placements, and projects it."""
    rows = tdn_ray.scale(as_data(input), **options)
    print("Measured. All answers agree. Start-up is not part of the seconds or the speed-up.")
    print_table(_COLUMNS, rows)
    print("Serial and repeated are shares of the processor time in process.")
    for row in {row["shards"]: row for row in rows[1:]}.values():
        _print_projection(row["shards"], row["projected_speed_up"], row["projection_error"])


def _print_projection(shards: int, speed_ups: dict[Any, float], error: float | None) -> None:
    if error is None:
        print(f"\nShards {shards}: no projection, since no run on more workers could check it.")
        return
    check = f"On more workers, by processor time, the model was off by up to {error:.0%}."
    if not speed_ups:
        print(f"\nShards {shards}: no projection. {check}")
        return
    print(f"\nProjected speed-up, not measured, with a worker on each core.\n{check}")
    columns = [Column("cores", "name"), *(Column(str(n), n, ".2f") for n in speed_ups)]
    print_table(columns, [{"name": f"shards {shards}", **speed_ups}])
