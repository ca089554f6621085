"""What the experiment commands share: lists in options, tables, and a folder of results."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from tdn_ray.cli.options import option
from tdn_ray.model.notices import RunError, SettingsError
from tdn_ray.outputs.text_safety import printable

RESULTS = Path("tdn-ray-results")
ResultsFolder = Annotated[
    Path, option("Output", "The folder for the results.", "--output", "-o", metavar="DIR")
]
Every = Annotated[int, option("Output", "Answer at every Nth step.", metavar="N", min=1)]


def listed(text: str) -> list[str]:
    return list(dict.fromkeys(text.replace(",", " ").split()))


def listed_counts(text: str, option: str) -> list[int]:
    if not listed(text) or not all(each.isdecimal() and int(each) for each in listed(text)):
        raise SettingsError(f"{option} takes numbers from 1 with commas between, not {text!r}.")
    return [int(each) for each in listed(text)]


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """The first column goes to the left, and the rest, which hold figures, to the right."""
    cells = [[printable(str(cell)) for cell in row] for row in (columns, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")


@contextmanager
def results_in(folder: Path) -> Iterator[None]:
    """Make the folder before the work starts, so that a bad path does not cost the work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SettingsError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RunError(f"Cannot write in {folder}: {error.strerror}.") from None


def write_json(path: Path, content: object) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
