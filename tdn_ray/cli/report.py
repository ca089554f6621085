"""`tdn-ray report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    run: Annotated[
        Path, typer.Argument(help="Answers that track wrote as jsonl or csv.", metavar="RUN")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The page.", metavar="FILE", show_default="RUN as .html"
        ),
    ] = None,
) -> None:
    """Turn a run into one HTML page: who mattered, when, and how much."""
    from tdn_ray.outputs.files import check_distinct
    from tdn_ray.outputs.report.page import write_report

    page = output or run.parent / f"{run.stem}.html"
    check_distinct({"the run": run, "--output": page})
    write_report(run, page, run.name)
