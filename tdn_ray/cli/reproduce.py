"""`tdn-ray reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tdn_ray.cli.options import RESULTS, with_flags
from tdn_ray.experiments.options import ResultsFolder


@with_flags(ResultsFolder, output=RESULTS)
def reproduce(
    data: Annotated[Path, typer.Option(help="A folder of SNAP downloads.", metavar="DIR")],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer steps and fewer points.")] = False,
    **options: Any,
) -> None:
    """Run the paper's experiments, into CSV files and figures. Finished parts are skipped."""
    from tdn_ray.experiments.reproduction import reproduce_paper

    reproduce_paper(data, Path(options["output"]).expanduser(), quick)
