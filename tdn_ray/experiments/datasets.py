"""The paper's datasets: how to know them by name, where to get them, and what may stand in."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tdn_ray.model.interactions import Interactions, concatenate
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import log

_SNAP = "https://snap.stanford.edu/data"


class _Source(NamedTuple):
    preset: str
    file: str
    page: str
    stand_in_file: str = ""
    stand_in_name: str = ""


_SOURCES = {
    "Brightkite": _Source(
        "checkins",
        "loc-brightkite_totalCheckins",
        "loc-Brightkite",
        "brightkite_sample_checkins",
        "Brightkite sample",
    ),
    "Gowalla": _Source(
        "checkins",
        "loc-gowalla_totalCheckins",
        "loc-Gowalla",
        "gowalla_sample_checkins",
        "Gowalla sample",
    ),
    "Twitter-Higgs": _Source("higgs", "higgs-activity_time", "higgs-twitter"),
    "StackOverflow-c2q": _Source(
        "stackexchange",
        "sx-stackoverflow-c2q",
        "sx-stackoverflow",
        "sx-mathoverflow-c2q",
        "MathOverflow-c2q",
    ),
    "StackOverflow-c2a": _Source(
        "stackexchange",
        "sx-stackoverflow-c2a",
        "sx-stackoverflow",
        "sx-mathoverflow-c2a",
        "MathOverflow-c2a",
    ),
}


class Dataset(NamedTuple):
    role: str  # its name in the paper
    label: str  # what it really is
    path: Path
    preset: str

    def first(self, count: int) -> Interactions:
        # SNAP's check-ins have a few rows with no time.
        stream = InputStream(self.path, ReadOptions(preset=self.preset, skip_bad_rows=True))
        return concatenate(RowSource(stream.batches(), count))


def find_datasets(folder: Path) -> Iterator[Dataset]:
    def named(stem: str) -> Path | None:
        paths = (folder / f"{stem}{suffix}" for suffix in (".txt.gz", ".txt"))
        return next((path for path in paths if stem and path.is_file()), None)

    for role, source in _SOURCES.items():
        if path := named(source.file):
            yield Dataset(role, role, path, source.preset)
            continue
        path = named(source.stand_in_file)
        remedy = f" {path.name} stands in." if path else ""
        log.warning(
            f"{role} is missing: get {source.file}.txt.gz at {_SNAP}/{source.page}.html.{remedy}"
        )
        if path:
            yield Dataset(role, f"{source.stand_in_name} (stand-in)", path, source.preset)
    log.warning("Twitter-HK is not among SNAP's downloads, and is left out.")
