"""`tdn-ray report`."""

from pathlib import Path
from typing import Annotated

import typer

import tdn_ray


def report(
    run: Annotated[
        Path, typer.Argument(help="Answers that track wrote as records.", metavar="RUN")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="The page.", metavar="FILE", show_default="RUN as .html"
        ),
    ] = None,
) -> None:
    """Turn a run into one HTML page about who mattered, and when."""
    from tdn_ray.sinks.files import check_distinct

    page = output or run.parent / f"{run.stem}.html"
    check_distinct({"the run": run, "--output": page})
    tdn_ray.report(run).save(page)
