"""An experiment's folder of results, and the files in it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tdn_ray.sinks.files import writing_to
from tdn_ray.system.notices import SettingsError


@contextmanager
def results_in(folder: Path | None) -> Iterator[None]:
    """Make the folder before the work starts, so that a bad path does not cost the work."""
    if folder is None:
        yield
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SettingsError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
    with writing_to(f"in {folder}", reader_may_stop=True):
        yield


def write_json(path: Path, content: object) -> None:
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
