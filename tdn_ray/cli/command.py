"""What every command does alike."""

import os
import sys
from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

from tdn_ray.algorithms.registry import ALGORITHMS
from tdn_ray.system.notices import RunError


class Command(TyperCommand):
    def invoke(self, ctx: Any) -> None:
        """End quietly when whoever reads the output has all that they want."""
        # Arrow's own allocator holds some 20 MB more, and an amount that wanders.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin at the start
        _keep_arrow_from_pandas()
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except EOFError as error:  # typer would take it for Ctrl-D, and end in silence
            raise RunError(f"A file ended too soon: {error}.") from error
        except BrokenPipeError:
            pass

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Give each group of options a section of the help."""
        sections = defaultdict(list)
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                fallback = f"{parameter.param_type_name.title()}s"
                sections[getattr(parameter, "rich_help_panel", None) or fallback].append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)
        if any(parameter.name == "algorithm" for parameter in self.params):
            with formatter.section("Algorithms"):
                formatter.write_dl([(name, each.summary) for name, each in ALGORITHMS.items()])


class _NoPandas:
    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def _keep_arrow_from_pandas() -> None:
    """Arrow looks for pandas once, and importing it would cost half a second that we never use."""
    import pyarrow

    sys.meta_path.insert(0, finder := _NoPandas())
    pyarrow.array([])
    sys.meta_path.remove(finder)
