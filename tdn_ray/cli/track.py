"""`tdn-ray track`."""

from typing import Any

import tdn_ray
from tdn_ray.api.options import TrackOptions
from tdn_ray.cli.options import Input, as_data, with_flags


@with_flags(TrackOptions)
def track(input: Input, **options: Any) -> None:
    """Track the most influential nodes of a stream of interactions.

    \b
    The five accounts that mattered most on each day, and a page about them:
      tdn-ray track edges.csv -k 5 --algorithm anchored --hops 2 \\
        --step 1d --lifetime window:1d --every 1d --report report.html

    \b
    A growing log, with an answer each minute, safe to stop and start again:
      tdn-ray track edges.log --follow --algorithm anchored --step 1m \\
        --lifetime window:1h --output answers.jsonl --checkpoint saved
    """
    tdn_ray.track(as_data(input), **options)
