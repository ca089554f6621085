"""`tdn-ray reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from tdn_ray.cli.progress import progress_bar
from tdn_ray.cli.results import RESULTS, ResultsFolder, results_in
from tdn_ray.model.notices import InputError, log


def reproduce(
    data: Annotated[Path, typer.Option(help="A folder of SNAP downloads.", metavar="DIR")],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer steps and fewer points.")] = False,
    output: ResultsFolder = RESULTS,
) -> None:
    """Run the paper's experiments, into CSV files and figures. Finished parts are skipped."""
    from tdn_ray.experiments.datasets import find_datasets
    from tdn_ray.experiments.paper import EXPERIMENTS, FULL, QUICK
    from tdn_ray.experiments.reproduction import reproduce_part

    datasets = list(find_datasets(data))
    if not datasets:
        raise InputError(f"{data} has none of the paper's datasets. Download at least one.")
    with results_in(output), progress_bar(len(EXPERIMENTS), "experiments") as show:
        for done, name in enumerate(EXPERIMENTS, 1):
            reproduce_part(name, datasets, QUICK if quick else FULL, output)
            show(done)
    log.info(f"The results are in {output}.")
