"""`tdn-ray track`."""

from typing import Any

import tdn_ray
from tdn_ray.api.options import TrackOptions
from tdn_ray.cli.options import Input, as_data, with_flags


@with_flags(TrackOptions)
def track(input: Input, **options: Any) -> None:
    """Track the most influential nodes of a stream of interactions."""
    tdn_ray.track(as_data(input), **options)
