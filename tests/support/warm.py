"""Imported by a process from which commands are forked, so that they start with all loaded."""

import gc
import io
from contextlib import redirect_stderr, redirect_stdout

from tdn_ray.cli.main import app

with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
    for options in ("hist", "sieve", "basic", "anchored --format csv", "greedy --every 9"):
        app(f"demo --limit 60 --algorithm {options}".split(), standalone_mode=False)
gc.freeze()  # so that no fork copies it all in order to collect
