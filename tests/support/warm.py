"""Imported by the process from which commands are forked, so that their kernels are loaded."""

import contextlib
import io

import tdn_ray.cli.main

with contextlib.redirect_stdout(io.StringIO()):
    for algorithm in ("hist", "anchored", "greedy"):
        options = {"algorithm": algorithm, "k": 1, "format": "jsonl", "explain": 1}
        with contextlib.redirect_stderr(io.StringIO()):
            tdn_ray.track([(node, (node + 1) % 12) for node in range(12)], **options)
